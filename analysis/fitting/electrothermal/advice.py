"""Says what the fitted data leave to the priors, and which further test would help most."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from analysis.data.arrays import Flags, Floats
from analysis.fitting.common.decimation import Points
from analysis.fitting.electrothermal.conditions import Conditions
from analysis.fitting.electrothermal.problem import ElectrothermalProblem
from analysis.models.electrothermal import COLD_DEGC, Electrothermal

_SUSTAINED_S, _SUSTAINED_C, _DEEP_C = 3600.0, 0.15, 0.4
_FEWEST_STEPS, _STEP_C = 6, 0.2
_NARROW_SOC = 0.6
_CHARGE_C = 0.1
_AGEING = 0.03


def fit_notices(problem: ElectrothermalProblem, model: Electrothermal) -> list[str]:
    """The most useful further test, and the capacity factors that may be ageing."""
    notices = most_useful_test(problem.conditions, problem.capacity_Ah, has_priors=True)
    factors = [
        f"{factor:.3f} at {each.temperature_degC:g} degC"
        for each in model.other_temperatures
        if abs((factor := each.parameters["capacity_factor"].value) - 1) > _AGEING
    ]
    if factors:
        notices.append(
            f"Against {model.reference_degC:g} degC the capacity is {', '.join(factors)}. If the "
            "cell aged between the tests, the model keeps that as an effect of temperature."
        )
    return notices


def most_useful_test(conditions: Conditions, capacity_Ah: float, *, has_priors: bool) -> list[str]:
    """A notice of the missing test that would improve the model most, if there is one.

    `has_priors` says that the model assumes what the data lack, as only the electro-thermal does.
    """
    tests = _missing_tests(conditions, capacity_Ah, has_priors)
    return [f"The test that would help most is {each}." for each in islice(tests, 1)]


def _missing_tests(conditions: Conditions, capacity_Ah: float, has_priors: bool) -> Iterator[str]:
    """The tests that the data lack, the most useful first."""
    points = conditions.points
    rate = points.current_A / capacity_Ah
    soc = points.soc(capacity_Ah)[points.is_measured]
    is_step = np.isfinite(np.diff(points.voltage_V)) & (np.abs(np.diff(rate)) > _STEP_C)
    if is_step.sum() < _FEWEST_STEPS:
        yield "pulses with rests (`hppc`): the response to a step of current is mostly assumed"
    lacking = pulses_only_degC(conditions, capacity_Ah)
    sustained = (
        "a sustained load{}, such as a drive cycle or a whole 1C discharge "
        "(`benchctl run hppc --set sustained=1C`): pulses show too little of the slow "
        "polarization and of self-heating"
    )
    if lacking and lacking[0] < COLD_DEGC:
        listed = ", ".join(f"{each:z.0f}" for each in lacking if each < COLD_DEGC)
        yield sustained.format(f" at {listed} degC") + ", above all in the cold"
    if np.ptp(soc) < _NARROW_SOC:
        yield f"one from full to empty: these data span only SOC {soc.min():.2f} to {soc.max():.2f}"
    if len(lacking) == len(conditions.levels_degC):
        yield sustained.format("")
    if has_priors and rate.max() < _CHARGE_C:
        yield "one that charges the cell: its hysteresis and its response to charge are assumed"
    if has_priors and len(conditions.levels_degC) == 1:
        yield (
            "the same at a temperature 15 K or more away: the activation energies are mostly "
            "typical values, not this cell's"
        )


def pulses_only_degC(conditions: Conditions, capacity_Ah: float) -> list[float]:
    """The test temperatures at which the data hold no sustained load, rising."""
    levels = conditions.nearest_levels
    return [
        degC
        for index, degC in enumerate(conditions.levels_degC.tolist())
        if not _has_sustained_load(conditions.points, capacity_Ah, levels == index)
    ]


def _has_sustained_load(points: Points, capacity_Ah: float, among: Flags) -> bool:
    """Whether some hour among these points discharges deeply, or steadily with little rest."""
    spans_s = np.where(points.is_opening, _SUSTAINED_S, points.interval_s)
    time_s = np.cumsum(spans_s)
    loaded = among & (points.directions != 0)

    def mean_over_window(values: Floats) -> Floats:
        total = np.cumsum(values * spans_s)
        return np.asarray((total - np.interp(time_s - _SUSTAINED_S, time_s, total)) / _SUSTAINED_S)

    rate = mean_over_window(-points.current_A * loaded / capacity_Ah)
    is_steady = (rate > _SUSTAINED_C) & (mean_over_window(1.0 * loaded) > 0.6)
    return bool((is_steady | (rate > _DEEP_C)).any())
