"""The hybrid model: `V = OCV + Rs i` and two ZARCs, each as a ladder of RC pairs."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.arrays import Floats
from analysis.impedance.ladder import ladder
from analysis.models import effects
from analysis.models.course import Course
from analysis.models.tables import check_units
from analysis.models.thevenin import Isotherm, Thevenin
from analysis.models.twin import Circuit
from drivers.schema import Number, Positive, Schema

ARCS = (1, 2)
BAND_HZ = (1e-4, 10.0)
"""Where a ladder matches its ZARC: from rests of hours to rows of 0.1 s."""

FACTORS = ("arc1", "arc2", "sustained")

_SUSTAINED_S = 30.0
_TABLES = {"ocv": "V", "Rs": "ohm", "R1": "ohm", "tau1": "s", "R2": "ohm", "tau2": "s"}
_SHARED = {"L": "H", "N1": "1", "N2": "1"}
_TAU_RANGE_S = (1e-7, 1e6)

Grid = tuple[tuple[Positive, ...], ...]


def ladder_over(exponent: float, taus_s: Floats) -> Iterator[tuple[float, float]]:
    """For a ZARC of any of these time constants: each pair's share of R, and its factor on tau."""
    ends = 2 * math.pi * np.array(BAND_HZ) * (taus_s.min(), taus_s.max())
    return zip(*ladder(exponent, *ends.tolist()), strict=True)


def sustained_share(tau_s: Floats) -> Floats:
    """How far a pair follows the factor `sustained`, in place of its arc's.

    Spectra see little of the slowest pairs, and a short pulse must not set what they do in an hour.
    """
    return tau_s / (tau_s + _SUSTAINED_S)


class Correction(Schema):
    """What spectra cannot show: factors on the pairs' resistance under large and long currents."""

    soc: tuple[Number, ...] = Field(min_length=1)
    current_A: tuple[Number, ...] = Field(min_length=1)
    arc1: Grid
    """A row over `soc` for each of `current_A`, as in the other two."""
    arc2: Grid
    sustained: Grid

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if any(a >= b for axis in (self.soc, self.current_A) for a, b in pairwise(axis)):
            raise ValueError("soc and current_A must rise")
        for name in FACTORS:
            if [len(row) for row in getattr(self, name)] != [len(self.soc)] * len(self.current_A):
                raise ValueError(f"{name} needs a row over soc for each of current_A")
        return self

    def at(self, name: str, soc: Floats, current_A: Floats) -> Floats:
        """Linear between the knots, and level beyond them."""
        rows = getattr(self, name)
        place = np.interp(current_A, self.current_A, np.arange(len(rows)))
        shares = ((1 - np.abs(place - number)).clip(0) for number in range(len(rows)))
        parts = zip(shares, rows, strict=True)
        return np.asarray(sum(s * np.interp(soc, self.soc, row) for s, row in parts if s.any()))


class HybridIsotherm(Isotherm):
    correction: Correction | None = None


class Hybrid(Thevenin):
    """Its OCV, hysteresis and temperatures are a Thevenin model's. An arc's Q is tau^N / R."""

    model: Literal["hybrid"] = "hybrid"  # type: ignore[assignment]
    correction: Correction | None = None
    other_temperatures: tuple[HybridIsotherm, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_numbers("", self, _SHARED)
        if self.other_temperatures and self.temperature_degC is None:
            raise ValueError("temperature_degC is needed with other_temperatures")
        if len(set(self.temperatures_degC)) < len(self.temperatures_degC):
            raise ValueError("other_temperatures must all differ")
        for index, other in enumerate(self.other_temperatures):
            _check_numbers(f"other_temperatures.{index}.", other, {})
        for arc in ARCS:
            if self.parameters[f"N{arc}"].value > 1:
                raise ValueError(f"parameters.N{arc} must not be above 1")
        return self

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return self.tables["Rs"].at(soc)

    def _pairs(
        self, soc: Floats, degC: Floats | float | None, current_A: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each one's R and tau."""
        factors = {name: np.ones(len(soc)) for name in FACTORS}
        for share, each in self._shares(degC, 0.0):
            assert isinstance(each, Hybrid | HybridIsotherm)
            if correction := each.correction:
                for name in FACTORS:
                    factors[name] *= correction.at(name, soc, current_A) ** share
        for arc in ARCS:
            ohm, tau_s = (self._at(f"{name}{arc}", soc, degC) for name in ("R", "tau"))
            own_ohm, sustained_ohm = ohm * factors[f"arc{arc}"], ohm * factors["sustained"]
            taus_s = np.concatenate([x.tables[f"tau{arc}"].values for x in self._isotherms()])
            for part, stretch in ladder_over(self.parameters[f"N{arc}"].value, taus_s):
                slow = sustained_share(stretch * tau_s)
                yield part * (own_ohm + slow * (sustained_ohm - own_ohm)), stretch * tau_s

    def _voltage_V(self, course: Course) -> Floats:
        soc, degC, current_A = course.soc, course.temperature_degC, course.current_A
        voltage_V = self._at("ocv", soc, degC) + self._at("Rs", soc, degC) * current_A
        for number, (ohm, tau_s) in enumerate(self._pairs(course.middle_soc, degC, current_A)):
            voltage_V += course.follow(f"v{number}", ohm * current_A, tau_s)
        if "hysteresis" in self.effects:
            soc_per_s = current_A / (3600 * self.capacity_Ah)
            tau_s = effects.hysteresis_time_s(soc_per_s, self._at("hysteresis_soc", soc, degC))
            branch = course.follow("hysteresis", np.sign(current_A), tau_s)
            voltage_V += branch * self._at("hysteresis", soc, degC)
        return voltage_V

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> Circuit:
        degC, has_gap = temperature_degC, "hysteresis" in self.effects
        bent = ["the dependence on current (the correction): resistances are those at 1C"]
        return Circuit(
            soc,
            self._at("ocv", soc, degC),
            self._at("Rs", soc, degC),
            tuple(self._pairs(soc, degC, np.full(len(soc), -self.capacity_Ah))),
            self._at("hysteresis", soc, degC).clip(0) if has_gap else None,
            float(self._at("hysteresis_soc", soc, degC)[0]) if has_gap else None,
            self._activation_K(("Rs", "R1", "R2")),
            (*bent * bool(self.correction), *self._omitted(degC)),
        )


def _check_numbers(where: str, numbers: Hybrid | HybridIsotherm, shared: dict[str, str]) -> None:
    tables, parameters = numbers.tables, numbers.parameters
    check_units(f"{where}tables", tables, _TABLES | {"hysteresis": "V"}, ("hysteresis",))
    units = shared | {"hysteresis_soc": "1"}
    check_units(f"{where}parameters", parameters, units, ("L", "hysteresis_soc"))
    for name, table in tables.items():
        low, high = _TAU_RANGE_S if table.unit == "s" else (0.0, math.inf)
        if not np.all((low <= table.values) & (table.values <= high)):
            wanted = f"times from {low:g} to {high:g} s" if low else "positive numbers"
            raise ValueError(f"{where}tables.{name} must hold {wanted}")
    for name, parameter in parameters.items():
        if parameter.value <= 0:
            raise ValueError(f"{where}parameters.{name} must be positive")
    if ("hysteresis" in tables) != ("hysteresis_soc" in parameters):
        raise ValueError(f"{where}hysteresis and hysteresis_soc need each other")
