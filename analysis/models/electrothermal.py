"""The electro-thermal circuit: one Thevenin model for all temperatures, which heats itself.

With current `i`, the SOC `s` by coulomb counting, and `lag(x, tau)` a first-order lag of `x`:

    mean    = 1 - (1 - s) / capacity_factor(ambient)
    surface = mean + the modes of diffusion in a sphere, with diffusion_time(mean, T)
    v_k     = lag(K_k asinh(R_k(surface, T) i / K_k), tau_k(surface, T))
    V       = ocv(surface) + entropic(mean) (T - T_ref) + h hysteresis(mean) + R0(surface, T) i
              + the sum of v_k, of which the last is K asinh(v / K), with K the saturation_voltage
    q       = lag(i (V - ocv(mean)), core_time)
    T       = ambient + lag(surface_resistance q, surface_time) + core_resistance q

`T` is the core's temperature, and its first two terms are the cell's surface temperature. If that
is measured, it takes their place. All tables hold their value beyond their knots.
"""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from analysis.data.arrays import Floats
from analysis.models.core import effects
from analysis.models.core.effects import ARRHENIUS_RANGE_DEGC, GAS_CONSTANT_J_PER_MOL_K, coldness
from analysis.models.core.first_order_lag import follow_intervals
from analysis.models.core.integrator import LoadRows, State, Trajectory
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.core.parameters import Table, check_positive, check_units
from analysis.models.thevenin import Temperature, Thevenin, check_tables, table_units
from drivers.specs.daq_spec import KELVIN

PLATEAU_K = 2.0
"""A capacity factor holds this far to either side of its temperature, and is linear between."""
ROOM_DEGC = 25.0
COLD_DEGC = 15.0
"""Below this, pulses alone predict a sustained load poorly."""

_THERMAL_UNITS = {
    "core_resistance": "K/W",
    "core_time": "s",
    "surface_resistance": "K/W",
    "surface_time": "s",
}
_MAX_ITERATIONS = 60
# A held voltage or power is solved by finite differences of short blocks, which need more digits.
_SHORT_BLOCK, _FINE_TOLERANCE_K, _TOLERANCE_K = 4096, 1e-7, 0.003


def plateaus(levels_degC: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Returns the knots in degC and the values of a table that is level around each temperature."""
    return np.add.outer(levels_degC, [-PLATEAU_K, PLATEAU_K]).ravel(), np.repeat(values, 2)


class _CellState(NamedTuple):
    """The quantities from which the terminal voltage follows, in each substep."""

    mean_soc: Floats
    surface_soc: Floats
    core_degC: Floats
    branch: Floats
    pairs_V: list[Floats]


class Electrothermal(Thevenin):
    """A Thevenin model with Arrhenius' law, kinetics, diffusion, hysteresis and self-heating.

    `tables` hold at `temperature_degC`. At another temperature a table X is multiplied by
    `exp(activation_X z / (1000 R) + curvature_X z^2)`, where z is `coldness`. Each of
    `other_temperatures` gives a `capacity_factor`. Its tables follow from the main ones, and are
    only for information.
    """

    format_version: ClassVar[int] = 2
    # Its resistances follow the surface's SOC, which in the cold moves far faster than the mean.
    _TRANSIENT_SUBSTEP_SOC: ClassVar[float] = 0.0001

    form: Literal["electrothermal"] = "electrothermal"
    pulses_only_degC: tuple[Temperature, ...] = ()
    """The test temperatures at which the fitted data held no sustained load."""

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(effects.EFFECTS)

    @property
    def depends_on_temperature(self) -> bool:
        return self.temperature_degC is not None

    @property
    def reference_degC(self) -> float:
        """The temperature of the main tables. One that the data did not state counts as 25 degC."""
        return ROOM_DEGC if self.temperature_degC is None else self.temperature_degC

    @property
    def activated(self) -> list[str]:
        """The names of the tables that follow Arrhenius' law."""
        pairs = [f"{x}{pair}" for pair in range(1, self.pairs + 1) for x in ("R", "tau")]
        return ["R0", *pairs, "diffusion_time"]

    def value(self, name: str) -> float:
        """Returns a parameter's value, or 0 for an optional one that the model lacks."""
        return self.parameters[name].value if name in self.parameters else 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        pairs = max(self.pairs, 1)
        units = table_units(pairs) | {"diffusion_time": "s", "entropic": "V/K"}
        capacitances = tuple(name for name, unit in units.items() if unit == "F")
        check_units("tables", self.tables, units, ("entropic", *capacitances))
        check_tables("", {n: x for n, x in self.tables.items() if n != "entropic"}, pairs)
        if "entropic" in self.tables and not np.isfinite(self.tables["entropic"].values).all():
            raise ValueError("tables.entropic must hold numbers")
        needed = {"saturation_voltage": "V", "hysteresis_soc": "1"} | _THERMAL_UNITS
        kinetics = {f"kinetic_voltage{pair}": "V" for pair in range(1, pairs + 1)}
        laws = {f"activation_{name}": "J/mol" for name in self.activated}
        laws |= {f"curvature_{name}": "1" for name in self.activated}
        check_units("parameters", self.parameters, needed | kinetics | laws, (*kinetics, *laws))
        for name in self.parameters.keys() - laws.keys():
            if self.value(name) < 0 or (self.value(name) == 0 and "resistance" not in name):
                raise ValueError(f"parameters.{name} must be positive")
        self._check_temperatures()
        self._check_isotherms()
        return self

    def _check_isotherms(self) -> None:
        if (np.diff(self.temperatures_degC) <= 2 * PLATEAU_K).any():
            raise ValueError(f"other_temperatures must be over {2 * PLATEAU_K:g} K apart")
        for index, other in enumerate(self.other_temperatures):
            where = f"other_temperatures.{index}."
            check_units(f"{where}parameters", other.parameters, {"capacity_factor": "1"})
            check_positive(f"{where}parameters", other.parameters)
            derived = self.tables_at(other.temperature_degC)
            for name, table in other.tables.items():
                if name not in derived or not np.allclose(
                    table.values, derived[name].at(table.soc), 0.01, 1e-12, equal_nan=True
                ):
                    raise ValueError(
                        f"{where}tables.{name} does not follow from the main tables; make them "
                        "agree or remove it"
                    )

    def tables_at(self, degC: float) -> dict[str, Table]:
        """Returns the tables of a cell that is held at this temperature."""
        factor, found = float(self.capacity_factor(degC)), {}
        for name, table in self.tables.items():
            if name != "entropic":
                soc = (1 - (1 - table.soc) * factor).round(8)
                if table.unit != "F":
                    found[name] = Table.of(table.unit, soc, self._evaluate(name, soc, degC))
                elif (ohm := self._evaluate(f"R{name[1:]}", soc, degC)).all():
                    tau_s = self._evaluate(f"tau{name[1:]}", soc, degC)
                    found[name] = Table.of("F", soc, tau_s / ohm)
        return found

    def capacity_factors(self) -> tuple[Floats, Floats]:
        """Returns the knots in degC and the values of the capacity factor's table."""
        factors = {self.reference_degC: 1.0} | {
            each.temperature_degC: each.parameters["capacity_factor"].value
            for each in self.other_temperatures
        }
        levels_degC, values = np.array(sorted(factors.items())).T
        return plateaus(levels_degC, values)

    def capacity_factor(self, ambient_degC: Floats | float) -> Floats:
        """Returns the capacity at this ambient temperature, over that of the main tables."""
        return np.asarray(np.interp(ambient_degC, *self.capacity_factors()))

    def _ocv_limits(self) -> None:
        """There are none, since the OCV table holds its value beyond its knots."""

    def _known_degC(self, degC: Floats | float | None) -> Floats | float:
        """Returns the temperature that applies: the reference, unless it and `degC` are known."""
        if degC is None or self.temperature_degC is None:
            return self.reference_degC
        return np.nan_to_num(degC, nan=self.reference_degC)

    def _arrhenius(self, name: str, soc: Floats, cold: Floats) -> Floats:
        slope = self.value(f"activation_{name}") / (1000 * GAS_CONSTANT_J_PER_MOL_K)
        exponent = (slope + self.value(f"curvature_{name}") * cold) * cold
        return np.asarray(self.tables[name].at(soc) * np.exp(exponent))

    def _entropic_V(self, soc: Floats, degC: Floats | float) -> Floats | float:
        if "entropic" not in self.tables:
            return 0.0
        held_degC = np.clip(degC, *ARRHENIUS_RANGE_DEGC)
        return np.asarray(self.tables["entropic"].at(soc) * (held_degC - self.reference_degC))

    def _evaluate(self, name: str, soc: Floats, degC: Floats | float | None) -> Floats:
        """Evaluates a table or a parameter for a rested cell, at each SOC and temperature."""
        if name in self.parameters:
            return np.full(len(soc), self.value(name))
        degC = self._known_degC(degC)
        soc = 1 - (1 - soc) / self.capacity_factor(degC)
        values = self._arrhenius(name, soc, coldness(degC, self.reference_degC))
        return values + self._entropic_V(soc, degC) if name == "ocv" else values

    def _effect_values(self, soc: Floats, degC: Floats | float | None) -> dict[str, Floats]:
        return {x: self._evaluate(x, soc, degC) for x in ("diffusion_time", "hysteresis_soc")}

    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        """Solves for heat and temperature together, by fixed-point (Picard) iteration.

        Within a substep, the parameters and the heat are those of its mean state, except that a
        fast pair takes its resistance nearer to the end.
        """
        current_A, given_degC = trajectory.current_A, self._known_degC(trajectory.temperature_degC)
        is_surface = trajectory.is_surface and self.depends_on_temperature
        rate = trajectory.moved_soc_per_s
        branch_s = effects.hysteresis_time_s(rate, self.value("hysteresis_soc"))
        branch = trajectory.follow_with_mean("hysteresis", np.sign(rate), branch_s)
        soc = np.array([trajectory.soc, trajectory.middle_soc])
        tolerance_K = _FINE_TOLERANCE_K if len(current_A) <= _SHORT_BLOCK else _TOLERANCE_K
        heat_W, before_degC, before_K = np.zeros(len(current_A)), None, np.inf
        for _ in range(_MAX_ITERATIONS):
            flow_W = trajectory.follow_with_mean("heat", heat_W, self.value("core_time"))
            rise_K = trajectory.follow_with_mean(
                "surface", self.value("surface_resistance") * flow_W[1], self.value("surface_time")
            )
            ambient_degC = given_degC - rise_K * is_surface
            core_degC = ambient_degC + rise_K + self.value("core_resistance") * flow_W
            change_K = np.inf if before_degC is None else np.abs(core_degC - before_degC).max()
            if change_K < tolerance_K:
                break
            mean_soc = 1 - (1 - soc) / self.capacity_factor(ambient_degC)
            sampled, during = self._polarize(trajectory, mean_soc, core_degC, branch)
            lost_V = self._terminal_V(during, current_A) - self.tables["ocv"].at(during.mean_soc)
            # Warmth lowers the heat, so the iteration can oscillate. It is then damped by half.
            share = 0.5 if change_K > 0.5 * before_K else 1.0
            heat_W += share * (current_A * lost_V - heat_W)
            before_degC, before_K = core_degC, change_K
        return self._terminal_V(sampled, current_A)

    def _polarize(
        self, trajectory: Trajectory, mean_soc: Floats, core_degC: Floats, branch: Floats
    ) -> tuple[_CellState, _CellState]:
        """Integrates diffusion and the RC pairs. Returns the sampled state and the mean state.

        Each argument has a row for each of those two.
        """
        cold, surface = coldness(core_degC, self.reference_degC), mean_soc
        diffusion_s = self._arrhenius("diffusion_time", mean_soc[1], cold[1])
        for number, (gain_s, tau_s) in enumerate(effects.diffusion_modes(diffusion_s)):
            target = gain_s * self._soc_per_s(trajectory)
            surface = surface + trajectory.follow_with_mean(f"diffusion{number}", target, tau_s)
        pairs_V = []
        for pair in range(1, self.pairs + 1):
            tau_s = self._arrhenius(f"tau{pair}", surface[1], cold[1])
            late = trajectory.weight_of_end(tau_s)
            ohm = self._arrhenius(
                f"R{pair}", *(x[1] + late * (x[0] - x[1]) for x in (surface, cold))
            )
            target_V = self._kinetic_V(pair, ohm * trajectory.current_A)
            pairs_V.append(trajectory.follow_with_mean(f"v{pair}", target_V, tau_s))
        sampled, during = (
            _CellState(mean_soc[n], surface[n], core_degC[n], branch[n], [v[n] for v in pairs_V])
            for n in (0, 1)
        )
        return sampled, during

    def _kinetic_V(self, pair: int, iR_V: Floats) -> Floats:
        return effects.asinh_overpotential(iR_V, self.value(f"kinetic_voltage{pair}") or None)

    def _terminal_V(self, at: _CellState, current_A: Floats) -> Floats:
        cold = coldness(at.core_degC, self.reference_degC)
        voltage_V = (
            self.tables["ocv"].at(at.surface_soc)
            + self._entropic_V(at.mean_soc, at.core_degC)
            + at.branch * self.tables["hysteresis"].at(at.mean_soc)
            + self._arrhenius("R0", at.surface_soc, cold) * current_A
            + sum(at.pairs_V[:-1])
            + effects.asinh_overpotential(at.pairs_V[-1], self.value("saturation_voltage"))
        )
        return np.asarray(np.maximum(voltage_V, 0.0))

    def temperatures(
        self, start: State, rows: LoadRows, voltage_V: Floats, soc: Floats
    ) -> tuple[Floats, Floats]:
        """Returns the temperatures of the surface and of the core that go with a prediction.

        Args:
            start: The state before the first row.
            rows: The load that drove the model.
            voltage_V: The predicted voltage in each row.
            soc: The SOC in each row.

        Returns:
            Two arrays in degC.
        """
        given_degC = self._known_degC(rows.temperature_degC)
        ocv_V = self.tables["ocv"].at(1 - (1 - soc) / self.capacity_factor(given_degC))
        heat_W, span_s = rows.current_A * (voltage_V - ocv_V), rows.interval_s
        flow_W, rise_K = (start.lags.get(name, 0.0) for name in ("heat", "surface"))
        mean_W, flows_W = follow_intervals(span_s, heat_W, self.value("core_time"), flow_W)
        target_K = self.value("surface_resistance") * mean_W
        rises_K = follow_intervals(span_s, target_K, self.value("surface_time"), rise_K)[1]
        is_measured = rows.is_surface and self.depends_on_temperature
        surface_degC = given_degC + rises_K * (not is_measured)
        return surface_degC, surface_degC + self.value("core_resistance") * flows_W

    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm:
        degC, one_c_A, pairs = temperature_degC, self.capacity_Ah, []
        for pair in range(1, self.pairs + 1):
            settled_V = self._kinetic_V(pair, self._evaluate(f"R{pair}", soc, degC) * one_c_A)
            if pair == self.pairs:
                settled_V = effects.asinh_overpotential(settled_V, self.value("saturation_voltage"))
            pairs.append((settled_V / one_c_A, self._evaluate(f"tau{pair}", soc, degC)))
        resistances = [f"R{pair}" for pair in range(self.pairs + 1)]
        return self._complete_circuit(
            soc, degC, self._evaluate("R0", soc, degC), pairs, resistances
        )

    def _activation_K(self, names: Sequence[str]) -> float:
        degC = np.array(self.temperatures_degC or self.reference_degC + np.array([-5.0, 5.0]))
        half = np.full(len(degC), 0.5)
        ohm = np.sum([self._evaluate(name, half, degC) for name in names], axis=0)
        return max(float(np.polyfit(1 / (degC + KELVIN), np.log(ohm + 1e-12), 1)[0]), 0.0)

    def _omissions(self, degC: float | None) -> Iterator[str]:
        yield "the dependence on current (kinetics, saturation): resistances are those at 1C"
        yield "diffusion as such: three more RC pairs stand for it"
        yield "the fitted self-heating of the cell's core and surface"
        if self.other_temperatures:
            yield "the tables over temperature: one Arrhenius factor stands for them"
        elif self.depends_on_temperature:
            yield "each element's own dependence on temperature"
