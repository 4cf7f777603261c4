"""The few results by which a cell is judged. They open a report, and are a batch's columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from analysis.impedance.results import CircuitFits, SpectrumFit
from analysis.models.core.base import Model, named_quantities
from analysis.models.core.fit_record import overall_rmse_V
from analysis.preprocessing.soc import FULL_SOC
from analysis.preprocessing.timeline import same_current
from analysis.preprocessing.trace import Trace
from analysis.presentation.selection import (
    REFERENCE_DEGC,
    is_life_test,
    pulses_nearest_1c,
    rows_at_reference_temperature,
)
from analysis.presentation.units import format_value, scaled_unit
from analysis.results.analyze import Analysis
from analysis.results.cycle_life import CycleLife
from analysis.results.resistance import TIMES_S
from analysis.uncertainty.coverage import percent
from analysis.uncertainty.instrument_errors import InstrumentErrors
from analysis.uncertainty.quantity import Quantity
from analysis.uncertainty.stated_accuracy import UNKNOWN_ACCURACY

_CONDITION_FORMATS = {
    "soc": "SOC {:z.2f}",
    "temperature_degC": "{:z.0f} degC",
    "cycle": "cycle {:.0f}",
}
_MIN_PULSE_S = 20.0  # a drive cycle's shorter pulses and rests give a poor R0
_CAPACITY_WINDOW_RATIO = 1.35  # top over final voltage: 4.2 to 3.1 V, or 3.6 to 2.67 V
_NET_DIFFERS_BY = 0.01
_END_SHARE = 0.05  # of the net discharge: the part in which its lowest voltage is sought
_SPECTRUM_STEP_K = 5.0  # spectra that are closer in temperature count as equally near
# Other conditions, the current and the cycle, must agree within 5 %.
_CONDITION_TOLERANCES = {"soc": 0.05, "temperature_degC": 2.0}


@dataclass(frozen=True)
class KeyResult:
    """One key result, with the conditions under which it was measured.

    Attributes:
        name: Its key in JSON and in a batch's table, such as "capacity" or "R_10s".
        label: Its name for display, such as "Resistance, 10 s".
        quantity: Its value and uncertainty.
        conditions: Those of `current_A`, `soc`, `temperature_degC` and `cycle` that are known.
    """

    name: str
    label: str
    quantity: Quantity
    conditions: dict[str, float] = field(default_factory=dict)

    @property
    def unit(self) -> tuple[str, float]:
        """The display unit, and the factor that converts the quantity to it."""
        if self.quantity.unit == "1" and "cycles" in self.name:
            return "cycles", 1.0
        if self.name == "model_rmse":
            return "mV", 1e3
        return scaled_unit(self.quantity.unit, [self.quantity.value])

    @property
    def at(self) -> str:
        """The conditions as text, such as "-3 A, SOC 0.50, 25 degC"."""
        return ", ".join(
            format_value(x, "A", 3) if name == "current_A" else _CONDITION_FORMATS[name].format(x)
            for name, x in self.conditions.items()
        )

    @property
    def text(self) -> str:
        """The value and its expanded uncertainty in the display unit, without the unit."""
        return self.quantity.text(self.unit[1])


def group_by_conditions(results: Iterable[KeyResult]) -> list[tuple[str, list[KeyResult]]]:
    """Groups results that were measured under like conditions, and so can be compared directly.

    Each group is returned after a phrase that describes its conditions.
    """
    groups: list[list[KeyResult]] = []
    for each in results:
        if group := next(
            (g for g in groups if _conditions_match(each.conditions, g[0].conditions)), None
        ):
            group.append(each)
        else:
            groups.append([each])
    return [(_describe_conditions(group), group) for group in groups]


def _conditions_match(one: dict[str, float], other: dict[str, float]) -> bool:
    return one.keys() == other.keys() and all(
        abs(x - other[name]) <= _CONDITION_TOLERANCES[name]
        if name in _CONDITION_TOLERANCES
        else same_current(x, other[name])
        for name, x in one.items()
    )


def _describe_conditions(group: Sequence[KeyResult]) -> str:
    if len({each.at for each in group}) == 1:
        return group[0].at
    medians = {
        x: float(np.median([each.conditions[x] for each in group])) for x in group[0].conditions
    }
    return f"about {replace(group[0], conditions=medians).at}"


def _known_conditions(**conditions: float | None) -> dict[str, float]:
    return {name: float(value) for name, value in conditions.items() if value is not None}


def _drop_unknown(*results: KeyResult) -> list[KeyResult]:
    return [each for each in results if each.quantity.value is not None]


def _distance_from_half_charge(soc: float | None) -> float:
    return 1.0 if soc is None else abs(soc - 0.5)


def from_tests(analysis: Analysis) -> list[KeyResult]:
    """Returns capacity, energy, efficiency and resistance at the temperature nearest to 25 degC.

    The rates of a storage follow them.
    """
    found = (*_capacity_results(analysis), *_resistance_result(analysis))
    return _drop_unknown(*found, *_storage_results(analysis))


def from_cycle_life(analysis: Analysis) -> list[KeyResult]:
    """Returns the figures of cycle life, if the recording is a test of it."""
    return from_life(analysis.cycle_life) if is_life_test(analysis) else []


def from_life(life: CycleLife | None) -> list[KeyResult]:
    """Returns the figures of a life.

    An extrapolated life has a name of its own, so that it is never averaged with measured ones.
    """
    if life is None:
        return []
    end = KeyResult("cycles_to_80", "Life to 80 %", life.cycles_to_80)
    if life.extrapolated:
        end = replace(end, name=f"{end.name}_extrapolated", label=f"{end.label}, extrapolated")
    return _drop_unknown(
        KeyResult("retention", "Retention", life.retention, {"cycle": life.last_cycle}),
        KeyResult("fade_rate", "Fade rate", life.fade_rate),
        end,
        KeyResult("equivalent_full_cycles", "Equivalent full cycles", life.equivalent_full_cycles),
    )


def from_totals(analysis: Analysis) -> list[KeyResult]:
    """Returns the recording's total charge and energy in each direction."""
    return _drop_unknown(
        KeyResult("discharged", "Discharged", analysis.discharged_Ah),
        KeyResult("discharged_energy", "Energy out", analysis.discharged_Wh),
        KeyResult("charged", "Charged", analysis.charged_Ah),
        KeyResult("charged_energy", "Energy in", analysis.charged_Wh),
    )


def net_discharge(analysis: Analysis) -> list[KeyResult]:
    """Returns the deepest discharge of a recording, less what was charged on the way.

    If it runs from full over most of a cell's voltage range, it is labelled as the capacity down to
    its final voltage. Otherwise it is returned only if it differs from the total discharged.
    """
    recording = analysis.recording
    counted_Ah = np.append(0.0, recording.column("charge_Ah"))
    last = int((np.maximum.accumulate(counted_Ah) - counted_Ah).argmax())
    first = int(counted_Ah[: last + 1].argmax())
    if not (depth_Ah := float(counted_Ah[first] - counted_Ah[last])):
        return []
    start_s, end_s = recording.column("time_s")[[first, last - 1]]
    steps = [x for x in analysis.steps if x.start_s + x.duration_s >= start_s and x.start_s < end_s]
    socs = [soc for each in steps for soc in (each.soc, each.end_soc) if soc is not None]
    if socs and depth_Ah > (np.ptp(socs) + _NET_DIFFERS_BY) * (analysis.soc_capacity_Ah or 0.0):
        return []  # the count spans several tests, with a charge between them that it missed
    voltage_V = recording.column("voltage_V")[first:last]
    is_near_end = counted_Ah[first + 1 : last + 1] <= counted_Ah[last] + _END_SHARE * depth_Ah
    end_V = voltage_V[is_near_end].min()
    if max(socs, default=0) >= FULL_SOC and voltage_V.max() >= _CAPACITY_WINDOW_RATIO * end_V:
        label = f"{'Net capacity' if analysis.charged_Ah.value else 'Capacity'} to {end_V:.2f} V"
    elif abs(depth_Ah - (analysis.discharged_Ah.value or 0.0)) > _NET_DIFFERS_BY * depth_Ah:
        label = "Net discharge"
    else:
        return []
    trace = Trace(recording, InstrumentErrors(recording.accuracy, analysis.coverage))
    quantity = trace.quantity(depth_Ah - trace.count_error(first - 1, last - 1), "Ah")
    degC = next((each.temperature_degC for each in steps if each.direction == "discharge"), None)
    return [KeyResult("net_discharge", label, quantity, _known_conditions(temperature_degC=degC))]


def _capacity_results(analysis: Analysis) -> Iterator[KeyResult]:
    """Yields the results of the last full discharge at the lowest current."""
    cycles = rows_at_reference_temperature(analysis.cycles)
    if not cycles:
        return
    slowest_A = max(each.current.value or 0.0 for each in cycles)
    last = [each for each in cycles if same_current(each.current.value or 0.0, slowest_A)][-1]
    conditions = _known_conditions(
        current_A=last.current.value, temperature_degC=last.temperature_degC
    )
    yield KeyResult("capacity", "Capacity", last.capacity, conditions)
    yield KeyResult("energy", "Energy", last.energy, conditions)
    yield KeyResult("energy_efficiency", "Energy efficiency", last.energy_efficiency, conditions)


def _storage_results(analysis: Analysis) -> Iterator[KeyResult]:
    """Yields the rates of the last time in storage that has a capacity after it."""
    for row in [x for x in analysis.storage if x.recovered_capacity.value is not None][-1:]:
        conditions = _known_conditions(soc=row.soc.value, temperature_degC=row.temperature_degC)
        yield KeyResult(
            "self_discharge_rate", "Self-discharge", row.self_discharge_rate, conditions
        )
        yield KeyResult("calendar_fade_rate", "Calendar fade", row.calendar_fade_rate, conditions)


def _resistance_result(analysis: Analysis) -> Iterator[KeyResult]:
    """Yields the resistance of the pulse nearest to half charge: R_10s, else R_2s, else R0."""
    near_1c = pulses_nearest_1c(analysis) if analysis.resistance else []
    rows: Sequence[Any] = rows_at_reference_temperature(near_1c)
    rested = [x for x in analysis.pulses if min(x.rest_before_s, x.duration_s) >= _MIN_PULSE_S]
    choices = [(x, f"Resistance, {TIMES_S[x]:g} s", rows) for x in ("R_10s", "R_2s")]
    for name, label, pulses in [*choices, ("R0", "Resistance R0", rested)]:
        # A tester may log a step's first row before the voltage has moved, which gives 0.
        if known := [each for each in pulses if (getattr(each, name).value or 0.0) > 0]:
            row = min(known, key=lambda each: _distance_from_half_charge(each.soc.value))
            degC = getattr(row, "temperature_degC", None)
            conditions = _known_conditions(
                current_A=row.current.value, soc=row.soc.value, temperature_degC=degC
            )
            yield KeyResult(name, label, getattr(row, name), conditions)
            return


def from_model(model: Model) -> list[KeyResult]:
    """Returns a model's RMSE, and its resistances and time constants at mid fitted SOC."""
    found = []
    if model.fit and (files := model.fit.files):
        found.append(KeyResult("model_rmse", "Fit RMSE", Quantity(overall_rmse_V(files), "V")))
    named = named_quantities(model)
    soc, degC = named.soc, getattr(model, "temperature_degC", None)
    for name, quantity in named.by_name().items():
        if quantity.unit in ("ohm", "s") and name in model.tables | model.parameters:
            conditions = _known_conditions(
                soc=None if name in model.parameters else soc, temperature_degC=degC
            )
            found.append(KeyResult(f"model_{name}", f"Model {name}", quantity, conditions))
    return _drop_unknown(*found)


def typical_spectrum(fit: CircuitFits) -> SpectrumFit:
    """Returns the fit of the spectrum nearest to 25 degC and, among those, to half charge."""

    def distance(each: SpectrumFit) -> tuple[float, float]:
        degC = each.spectrum.temperature_degC
        steps = 0 if degC is None else round(abs(degC - REFERENCE_DEGC) / _SPECTRUM_STEP_K)
        return steps, _distance_from_half_charge(each.spectrum.soc)

    return min(fit.spectra, key=distance)


def from_spectra(fit: CircuitFits) -> list[KeyResult]:
    """Returns the resistances that the typical spectrum determines."""
    chosen = typical_spectrum(fit)
    conditions = _known_conditions(
        soc=chosen.spectrum.soc, temperature_degC=chosen.spectrum.temperature_degC
    )
    return [
        KeyResult(f"impedance_{name}", f"Impedance {name}", quantity, conditions)
        for name, quantity in chosen.parameters.items()
        if quantity.unit == "ohm" and name not in chosen.undetermined
    ]


def legend(shown: Iterable[KeyResult]) -> str:
    """Returns the sentence that explains "+/-" for these results, or says that it is unknown."""
    coverages = sorted({each.quantity.coverage for each in shown if each.quantity.U is not None})
    if not coverages:
        return UNKNOWN_ACCURACY
    return (
        f"+/- is the expanded uncertainty for {' or '.join(map(percent, coverages))} % coverage. "
        "Where there is none, it is not known."
    )
