"""Exported models, run in ngspice."""

import numpy as np
import pytest

from analysis.exports.models import export_model
from export_cases import CELLS, WHOLE, in_ngspice, ours_V


@pytest.mark.parametrize(("name", "soc", "degC"), WHOLE)
def test_ngspice_gives_our_voltage(name, soc, degC, tmp_path):
    theirs_V = in_ngspice(CELLS[name], soc, degC, tmp_path)
    assert np.abs(theirs_V - ours_V(CELLS[name], soc, degC)).max() < 1e-3
    notes = export_model(CELLS[name], tmp_path / "cell.cir", None)
    assert ["inductance" in each for each in notes] == [True] * (name == "hybrid")


def test_ngspice_may_skip_the_operating_point_and_run_a_pack(tmp_path):
    pack = CELLS["effects"].pack("14S2P")
    assert np.abs(in_ngspice(pack, 1.0, None, tmp_path, "uic") - ours_V(pack, 1.0)).max() < 14e-3
