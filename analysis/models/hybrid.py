"""The hybrid model: OCV, a series resistance Rs and two ZARCs, each as a ladder of RC pairs."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.data.arrays import Floats
from analysis.models.core import effects
from analysis.models.core.integrator import Trajectory
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.core.parameters import Parameter, Table, check_units
from analysis.models.core.zarc_ladder import rc_ladder
from analysis.models.thevenin import Isotherm, Thevenin, check_effect_parameters
from drivers.schema import Number, Positive, Schema

ARCS = (1, 2)
FACTORS = ("series", "arc1", "arc2", "sustained")
SUSTAINED_S = 30.0
PULSE_S = 18.0
CORRECTION_PARAMETERS = effects.EFFECTS["diffusion"] | effects.EFFECTS["heating"]

_TABLES = {"ocv": "V", "Rs": "ohm", "R1": "ohm", "tau1": "s", "R2": "ohm", "tau2": "s"}
_BRANCHES = {"ocv_charge": 1, "ocv_discharge": -1}
_SHARED = {"L": "H", "N1": "1", "N2": "1"}
_TAU_RANGE_S = (1e-7, 1e6)
_BAND_HZ = (1e-4, 10.0)
"""The band in which a ladder matches its ZARC. It covers rests of hours and rows of 0.1 s."""

Grid = tuple[tuple[Positive, ...], ...]


def arc_ladder(exponent: float, taus_s: Floats) -> Iterator[tuple[float, float]]:
    """Yields each RC pair's R and tau as fractions of the ZARC's, valid for all of `taus_s`."""
    ends = 2 * math.pi * np.array(_BAND_HZ) * (taus_s.min(), taus_s.max())
    return zip(*rc_ladder(exponent, *ends.tolist()), strict=True)


def sustained_share(tau_s: Floats) -> Floats:
    """Returns the weight with which an RC pair uses the factor `sustained` instead of its arc's.

    Spectra say little about the slowest pairs, and a short pulse must not determine how they
    respond to an hour of load.
    """
    return tau_s / (tau_s + SUSTAINED_S)


class Correction(Schema):
    """Factors on the resistances for large and long currents, which spectra cannot show."""

    soc: tuple[Number, ...] = Field(min_length=1)
    current_A: tuple[Number, ...] = Field(min_length=1)
    series: Grid | None = None
    """The factor on Rs. Like the next three, it has a row over `soc` for each of `current_A`."""
    arc1: Grid
    arc2: Grid
    sustained: Grid
    voltage: tuple[Table, ...] = ()
    """For information: what factors, diffusion and heating add to an 18 s pulse of each current."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if any(a >= b for axis in (self.soc, self.current_A) for a, b in pairwise(axis)):
            raise ValueError("soc and current_A must rise")
        for name in FACTORS:
            rows = getattr(self, name)
            if rows is not None and [*map(len, rows)] != [len(self.soc)] * len(self.current_A):
                raise ValueError(f"{name} needs a row over soc for each of current_A")
        if [each.unit for each in self.voltage] not in ([], ["V"] * len(self.current_A)):
            raise ValueError("voltage needs a table in V for each of current_A")
        return self

    def at(self, name: str, soc: Floats, current_A: Floats) -> Floats:
        """Interpolates the named factor bilinearly. Beyond the knots it holds its last value."""
        if (rows := getattr(self, name)) is None:
            return np.ones(len(soc))
        place = np.interp(current_A, self.current_A, np.arange(len(rows)))
        shares = ((1 - np.abs(place - number)).clip(0) for number in range(len(rows)))
        parts = zip(shares, rows, strict=True)
        return np.asarray(sum(s * np.interp(soc, self.soc, row) for s, row in parts if s.any()))


class Capacities(Schema):
    """For information: the model's capacity at constant currents, up to a voltage limit."""

    current_A: tuple[Positive, ...] = Field(min_length=1)
    voltage_range_V: tuple[Number, Number]
    discharge: tuple[Parameter, ...]
    """The charge that a discharge from full delivers, for each current."""
    charge: tuple[Parameter, ...]
    """The charge accepted at each current, starting where the slowest discharge ends."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        for name in ("discharge", "charge"):
            if [each.unit for each in getattr(self, name)] != ["Ah"] * len(self.current_A):
                raise ValueError(f"{name} needs a number in Ah for each of current_A")
        return self


class HybridIsotherm(Isotherm):
    """A hybrid model's numbers at one additional temperature."""

    correction: Correction | None = None
    capacities: Capacities | None = None


class Hybrid(Thevenin):
    """An equivalent circuit with two ZARC arcs, fitted to pulses with or without spectra.

    The OCV, effects and temperatures are handled as in `Thevenin`. An arc's constant-phase element
    has Q = tau^N / R.
    """

    model: Literal["hybrid"] = "hybrid"  # type: ignore[assignment]
    correction: Correction | None = None
    capacities: Capacities | None = None
    other_temperatures: tuple[HybridIsotherm, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_numbers("", self, _SHARED)
        self._check_temperatures()
        for index, other in enumerate(self.other_temperatures):
            _check_numbers(f"other_temperatures.{index}.", other, {})
        for arc in ARCS:
            if self.parameters[f"N{arc}"].value > 1:
                raise ValueError(f"parameters.N{arc} must not be above 1")
        return self

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return self.tables["Rs"].at(soc)

    def uncorrected(self) -> Self:
        """Returns a copy without the correction factors, diffusion and self-heating."""

        def bare(each: Hybrid | HybridIsotherm) -> dict[str, object]:
            kept = {
                name: x for name, x in each.parameters.items() if name not in CORRECTION_PARAMETERS
            }
            return {"parameters": kept, "correction": None, "capacities": None}

        others = tuple(each.model_copy(update=bare(each)) for each in self.other_temperatures)
        return self.model_copy(update=bare(self) | {"other_temperatures": others})

    def _factor(
        self, name: str, soc: Floats, degC: Floats | float | None, current_A: Floats
    ) -> Floats:
        factor = np.ones(len(soc))
        for share, each in self._isotherm_weights(degC, 0.0):
            assert isinstance(each, Hybrid | HybridIsotherm)
            if each.correction:
                factor *= each.correction.at(name, soc, current_A) ** share
        return factor

    def _series_ohm(self, soc: Floats, degC: Floats | float | None, current_A: Floats) -> Floats:
        return self._evaluate("Rs", soc, degC) * self._factor("series", soc, degC, current_A)

    def _pairs(
        self, soc: Floats, degC: Floats | float | None, current_A: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yields the resistance and the time constant of each RC pair in both ladders."""
        sustained = self._factor("sustained", soc, degC, current_A)
        for arc in ARCS:
            ohm, tau_s = (self._evaluate(f"{name}{arc}", soc, degC) for name in ("R", "tau"))
            own = self._factor(f"arc{arc}", soc, degC, current_A)
            taus_s = np.concatenate([x.tables[f"tau{arc}"].values for x in self._isotherms()])
            for r_fraction, tau_ratio in arc_ladder(self.parameters[f"N{arc}"].value, taus_s):
                slow = sustained_share(tau_ratio * tau_s)
                yield r_fraction * ohm * (own + slow * (sustained - own)), tau_ratio * tau_s

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        soc, degC, current_A = trajectory.soc, trajectory.temperature_degC, trajectory.current_A
        at = self._effect_values(soc, degC)
        voltage_V = self._series_ohm(soc, degC, current_A) * current_A
        for number, (ohm, tau_s) in enumerate(self._pairs(trajectory.middle_soc, degC, current_A)):
            voltage_V += trajectory.follow(f"v{number}", ohm * current_A, tau_s)
        voltage_V *= self._self_heating_factor(trajectory, at)
        return voltage_V + self._hysteresis_V(trajectory, at) + self._surface_ocv_V(trajectory, at)

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        degC, one_c_A = temperature_degC, np.full(len(soc), -self.capacity_Ah)
        heating_factor = 1 / (1 + self._effect_values(soc, degC).get("heating_gain", 0.0))
        pairs = [(heating_factor * ohm, tau_s) for ohm, tau_s in self._pairs(soc, degC, one_c_A)]
        series_ohm = heating_factor * self._series_ohm(soc, degC, one_c_A)
        return self._complete_circuit(soc, degC, series_ohm, pairs, ("Rs", "R1", "R2"))

    def _omissions(self, degC: float | None) -> Iterator[str]:
        if self.correction:
            yield "the dependence on current (the correction): resistances are those at 1C"
        yield from super()._omissions(degC)


def _check_numbers(where: str, numbers: Hybrid | HybridIsotherm, shared: dict[str, str]) -> None:
    tables, parameters = numbers.tables, numbers.parameters
    optional = ("hysteresis", *_BRANCHES)
    check_units(f"{where}tables", tables, _TABLES | dict.fromkeys(optional, "V"), optional)
    units = CORRECTION_PARAMETERS | effects.EFFECTS["hysteresis"]
    check_units(f"{where}parameters", parameters, shared | units, ("L", *units))
    for name, table in tables.items():
        low, high = _TAU_RANGE_S if table.unit == "s" else (0.0, math.inf)
        if name not in _BRANCHES and not np.all((low <= table.values) & (table.values <= high)):
            wanted = f"times from {low:g} to {high:g} s" if low else "positive numbers"
            raise ValueError(f"{where}tables.{name} must hold {wanted}")
    check_effect_parameters(where, numbers)
    for name in sorted(_BRANCHES.keys() & tables.keys()):
        soc, gap = tables[name].soc, tables.get("hysteresis")
        branch_V = tables["ocv"].at(soc) + _BRANCHES[name] * (gap.at(soc) if gap else 0.0)
        if not np.allclose(tables[name].values, branch_V, rtol=1e-4, atol=1e-4):
            raise ValueError(
                f"{where}tables.{name} does not follow from ocv and hysteresis; make them agree "
                f"or remove {name}"
            )
