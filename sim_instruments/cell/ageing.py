"""How a simulated cell ages: in proportion to its equivalent full cycles and to time."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from drivers.sampler import Floats
from drivers.schema import NonNegative, Schema

_DAY_S = 86400.0
LEAST_CAPACITY = 0.05  # of the new cell's

_Percent = Annotated[NonNegative, Field(le=100)]


class AgeingRates(Schema):
    """The keys on ageing in a `[simulation]` table. Each is in percent of the new cell's value.

    A cycle is an equivalent full cycle: the rated capacity charged and discharged once.
    """

    fade_percent_per_cycle: _Percent = 0.0
    fade_percent_per_day: _Percent = 0.0
    resistance_growth_percent_per_cycle: NonNegative = 0.0
    resistance_growth_percent_per_day: NonNegative = 0.0
    self_discharge_percent_per_day: _Percent = 0.0
    """The SOC that the cell loses in a day by itself, and that a charge gives back."""

    @property
    def ages(self) -> bool:
        return any(getattr(self, name) for name in AgeingRates.model_fields)

    def fade(self, age: "CellAge") -> float:
        """Returns the fraction of the new cell's capacity that is lost in this much ageing."""
        return (
            self.fade_percent_per_cycle * age.cycles + self.fade_percent_per_day * age.days
        ) / 100

    def growth(self, age: "CellAge") -> float:
        """Returns the fraction of the new cell's resistance that this much ageing adds."""
        percent = self.resistance_growth_percent_per_cycle * age.cycles
        return (percent + self.resistance_growth_percent_per_day * age.days) / 100


class CellAge(NamedTuple):
    """A cell's age, in cycles and in days."""

    cycles: float = 0.0
    """Equivalent full cycles."""
    days: float = 0.0

    @staticmethod
    def after(time_s: Floats, current_A: Floats, rated_Ah: float) -> "CellAge":
        """Returns the age after rows of current, each of which flowed since the row before."""
        moved_Ah = float((np.abs(current_A) * np.diff(time_s, prepend=0.0)).sum()) / 3600
        return CellAge(moved_Ah / (2 * rated_Ah), float(time_s.max(initial=0.0)) / _DAY_S)


class Ageing:
    """The capacity and resistance of a cell whose last two states are those of `CellAge`."""

    def __init__(self, rates: AgeingRates, new_Ah: float, rated_Ah: float) -> None:
        self._rates = rates
        self._new_Ah = new_Ah
        self._rated_Ah = rated_Ah

    def resistance_factor(self, states: Floats) -> Floats:
        """Returns the resistances over the new cell's, for one state vector or for many."""
        percent = self._rates.resistance_growth_percent_per_cycle * states[-2]
        percent = percent + self._rates.resistance_growth_percent_per_day * states[-1]
        factor: Floats = 1 + percent / 100
        return factor

    def after_rest(self, soc: float, age: CellAge, duration_s: float) -> tuple[float, CellAge]:
        """Returns the SOC and the age of a cell that has been left alone for a while."""
        states = np.repeat([[soc], [age.cycles], [age.days]], 2, axis=1)
        return float(self.advance(states, 0.0, duration_s)[1]), CellAge(*states[1:, 1].tolist())

    def advance(self, states: Floats, current_A: float, step_s: float) -> Floats:
        """Lets the ages in `states` grow with each time step, and returns the SOC at each.

        All columns hold the first one's state on entry. The SOC follows by the midpoint rule.
        Calendar fade takes its charge from what the cell holds, as a loss of lithium does.
        """
        rates, steps = self._rates, np.arange(float(states.shape[1]))
        step_Ah, step_days = current_A * step_s / 3600, step_s / _DAY_S
        states[-2] += abs(step_Ah) / (2 * self._rated_Ah) * steps
        states[-1] += step_days * steps
        lost = rates.fade_percent_per_cycle * states[-2] + rates.fade_percent_per_day * states[-1]
        capacity_Ah = self._new_Ah * np.maximum(1 - (lost[1:] + lost[:-1]) / 200, LEAST_CAPACITY)
        soc: Floats = states[0] - rates.self_discharge_percent_per_day / 100 * step_days * steps
        soc[1:] += np.add.accumulate(step_Ah / capacity_Ah)
        lost_Ah = rates.fade_percent_per_day / 100 * step_days * self._new_Ah
        if lost_Ah:
            soc[1:] -= np.add.accumulate((1 - soc[1:]) * lost_Ah / capacity_Ah)
        return soc
