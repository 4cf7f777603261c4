import subprocess
import sys
from pathlib import Path

import pytest

import benchctl


def test_the_files_of_init_pass_their_own_check_and_are_never_replaced(cli):
    assert cli("init").code == 0
    assert cli("check", "sequence.toml", "--cell", "cell.toml", "--bench", "bench.toml").code == 0
    Path("cell.toml").write_text("mine", "utf-8")
    assert cli("init").code == 2
    Path("bench.toml").unlink()
    assert cli("init", "--json").json == {"files": ["bench.toml"]}
    assert Path("cell.toml").read_text("utf-8") == "mine"


@pytest.mark.parametrize("preset", benchctl.catalog()["presets"])
def test_the_files_of_each_preset_pass_their_own_check(cli, preset):
    assert "bench.toml" in cli("init", "--preset", preset, "--json").json["files"]
    assert cli("check", "sequence.toml", "--cell", "cell.toml", "--bench", "bench.toml").code == 0


def test_a_preset_is_refused_if_it_is_unknown_or_another_bench_file_is_in_its_way(cli):
    assert "Did you mean 'paper'?" in cli("init", "--preset", "papers").err
    Path("bench.toml").write_text("mine", "utf-8")
    refused = cli("init", "--preset", "paper")
    assert (refused.code, "never overwritten" in refused.err) == (2, True)
    assert [path.name for path in Path().iterdir()] == ["bench.toml"]


def test_list_shows_tests_with_options_cells_instruments_and_models(cli):
    text = cli("list").out
    assert text.isascii() and len(text.splitlines()) <= 25
    assert all(word in text for word in ("pdt", "lfp-2p5", "pm2812", "thevenin"))
    assert "360 s" in cli("list", "pdt").out and "blown-fuse" in cli("list", "faults").out
    whole = cli("list", "--verbose").out
    assert "360 s" in whole and all(
        x in whole for part in benchctl.catalog().values() for x in part
    )
    assert "Did you mean 'cells'?" in cli("list", "cell").err


def test_the_demo_leaves_an_earlier_one_whole(cli):
    earlier = Path("benchctl-demo", "pdt.h5")
    earlier.parent.mkdir()
    earlier.write_bytes(b"precious")
    result = cli("demo", "--json").json
    assert result["rmse_V"] < 0.005
    assert Path(result["run"]) == earlier.parent / "demo-2" / earlier.name
    assert earlier.read_bytes() == b"precious"
    assert benchctl.read(result["run"]).status == "complete"


def test_every_public_name_resolves():
    assert all(callable(getattr(benchctl, name)) for name in benchctl.__all__)


def test_help_loads_nothing_heavy():
    code = "import sys, benchctl._cli; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_users_file_that_shadows_a_package_is_named(tmp_path):
    (tmp_path / "analysis.py").write_text("import benchctl", "utf-8")
    done = subprocess.run([sys.executable, "analysis.py"], cwd=tmp_path, capture_output=True)
    assert b"analysis.py shadows" in done.stderr
