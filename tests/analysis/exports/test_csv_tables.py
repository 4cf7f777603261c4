"""A model's tables and pulse resistances as CSV."""

import numpy as np
import pandas as pd
from pytest import approx

import benchctl
from analysis.models.thevenin import Thevenin
from export_cases import CELLS, build, numbers, table


def test_csv_holds_the_pulse_resistance_over_soc_and_current(tmp_path):
    tables = {"ocv": table("V", [3.0, 3.96]), "R0": table("ohm", [0.03, 0.014])}
    tables |= {"R1": table("ohm", [0.02]), "tau1": table("s", [5.0])}
    model = build(Thevenin, tables=tables, parameters=numbers(kinetic_voltage=(0.05, "V")))
    row = pd.read_csv(benchctl.export(model, tmp_path / "cell.csv")).set_index("soc").loc[0.9]
    for rate in (0.5, 1, 4):
        moved = rate / 360
        pair_ohm = 0.05 * np.arcsinh(0.02 * 3 * rate / 0.05) / (3 * rate) * (1 - np.exp(-2))
        expected_ohm = 0.014 + 0.02 * moved + pair_ohm + 1.2 * moved / (3 * rate)
        assert row[f"R_10s_discharge_{rate}C_ohm"] == approx(expected_ohm, rel=1e-5)


def test_csv_holds_the_tables_of_each_temperature(tmp_path):
    rows = pd.read_csv(benchctl.export(CELLS["temperatures"], tmp_path / "cell.csv"))
    assert rows["temperature_degC"].unique().tolist() == [0, 25, 40]
    cold = rows[rows["temperature_degC"] == 0].set_index("soc")
    assert cold.index.tolist() == [0, 0.1, 0.1537, 0.5, 0.75, 0.9, 1]
    middle = {"capacity_Ah": 3, "ocv_V": 3.69, "R0_ohm": 0.032, "tau1_s": 5, "C1_F": 5 / 0.006}
    assert cold.loc[0.5, list(middle)].to_dict() == approx(middle)
