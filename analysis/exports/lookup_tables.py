"""Approximates any model by the look-up tables of a linear circuit, and measures the error."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.data.arrays import Floats, Indices
from analysis.models.core.base import Model
from analysis.models.core.effects import hysteresis_time_s
from analysis.models.core.integrator import LoadRows, State, Trajectory
from analysis.models.core.linear_ecm import LinearEcm

Hysteresis = Literal["exact", "lagging", "none"]
"""How a target format represents hysteresis. "lagging" lags the voltage instead of the state."""

_FINE_SOC = np.arange(2001) / 2000
_TOLERANCE_OF_OCV = 2e-5
_TOLERANCE = 1e-3
_MIN_OHM = 1e-7  # the importing tools divide by a resistance
_ROOM_DEGC = 25.0


@dataclass(frozen=True)
class LookupTables:
    """A model's linear circuit as tables, with a row per temperature and a column per SOC knot."""

    model: Model
    soc: Floats
    temperatures_degC: tuple[float, ...]
    """The temperature of each table row. Empty if one row serves for every temperature."""
    tables: dict[str, Floats]
    """`ocv_V`, `R0_ohm`, `R1_ohm`, `tau1_s` and so on, and `hysteresis_V` if the model has it."""
    hysteresis_soc: tuple[float, ...]
    """The SOC constant of the hysteresis for each table row. Empty without hysteresis."""
    omitted: tuple[str, ...]

    @property
    def pairs(self) -> range:
        """The numbers of the RC pairs, counted from 1."""
        return range(1, 1 + sum(name.startswith("tau") for name in self.tables))

    def largest_error_V(self, hysteresis: Hysteresis) -> float:
        """Returns the largest voltage difference between these tables and the full model.

        The test load is 1C pulses of 6 minutes that take the SOC from 0.9 to 0.1 and back.
        """
        rates = np.repeat([-1.0, 0.0] * 8 + [1.0, 0.0] * 8, 120)
        current_A, interval_s = rates * self.model.capacity_Ah, np.full(len(rates), 3.0)
        errors_V = []
        for row, degC in enumerate(self.temperatures_degC or (None,)):
            rows = LoadRows(
                interval_s, current_A, None if degC is None else np.full(len(rates), degC)
            )
            trajectory = Trajectory(State(0.9), rows, rates * interval_s / 3600)
            ours_V = trajectory.finish(self._voltage_V(trajectory, row, hysteresis))[0]
            errors_V.append(ours_V - self.model.advance(self.model.rested(0.9), rows)[0])
        return float(np.abs(errors_V).max())

    def _voltage_V(self, trajectory: Trajectory, row: int, hysteresis: Hysteresis) -> Floats:
        def at(name: str, soc: Floats = trajectory.middle_soc) -> Floats:
            return np.asarray(np.interp(soc, self.soc, self.tables[name][row]))

        current_A = trajectory.current_A
        voltage_V = at("ocv_V", trajectory.soc) + at("R0_ohm", trajectory.soc) * current_A
        for k in self.pairs:
            voltage_V += trajectory.follow(f"v{k}", at(f"R{k}_ohm") * current_A, at(f"tau{k}_s"))
        if self.hysteresis_soc and hysteresis != "none":
            soc_per_s = current_A / (3600 * self.model.capacity_Ah)
            tau_s = hysteresis_time_s(soc_per_s, self.hysteresis_soc[row])
            sign, gap_V = np.sign(current_A), at("hysteresis_V")
            if hysteresis == "exact":
                return voltage_V + gap_V * trajectory.follow("gap", sign, tau_s)
            return voltage_V + trajectory.follow("gap", gap_V * sign, tau_s)
        return voltage_V


def tabulate(model: Model) -> LookupTables:
    """Tabulates the model's linear circuit from SOC 0 to 1.

    It keeps only the knots needed to interpolate the OCV within 0.002 % and the rest within 0.1 %.
    """
    knots = np.concatenate([_FINE_SOC, *(table.soc for table in model.tables.values())])
    soc = np.unique(knots.clip(0, 1).round(6))
    circuits = [model.circuit(soc, degC) for degC in model.temperatures_degC or (None,)]
    rows = [_columns(circuit) for circuit in circuits]
    tables = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    keep = _select_knots(soc, tables)
    return LookupTables(
        model,
        soc[keep],
        model.temperatures_degC,
        {name: table[:, keep] for name, table in tables.items()},
        tuple(each.hysteresis_soc for each in circuits if each.hysteresis_soc),
        # A single circuit has to leave the temperatures out, but here each has a row.
        tuple(each for each in circuits[0].omitted if "tables over temperature" not in each),
    )


def default_temperature_degC(model: Model) -> float:
    """Returns the temperature at which a model is simulated if none is given."""
    own_degC: float | None = getattr(model, "temperature_degC", None)
    return _ROOM_DEGC if own_degC is None else own_degC


def _columns(circuit: LinearEcm) -> dict[str, Floats]:
    columns = {"ocv_V": circuit.ocv_V, "R0_ohm": np.maximum(circuit.r0_ohm, _MIN_OHM)}
    for k, (ohm, tau_s) in enumerate(circuit.pairs, 1):
        columns |= {f"R{k}_ohm": np.maximum(ohm, _MIN_OHM), f"tau{k}_s": tau_s}
    if circuit.hysteresis_V is not None:
        columns["hysteresis_V"] = circuit.hysteresis_V
    return columns


def _select_knots(soc: Floats, tables: dict[str, Floats]) -> Indices:
    """Selects knots by the Ramer-Douglas-Peucker method.

    Each span is split where linear interpolation errs most, until all tables are within tolerance.
    """
    tolerance_V = max(_TOLERANCE_OF_OCV * float(np.median(np.abs(tables["ocv_V"]))), 1e-6)
    values = np.concatenate(list(tables.values()))
    allowed = np.concatenate(
        [
            np.full(table.shape, tolerance_V)
            if name.endswith("_V")
            else _TOLERANCE * np.maximum(table, 0.1 * table.mean())
            for name, table in tables.items()
        ]
    )
    keep, spans = [0, len(soc) - 1], [(0, len(soc) - 1)]
    while spans:
        first, last = spans.pop()
        along = (soc[first:last] - soc[first]) / (soc[last] - soc[first])
        lines = values[:, [first]] + (values[:, [last]] - values[:, [first]]) * along
        errors = np.abs(lines - values[:, first:last])
        if (errors > allowed[:, first:last]).any():
            # With one scale for the span, the largest error of a table is at one of its own knots.
            scale = allowed[:, first:last].min(axis=1, keepdims=True)
            worst = first + int((errors / scale).max(axis=0).argmax())
            keep.append(worst)
            spans += [(first, worst), (worst, last)]
    return np.sort(keep)
