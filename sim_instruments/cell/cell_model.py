"""The simulated cell: tables over SOC, RC pairs, hysteresis and a lumped temperature."""

from dataclasses import dataclass
from math import asinh, copysign, exp
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.sampler import Floats
from drivers.schema import NonNegative, Number, Positive, Schema
from drivers.specs.daq_spec import KELVIN
from sequences.planning.cell_limits import Cell
from sim_instruments.cell.ageing import Ageing, AgeingRates, CellAge

# Past either end of its table a cell's voltage runs away, which is what trips a careless test.
_BEYOND_V_PER_SOC = 10.0
_BEYOND_SOC = 0.2
_LARGEST_DECAY = 600.0
_HEAT_CAPACITY_J_PER_K_AH = 15.0
_COOLING_TIME_S = 150.0
_AIR_TIME_S = 240.0

Table = Annotated[tuple[Positive, ...], Field(min_length=1)]


class RcPair(Schema):
    """The resistance and capacitance of one parallel RC pair, as tables over SOC."""

    r_ohm: Table
    c_F: Table


class CellTables(AgeingRates):
    """The `[simulation]` table of a cell file. A list has one value, or one for each `soc`."""

    soc: Annotated[tuple[Number, ...], Field(min_length=2)]
    ocv_V: Table
    r0_ohm: Table
    rc: tuple[RcPair, ...] = ()
    hysteresis_V: Annotated[tuple[NonNegative, ...], Field(min_length=1)] = (0.0,)
    """Half the gap between the OCV after charging and after discharging."""
    hysteresis_soc: Positive = 0.01
    """The change of SOC over which the OCV moves 63 % of the way to the other branch."""
    capacity_Ah: Positive | None = None
    """The true capacity, if it is not the nominal one."""
    activation_K: NonNegative = 0.0
    """Resistances scale with exp(activation_K / T) (Arrhenius). The tables hold at 25 degC."""
    exchange_current_A: Positive | None = None
    """Above this current the RC pairs' voltage grows less than linearly. The tables hold at 1C."""
    heat_capacity_J_per_K: Positive | None = None
    cooling_W_per_K: Positive | None = None

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        if np.any(np.diff(self.soc) <= 0) or self.soc[0] != 0 or self.soc[-1] != 1:
            raise ValueError("soc must rise from 0 to 1")
        if len(self.ocv_V) != len(self.soc) or np.any(np.diff(self.ocv_V) < 0):
            raise ValueError("ocv_V needs one value for each soc, and must not fall")
        tables = [("r0_ohm", self.r0_ohm), ("hysteresis_V", self.hysteresis_V)]
        tables += [item for pair in self.rc for item in (("r_ohm", pair.r_ohm), ("c_F", pair.c_F))]
        for name, values in tables:
            if len(values) not in (1, len(self.soc)):
                raise ValueError(f"{name} has {len(values)} values; give 1 or {len(self.soc)}")
        return self

    @staticmethod
    def generic(cell: Cell) -> "CellTables":
        """Returns plausible tables for a cell of which only the ratings are known."""
        shape = (0.0, 0.42, 0.56, 0.66, 0.76, 0.89, 1.0)
        window_V = cell.voltage_max_V - cell.voltage_min_V
        ohm = cell.resistance_ohm or 0.075 / cell.capacity_Ah
        return CellTables(
            soc=(0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0),
            ocv_V=tuple(cell.voltage_min_V + share * window_V for share in shape),
            r0_ohm=(ohm,),
            rc=(RcPair(r_ohm=(ohm,), c_F=(40.0 / ohm,)),),
        )


@dataclass(frozen=True)
class CellResponse:
    """The cell's states at evenly spaced times under constant current, the start included."""

    states: Floats
    """SOC, temperature, hysteresis from -1 to 1, air temperature and each RC pair's voltage.

    A cell that ages has its `CellAge` after those.
    """
    behind_V: Floats
    """The voltage behind the series resistance."""
    r0_ohm: Floats


def _first_order_lag(values: Floats, targets: Floats, decays: Floats) -> None:
    """Integrates a first-order lag exactly, filling in `values` from its first element on.

    values[k + 1] = targets[k] + (values[k] - targets[k]) * exp(-decays[k])
    """
    growth = np.zeros(len(values))
    np.add.accumulate(decays, out=growth[1:])
    if growth[-1] > _LARGEST_DECAY:  # go in parts, which keeps the exponentials finite
        decays, half = np.minimum(decays, 30.0), len(decays) // 2
        if half:
            _first_order_lag(values[: half + 1], targets[:half], decays[:half])
        _first_order_lag(values[half:], targets[half:], decays[half:])
        return
    np.exp(growth, out=growth)
    np.multiply(growth[1:] - growth[:-1], targets, out=values[1:])
    np.divide(np.add.accumulate(values), growth, out=values)


class CellModel:
    """A Thevenin equivalent circuit with one-state hysteresis and a lumped thermal mass."""

    def __init__(self, tables: CellTables, nominal_Ah: float, age: CellAge | None = None) -> None:
        def over_soc(values: tuple[float, ...]) -> Floats:
            return np.broadcast_to(values, len(tables.soc)).copy()

        self.capacity_Ah = tables.capacity_Ah or nominal_Ah
        self._nominal_Ah = nominal_Ah
        self._ageing = Ageing(tables, self.capacity_Ah, nominal_Ah) if tables.ages else None
        self._initial_age = (age or CellAge()) if tables.ages else ()
        self._activation_K, self._exchange_A = tables.activation_K, tables.exchange_current_A
        self._exponent_at_25 = tables.activation_K / (25 + KELVIN)
        self._soc = np.array(tables.soc)
        beyond_V = _BEYOND_V_PER_SOC * _BEYOND_SOC
        self._ocv_soc = np.array([-_BEYOND_SOC, *tables.soc, 1 + _BEYOND_SOC])
        self._ocv_V = np.array(
            [max(tables.ocv_V[0] - beyond_V, 0.0), *tables.ocv_V, tables.ocv_V[-1] + beyond_V]
        )
        self._r0_ohm = over_soc(tables.r0_ohm)
        self._pairs = [(over_soc(pair.r_ohm), over_soc(pair.c_F)) for pair in tables.rc]
        self._hysteresis_V = over_soc(tables.hysteresis_V)
        self._has_hysteresis = any(tables.hysteresis_V)
        self._hysteresis_soc = tables.hysteresis_soc
        self._heat_J_per_K = tables.heat_capacity_J_per_K or _HEAT_CAPACITY_J_PER_K_AH * nominal_Ah
        self._cooling_W_per_K = tables.cooling_W_per_K or self._heat_J_per_K / _COOLING_TIME_S

    def rested(self, soc: float, temperature_degC: float) -> Floats:
        """Returns the state vector of a fully relaxed cell."""
        pairs_V = [0.0] * len(self._pairs)
        return np.array(
            [soc, temperature_degC, 0.0, temperature_degC, *pairs_V, *self._initial_age]
        )

    def source(self, state: Floats) -> tuple[float, float]:
        """Returns the voltage behind the series resistance, and that resistance."""
        soc, _, hysteresis, _, *others = state.tolist()
        behind_V = float(self._ocv(soc)) + sum(others[: len(self._pairs)])
        if self._has_hysteresis:
            behind_V += hysteresis * float(self._at(soc, self._hysteresis_V))
        return behind_V, float(self._at(soc, self._r0_ohm)) * self._resistance_factor(state)

    def evolve(
        self,
        state: Floats,
        current_A: float,
        step_s: float,
        count: int,
        ambient_degC: float,
        heating_W: float,
    ) -> CellResponse:
        """Integrates `count` time steps of `step_s` at constant current, starting from `state`."""
        start_soc, start_degC, hysteresis, air_degC, *_ = state.tolist()
        states = np.empty((len(state), count + 1))
        states[:] = state[:, np.newaxis]
        steps, soc_per_step = np.arange(count + 1.0), current_A * step_s / 3600 / self.capacity_Ah
        if self._ageing:
            soc = states[0] = self._ageing.advance(states, current_A, step_s)
        else:
            soc = np.add(start_soc, soc_per_step * steps, out=states[0])
        behind_V = self._ocv(soc)
        if self._has_hysteresis:
            branch = copysign(1.0, current_A)
            lag = np.exp(steps * (-abs(soc_per_step) / self._hysteresis_soc))
            states[2] = branch + (hysteresis - branch) * lag
            behind_V += states[2] * self._at(soc, self._hysteresis_V)
        if air_degC != ambient_degC:
            lag = np.exp(steps * (-step_s / _AIR_TIME_S))
            states[3] = ambient_degC + (air_degC - ambient_degC) * lag
        midway = soc[:-1] + soc_per_step / 2
        # The caller ends the interval before the temperature has moved far from its start.
        arrhenius_factor = self._arrhenius(start_degC)
        driving_A: float | Floats = self._kinetic_A(current_A) * arrhenius_factor
        r0_ohm = self._at(soc, self._r0_ohm)
        if self._ageing:
            growth = self._ageing.resistance_factor(states)
            r0_ohm, driving_A = r0_ohm * growth, driving_A * growth[1:]
        drop_V = current_A * arrhenius_factor * r0_ohm
        for pair_V, (resistances, capacitances) in zip(states[4:], self._pairs, strict=False):
            ohm = self._at(midway, resistances)
            _first_order_lag(
                pair_V, driving_A * ohm, step_s / (ohm * self._at(midway, capacitances))
            )
            behind_V += pair_V
            drop_V += pair_V
        rise_K = (heating_W + current_A * drop_V[1:]) / self._cooling_W_per_K
        decays = np.full(count, step_s * self._cooling_W_per_K / self._heat_J_per_K)
        _first_order_lag(states[1], states[3, 1:] + rise_K, decays)
        if self._activation_K:
            r0_ohm *= np.exp(self._activation_K / (states[1] + KELVIN) - self._exponent_at_25)
        return CellResponse(states, behind_V, r0_ohm)

    def small_signal(self, state: Floats, bias_A: float) -> tuple[float, list[tuple[float, float]]]:
        """Returns R0, and each RC pair's resistance and time constant, linearized at `bias_A`."""
        slope = (self._kinetic_A(bias_A + 1e-3) - self._kinetic_A(bias_A - 1e-3)) / 2e-3
        factor = slope * self._resistance_factor(state)
        pairs = [[float(self._at(state[0], table)) for table in pair] for pair in self._pairs]
        return self.source(state)[1], [(factor * ohm, ohm * farad) for ohm, farad in pairs]

    def _resistance_factor(self, state: Floats) -> float:
        """Returns by how much temperature and age multiply the resistances of the tables."""
        factor = self._arrhenius(state.item(1))
        return factor * float(self._ageing.resistance_factor(state)) if self._ageing else factor

    def _arrhenius(self, degC: float) -> float:
        return exp(self._activation_K / (degC + KELVIN) - self._exponent_at_25)

    def _kinetic_A(self, current_A: float) -> float:
        """Applies the Butler-Volmer asinh law to the current, scaled to change nothing at 1C."""
        if self._exchange_A is None:
            return current_A
        one_c_A = self._nominal_Ah
        return one_c_A * asinh(current_A / self._exchange_A) / asinh(one_c_A / self._exchange_A)

    def _ocv(self, soc: Floats) -> Floats:
        ocv_V: Floats = np.interp(soc, self._ocv_soc, self._ocv_V)
        return ocv_V

    def _at(self, soc: Floats, table: Floats) -> Floats:
        return np.interp(soc, self._soc, table)
