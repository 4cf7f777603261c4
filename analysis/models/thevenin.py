"""The Thevenin model: `V = OCV + R0 i + sum of v_k`, with `dv_k/dt = (R_k i - v_k) / tau_k`."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.data.arrays import Floats
from analysis.models.core import effects
from analysis.models.core.base import Model
from analysis.models.core.integrator import State, Trajectory
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.core.parameters import Parameter, Table, check_positive, check_units
from drivers.schema import Schema
from drivers.specs.daq_spec import KELVIN

MAX_RC_PAIRS = 3
MAX_EXTRAPOLATION_K = 10.0  # how far Arrhenius' law is continued past the outermost isotherms
MIN_FRACTION_OF_NEIGHBOUR = 0.05

_EFFECT_UNITS = {name: unit for units in effects.EFFECTS.values() for name, unit in units.items()}
_TINY = 1e-12
_OCV_SLOPE_STEP_SOC = 0.0125
_TEMPERATURE_TOLERANCE_K = 5.0

Temperature = Annotated[float, Field(strict=True, gt=-KELVIN)]


def table_units(pairs: int) -> dict[str, str]:
    """Returns the unit of each table that a model with this many RC pairs can have."""
    units = {"ocv": "V", "R0": "ohm"}
    for pair in range(1, pairs + 1):
        units |= {f"R{pair}": "ohm", f"C{pair}": "F", f"tau{pair}": "s"}
    return units | {"hysteresis": "V"}


class Isotherm(Schema):
    """A model's tables and parameters at one additional temperature."""

    temperature_degC: Temperature
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    tables: dict[str, Table]


class Thevenin(Model):
    """An equivalent circuit of OCV, R0 and RC pairs over SOC, with optional nonlinear effects.

    Each pair is defined by its tables of R and tau. A table of C = tau / R is optional, and only
    for information.
    """

    model: Literal["thevenin"] = "thevenin"
    temperature_degC: Temperature | None = None
    """The temperature at which `tables` and `parameters`, the main set, are valid."""
    other_temperatures: tuple[Isotherm, ...] = ()

    @property
    def pairs(self) -> int:
        """The number of RC pairs."""
        return sum(name.startswith("tau") for name in self.tables)

    @property
    def effects(self) -> tuple[str, ...]:
        """The names of the effects that the model includes, such as "diffusion"."""
        names = {name for each in self._isotherms() for name in each.parameters}
        return tuple(effect for effect, units in effects.EFFECTS.items() if names & units.keys())

    @property
    def temperatures_degC(self) -> tuple[float, ...]:
        if not self.other_temperatures:
            return ()
        return tuple(each.temperature_degC or 0.0 for each in self._isotherms())

    def _isotherms(self) -> "list[Thevenin | Isotherm]":
        every: list[Thevenin | Isotherm] = [self, *self.other_temperatures]
        return sorted(every, key=lambda each: each.temperature_degC or 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_numbers("", self, max(self.pairs, 1))
        self._check_temperatures()
        for index, other in enumerate(self.other_temperatures):
            _check_numbers(f"other_temperatures.{index}.", other, self.pairs)
            if (other.parameters.keys() ^ self.parameters.keys()) - {"hysteresis_soc"}:
                raise ValueError(f"other_temperatures.{index} must have the same parameters")
        return self

    def _check_temperatures(self) -> None:
        if self.other_temperatures and self.temperature_degC is None:
            raise ValueError("temperature_degC is needed with other_temperatures")
        if len(set(self.temperatures_degC)) < len(self.temperatures_degC):
            raise ValueError("other_temperatures must all differ")

    def _isotherm_weights(
        self, degC: Floats | float | None, beyond_K: float
    ) -> "Iterator[tuple[Floats, Thevenin | Isotherm]]":
        """Yields each isotherm with its interpolation weight, which is linear in 1 / T.

        Applied to logarithms, these weights give Arrhenius' law. They extrapolate up to `beyond_K`
        past the outermost isotherms. Where the temperature is NaN, the main tables apply.
        """
        if degC is None or self.temperature_degC is None or not self.other_temperatures:
            yield np.ones(1), self
            return
        knots_degC = np.array(self.temperatures_degC)
        known_degC = np.nan_to_num(degC, nan=self.temperature_degC)
        held_degC = np.clip(known_degC, knots_degC[0] - beyond_K, knots_degC[-1] + beyond_K)
        at, knots = -1 / (np.atleast_1d(held_degC) + KELVIN), -1 / (knots_degC + KELVIN)
        left = np.clip(np.searchsorted(knots, at) - 1, 0, len(knots) - 2)
        along = (at - knots[left]) / (knots[left + 1] - knots[left])
        for index, isotherm in enumerate(self._isotherms()):
            share = (left == index) * (1 - along) + (left == index - 1) * along
            if share.any():
                yield share, isotherm

    def _evaluate(self, name: str, soc: Floats, degC: Floats | float | None) -> Floats:
        """Evaluates a table or a parameter at each SOC and temperature.

        Between isotherms, the OCV and hysteresis are interpolated directly, the rest as logarithms.
        """

        def own(each: Thevenin | Isotherm) -> Floats:
            if table := each.tables.get(name):
                return table.extended(soc) if name == "ocv" else table.at(soc)
            if name == "hysteresis":
                return np.zeros(len(soc))
            having = next(one for one in (each, *self._isotherms()) if name in one.parameters)
            return np.full(len(soc), having.parameters[name].value)

        is_voltage = name in ("ocv", "hysteresis")
        shares = list(self._isotherm_weights(degC, 0.0 if is_voltage else MAX_EXTRAPOLATION_K))
        if len(shares) == 1:
            return own(shares[0][1])
        if is_voltage:
            return np.asarray(sum(share * own(each) for share, each in shares))
        # The floor keeps a value fitted as 0 from dominating the logarithms or their extrapolation.
        values = [own(each) for _, each in shares]
        floor = np.maximum(MIN_FRACTION_OF_NEIGHBOUR * np.max(values, axis=0), _TINY)
        parts = zip(shares, values, strict=True)
        return np.asarray(np.exp(sum(s * np.log(np.maximum(v, floor)) for (s, _), v in parts)))

    def _effect_values(self, soc: Floats, degC: Floats | float | None) -> dict[str, Floats]:
        names = [name for effect in self.effects for name in effects.EFFECTS[effect]]
        return {name: self._evaluate(name, soc, degC) for name in names}

    def rested(self, soc: float) -> State:
        """Returns the state of a relaxed cell, on the hysteresis branch that its SOC implies."""
        return State(soc, {"hysteresis": float(effects.initial_hysteresis_state(soc))})

    def ocv_V(self, soc: Floats, temperature_degC: float | None = None) -> Floats:
        """Returns the OCV in V at each SOC, as `Model.ocv_V` describes.

        It is extrapolated linearly beyond its table, within physical limits. With hysteresis, a
        full cell is on the charge branch and an empty one on the discharge branch.
        """
        branch = effects.initial_hysteresis_state(soc)
        hysteresis_V = branch * self._evaluate("hysteresis", soc, temperature_degC)
        return self._limited(self._evaluate("ocv", soc, temperature_degC), soc) + hysteresis_V

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return self.tables["R0"].at(soc)

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        soc, degC = trajectory.soc, trajectory.temperature_degC
        at = self._effect_values(soc, degC)
        driving_A = trajectory.current_A * self._self_heating_factor(trajectory, at)
        voltage_V = (
            self._surface_ocv_V(trajectory, at) + self._evaluate("R0", soc, degC) * driving_A
        )
        for pair in range(1, self.pairs + 1):
            ohm, tau_s = (
                self._evaluate(f"{x}{pair}", trajectory.middle_soc, degC) for x in ("R", "tau")
            )
            input_scale_V, output_scale_V = effects.asinh_scales_V(at, is_last=pair == self.pairs)
            target_V = effects.asinh_overpotential(ohm * driving_A, input_scale_V)
            voltage_V += effects.asinh_overpotential(
                trajectory.follow(f"v{pair}", target_V, tau_s), output_scale_V
            )
        return voltage_V + self._hysteresis_V(trajectory, at)

    def _soc_per_s(self, trajectory: Trajectory) -> Floats:
        return trajectory.current_A / (3600 * self.capacity_Ah)

    def _surface_ocv_V(self, trajectory: Trajectory, at: dict[str, Floats]) -> Floats:
        surface = trajectory.soc
        if "diffusion_time" in at:
            surface = surface + effects.surface_soc_offset(
                trajectory.follow, self._soc_per_s(trajectory), at["diffusion_time"]
            )
        ocv_V = self._evaluate("ocv", surface, trajectory.temperature_degC)
        return self._limited(ocv_V, trajectory.counted_soc)

    def _self_heating_factor(self, trajectory: Trajectory, at: dict[str, Floats]) -> Floats | float:
        """Returns the factor by which self-heating lowers the resistances."""
        if "heating_gain" not in at:
            return 1.0
        heating = (at["heating_gain"], at["heating_time"])
        return effects.self_heating_factor(trajectory.follow, self._soc_per_s(trajectory), *heating)

    def _hysteresis_V(self, trajectory: Trajectory, at: dict[str, Floats]) -> Floats | float:
        if "hysteresis_soc" not in at:
            return 0.0
        tau_s = effects.hysteresis_time_s(self._soc_per_s(trajectory), at["hysteresis_soc"])
        branch = trajectory.follow("hysteresis", np.sign(trajectory.current_A), tau_s)
        return branch * self._evaluate("hysteresis", trajectory.soc, trajectory.temperature_degC)

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        degC, one_c_A = temperature_degC, self.capacity_Ah
        at = self._effect_values(soc, degC)
        heating_factor = 1 / (1 + at.get("heating_gain", 0.0))
        pairs = []
        for pair in range(1, self.pairs + 1):
            settled_V = self._evaluate(f"R{pair}", soc, degC) * heating_factor * one_c_A
            for scale_V in effects.asinh_scales_V(at, is_last=pair == self.pairs):
                settled_V = effects.asinh_overpotential(settled_V, scale_V)
            pairs.append((settled_V / one_c_A, self._evaluate(f"tau{pair}", soc, degC)))
        resistances = [f"R{pair}" for pair in range(self.pairs + 1)]
        return self._complete_circuit(
            soc, degC, self._evaluate("R0", soc, degC) * heating_factor, pairs, resistances
        )

    def _complete_circuit(
        self,
        soc: Floats,
        degC: float | None,
        series_ohm: Floats,
        pairs: list[tuple[Floats, Floats]],
        resistances: Sequence[str],
    ) -> LinearEcm:
        """Completes a linear circuit with the OCV, diffusion and hysteresis.

        `resistances` names the tables from whose sum the Arrhenius factor is fitted.
        """
        at = self._effect_values(soc, degC)
        if "diffusion_time" in at:
            above_V, below_V = (
                self._evaluate("ocv", soc + x, degC)
                for x in (_OCV_SLOPE_STEP_SOC, -_OCV_SLOPE_STEP_SOC)
            )
            ohm_per_s = (above_V - below_V).clip(0) / (
                2 * _OCV_SLOPE_STEP_SOC * 3600 * self.capacity_Ah
            )
            modes = effects.diffusion_modes(at["diffusion_time"])
            pairs = pairs + [(ohm_per_s * gain_s, np.asarray(tau_s)) for gain_s, tau_s in modes]
        has_hysteresis = "hysteresis_soc" in at
        return LinearEcm(
            soc,
            self._limited(self._evaluate("ocv", soc, degC), soc),
            series_ohm,
            tuple(pairs),
            self._evaluate("hysteresis", soc, degC).clip(0) if has_hysteresis else None,
            float(at["hysteresis_soc"][0]) if has_hysteresis else None,
            self._activation_K(resistances),
            tuple(self._omissions(degC)),
        )

    def _activation_K(self, names: Sequence[str]) -> float:
        if not self.other_temperatures:
            return 0.0
        ohm = [sum(float(x.tables[name].at(0.5)) for name in names) for x in self._isotherms()]
        per_K = 1 / (np.array(self.temperatures_degC) + KELVIN)
        return max(float(np.polyfit(per_K, np.log(np.maximum(ohm, _TINY)), 1)[0]), 0.0)

    def _omissions(self, degC: float | None) -> Iterator[str]:
        if nonlinear := [x for x in self.effects if x in ("kinetics", "saturation", "heating")]:
            yield f"the dependence on current ({', '.join(nonlinear)}): resistances are those at 1C"
        if "diffusion" in self.effects:
            yield "diffusion as such: three more RC pairs stand for it"
        own = self.temperature_degC
        if self.other_temperatures:
            yield "the tables over temperature: one Arrhenius factor stands for them"
        elif degC is not None and own is not None and abs(own - degC) > _TEMPERATURE_TOLERANCE_K:
            yield f"the temperature of the fit: its tables of {own:.0f} degC hold at any other"


def _check_numbers(where: str, numbers: Thevenin | Isotherm, pairs: int) -> None:
    tables, units = numbers.tables, table_units(pairs)
    optional = ("hysteresis", *(name for name, unit in units.items() if unit == "F"))
    check_units(f"{where}tables", tables, units, optional)
    check_units(f"{where}parameters", numbers.parameters, _EFFECT_UNITS, tuple(_EFFECT_UNITS))
    check_tables(where, tables, pairs)
    check_effect_parameters(where, numbers)


def check_effect_parameters(where: str, numbers: Thevenin | Isotherm) -> None:
    """Raises ValueError if a parameter is not positive, or an effect lacks one of its numbers."""
    check_positive(f"{where}parameters", numbers.parameters)
    for together in ({"heating_gain", "heating_time"}, {"hysteresis", "hysteresis_soc"}):
        if len(together & (numbers.tables.keys() | numbers.parameters.keys())) == 1:
            raise ValueError(f"{where}{' and '.join(sorted(together))} need each other")


def check_tables(where: str, tables: dict[str, Table], pairs: int) -> None:
    """Raises ValueError if a table is not positive, or a pair's C is not its tau / R."""
    for name, table in tables.items():
        is_valid = table.values > 0 if table.unit == "s" else table.values >= 0
        if table.unit != "F" and not is_valid.all():
            raise ValueError(f"{where}tables.{name} must hold positive numbers")
    for pair in range(1, pairs + 1):
        if (farads := tables.get(f"C{pair}")) is not None:
            product_s = farads.values * tables[f"R{pair}"].at(farads.soc)
            if (np.abs(product_s / tables[f"tau{pair}"].at(farads.soc) - 1) > 0.01).any():
                raise ValueError(
                    f"{where}tables.C{pair} is not tau{pair} / R{pair}; make them agree or "
                    f"remove C{pair}"
                )
