"""What holds for a model's export in every format: its notes, its safety and its refusals."""

import ast
import re
from pathlib import Path

import pytest
from pytest import approx

import benchctl
from analysis.exports.models import export_model
from analysis.models import MODELS
from analysis.models.thevenin import Thevenin
from drivers.errors import InputError
from export_cases import CELLS, build, circuit, compiled, in_ngspice, ours_V

FORMATS = {"pybamm": "a.py", "thevenin": "b.py", "spice": "c.cir", "c": "d.h", "csv": "e.csv"}


@pytest.mark.parametrize(
    ("name", "to", "part"),
    [
        ("hysteresis", "pybamm", "hysteresis"),
        ("effects", "thevenin", "kinetics, saturation, heating"),
        ("effects", "c", "diffusion"),
        ("hybrid", "pybamm", "correction"),
        ("kibam", "csv", "KiBaM"),
        ("rint", "c", "Peukert"),
        ("shepherd", "pybamm", "polarization on charge"),
        ("tremblay", "csv", "efficiencies"),
        ("rate-2rc", "thevenin", "trends over current"),
    ],
)
def test_what_is_left_out_is_named_in_the_file_and_if_it_is_lost_on_screen(cli, name, to, part):
    CELLS[name].save("model.json")
    printed = cli("export", "model.json", "--to", to, "-o", FORMATS[to], "--json").json["notices"]
    if to in ("pybamm", "c"):
        (note,) = (each for each in printed if "inductance" not in each)
        assert re.search(r"is the whole model\. .* up to \S+ mV .* opening comment", note)
    else:
        assert part in cli("export", "model.json", "--to", to, "-o", FORMATS[to]).err
    assert part in Path(FORMATS[to]).read_text(encoding="utf-8")


@pytest.mark.parametrize("to", FORMATS)
def test_linear_models_lose_nothing(to, tmp_path):
    for name in ("plain", "temperatures"):
        assert export_model(CELLS[name], tmp_path / FORMATS[to], to) == []


def test_every_kind_of_model_is_tried():
    assert {model.model for model in CELLS.values()} >= MODELS.keys()


def test_a_users_text_stays_text(tmp_path):
    text = "=1+1 coding: rot13 */ oops /* ??/\\\n.end\r'''\"\"\"\noops() {x} \u00b0\\"
    file = {"name": text, "rows": 1, "initial_soc": 1.0, "simulated": True, "rmse_V": 0.0}
    fit = {"files": [file], "capacity_from": "given", "notices": [text]}
    fit |= {"soc_range": [0.0, 1.0], "current_range_A": [-3.0, 0.0]}
    model = build(Thevenin, tables=circuit(), fit=fit, path=Path(text))
    for to in ("pybamm", "thevenin"):
        source = benchctl.export(model, tmp_path / "cell.py", to=to).read_bytes()
        assert b"oops" in source
        assert "oops" not in ast.dump(ast.parse(source))
    assert "oops" not in benchctl.export(model, tmp_path / "cell.csv").read_text(encoding="utf-8")
    benchctl.export(model, tmp_path / "18650 (b).h")
    main = 'int main(void) { return printf("%d", CELL_18650_B_RC_PAIRS) < 0; }\n'
    assert compiled(tmp_path, f'#include <stdio.h>\n#include "18650 (b).h"\n{main}') == b"2"
    assert in_ngspice(model, 0.9, None, tmp_path) == approx(ours_V(model, 0.9), abs=1e-3)


@pytest.mark.parametrize(("to", "name"), FORMATS.items())
def test_only_an_export_is_replaced(to, name, tmp_path):
    source, path = tmp_path / "model.json", tmp_path / name
    CELLS["plain"].save(source)
    first = benchctl.export(source, path, to=to).read_bytes()
    assert benchctl.export(CELLS["rint"], path, to=to).read_bytes() != first
    path.write_bytes(b"soc,ocv_V\n0,3\n")
    for precious in (path, source):
        before = precious.read_bytes()
        with pytest.raises(InputError, match="another name"):
            benchctl.export(source, precious, to=to)
        assert precious.read_bytes() == before


def test_a_wrong_format_is_refused_with_the_remedy(cli):
    CELLS["plain"].save("model.json")
    run = Path(__file__).parents[2] / "sequences/runfile/formats/run-1.h5"
    for arguments, remedy in [
        (["model.json"], "--to pybamm"),
        (["model.json", "--to", "pybam"], "pybamm"),
        ([run, "--to", "spice"], "benchctl fit"),
    ]:
        refused = cli("export", *arguments, "-o", "cell.py")
        assert refused.code == 2
        assert remedy in refused.err
    assert not Path("cell.py").exists()
