"""A simulated cell's ageing, against the solutions of its equations."""

import math

import pytest

from benchctl._bench.simulated import cell_notices
from benchctl._settings.load import load_cell
from drivers.errors import InputError
from sim_instruments.cell.ageing import CellAge
from sim_instruments.cell.cell_model import CellModel
from small_cells import CAPACITY_AH, OHM, fading_cell


def after(current_A, seconds, soc, age=None, cycle_percent=0, **rates):
    model = CellModel(load_cell(fading_cell(cycle_percent, **rates)).value.simulation, 0.3, age)
    response = model.evolve(model.rested(soc, 25.0), current_A, seconds / 1000, 1000, 25.0, 0.0)
    return model, response


def test_the_capacity_falls_by_its_share_in_each_equivalent_full_cycle():
    _, response = after(-CAPACITY_AH, 1800, 1.0, CellAge(cycles=10), cycle_percent=2)
    # After x capacities the capacity is 0.8 - 0.01 x, and the SOC is the integral of 1 / that.
    assert response.states[0, -1] == pytest.approx(1 + 100 * math.log(0.795 / 0.8), abs=1e-9)


def test_the_resistances_grow_with_cycles_and_days():
    rates = {"resistance_growth_percent_per_cycle": 1, "resistance_growth_percent_per_day": 0.5}
    pair = {"rc": [{"r_ohm": [0.01], "c_F": [10.0]}]}
    model, response = after(0.6, 900, 0.2, CellAge(10, 20), **rates, **pair)
    factor = 1 + (10.25 + 0.5 * (20 + 900 / 86400)) / 100
    assert response.r0_ohm[-1] == pytest.approx(OHM * factor)
    assert response.states[4, -1] == pytest.approx(0.6 * 0.01 * factor, rel=1e-5)
    assert model.source(response.states[:, -1]) == pytest.approx(
        (response.behind_V[-1], response.r0_ohm[-1])
    )


def test_a_resting_cell_loses_the_charge_of_its_self_discharge_and_its_calendar_fade():
    assert after(0, 864000, 0.9, self_discharge_percent_per_day=1)[1].states[0, -1] == (
        pytest.approx(0.8)
    )
    soc = after(0, 86400, 0.5, fade_percent_per_day=0.1)[1].states[0, -1]
    assert soc * 0.999 == pytest.approx(0.5 - 0.001, abs=1e-6)


def test_rates_alone_age_the_generic_cell():
    cell = load_cell(fading_cell(0) | {"simulation": {"fade_percent_per_cycle": 0.1}}).value
    assert cell.simulation.fade_percent_per_cycle == 0.1 and cell.simulation.ocv_V[-1] == 4.2
    assert "generic cell" in cell_notices(cell)[0]
    with pytest.raises(InputError, match="fade_percent_per_cycle"):
        load_cell(fading_cell(-1))
