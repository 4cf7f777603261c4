"""Each page of the manual is followed from top to bottom, in a folder of its own.

The folder starts with the stand-ins that the page names and does not write itself.
"""

import glob
import os
import re
import shutil
import subprocess
import sys
import tomllib
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

import benchctl
from drivers.specs.bench_spec import BenchSpec
from dry_runs import full_bench, table
from manual import PAGES, blocks, write_stand_ins

NOT_RUN = {
    "python bootstrap.py test": "it is what runs these tests in CI",
    "python bootstrap.py demo": "the same installation, and a demo that test_installed.py runs",
    "benchctl --install-completion": "it needs a shell around it, as in test_completion.py",
}
# Added to `check` and `run` of a built-in test, except where the example sets that option.
SHORTER = {
    "pdt": ["pulses=4", "rest=10min"],
    "hppc": ["soc_step=50%", "rest=1min", "between=1min", "taper=C/5"],
    "eis": ["socs=50%", "rest=1min", "per_decade=3", "highest=100Hz", "taper=C/5"],
    "cccv": ["taper=C/5"],
}
UNTIL_CTRL_C = ("watch", "sim")
BENCHCTL = [sys.executable, "-m", "benchctl"]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stand-ins")
    write_stand_ins(folder)
    return folder


@pytest.fixture
def reader(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    monkeypatch.syspath_prepend(tmp_path)
    with ExitStack() as stack:
        yield Reader(cli, stack)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda page: page.stem)
def test_a_page_can_be_followed(page, reader, stand_ins):
    code = "".join(block.text for block in blocks(page))
    for file in stand_ins.iterdir():
        name = re.escape(file.name)
        if re.search(rf"\b{name}\b", code) and not re.search(rf'(-o |output="){name}', code):
            (shutil.copytree if file.is_dir() else shutil.copy)(file, file.name)
    for block in blocks(page):
        if block.file_name:
            assert code.count(block.file_name) > 1, f"no example uses {block.file_name}"
            Path(block.file_name).write_text(block.text, "utf-8")
    if "bench.toml" in code:
        reader.set_up_bench()
    for block in blocks(page):
        if not block.file_name:
            getattr(reader, block.language or "commands")(block.text)


def test_every_exception_is_still_in_the_manual():
    lines = {line for page in PAGES for x in blocks(page) for line in x.text.splitlines()}
    assert NOT_RUN.keys() <= lines


class Reader:
    """Has a method for each language of block. One with no language holds commands."""

    def __init__(self, cli, stack):
        self._cli, self._stack = cli, stack
        self._names = {}

    def set_up_bench(self):
        """`init` keeps this file, so no example ever reaches for the addresses in its own."""
        served = benchctl.serve(cell="lg-hg2", write_bench="bench.toml", soc=0.6, speed=5)
        self._stack.enter_context(served)

    def commands(self, text):
        for line in text.splitlines():
            if line not in NOT_RUN:
                self._command(line)

    def text(self, text):
        """A formula or a diagram."""
        assert not re.search(r"(?m)^\W*(benchctl|import) ", text), "this would never be run"

    def python(self, text):
        exec(text, self._names)

    def toml(self, text):
        """A part of a bench or cell file is completed from a usual one."""
        fields = tomllib.loads(text)
        if "steps" in fields:
            Path("example.toml").write_text(text, "utf-8")
            self._check("example.toml", cell="lg-hg2", soc=0.9)
            return
        steps = ["Discharge at 1C for 10 s"]
        if fields.keys() <= BenchSpec.model_fields.keys():
            usual = {} if {"supply", "load"} <= fields.keys() or "smu" in fields else full_bench()
            bench = usual | {key: usual.get(key, {}) | part for key, part in fields.items()}
            self._check(steps, cell="lg-hg2", bench=bench)
        else:
            self._check(steps, cell=table("templates/cell.toml") | fields)

    def json(self, text):
        Path("example.json").write_text(text, "utf-8")
        prediction = benchctl.simulate("example.json", steps=["Discharge at 1C for 10 s"], soc=0.5)
        assert prediction.data.voltage_V.is_monotonic_decreasing

    def csv(self, text):
        Path("example.csv").write_text(text, "utf-8")
        self._check("profile", cell="lg-hg2", options={"file": "example.csv"}, soc=0.5)

    def _check(self, sequence, **options):
        result = benchctl.check(sequence, **options)
        assert result.status == "complete", result.reason
        assert result.discharged_Ah > 0

    def _command(self, line):
        assert line.startswith("benchctl "), f"{line}: give the block a language, or see NOT_RUN"
        words = list(_words(line))[1:]
        if words[0] in ("check", "run"):
            for option in SHORTER.get(words[1], ()):
                if f"--set {option.partition('=')[0]}=" not in line:
                    words += ["--set", option]
        if words[0] in UNTIL_CTRL_C:
            _start_and_end(words)
        elif words[0] in ("doctor", "off", "run") and "--sim" not in words:
            assert "--bench bench.toml" in line, f"{line}: only bench.toml is simulated"
            # A process of its own, since a guardian kills a runner that stalls.
            subprocess.run([*BENCHCTL, *words], input=b"y\n", check=True)
        else:
            outcome = self._cli(*words)
            assert outcome.code == 0, f"{line}\n{outcome.out}{outcome.err}"
        if "-o" in words:
            assert Path(words[words.index("-o") + 1]).exists(), line


def _words(line):
    """Only what all shells agree on: double quotes, and patterns outside them."""
    for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line):
        assert not set(bare) & set("'\"\\$&|;<>()"), f"{line}: shells differ on {bare}"
        yield from sorted(glob.glob(bare)) if "*" in bare else [quoted or bare]  # noqa: PTH207


def _start_and_end(words):
    with subprocess.Popen([*BENCHCTL, *words], stdout=subprocess.PIPE, text=True) as process:
        try:
            greeting = process.stdout.readline()
            assert "Ctrl-C" in greeting, words
            for url in re.findall(r"http://\S+", greeting):
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                with direct.open(url) as page:
                    assert b"<html" in page.read()
        finally:
            process.terminate()
