"""A rough duration for each step, from counting charge alone. A dry run gives a better one."""

from itertools import accumulate

from sequences.language.schedule import Schedule
from sequences.language.steps import EndCondition, Step, sign_of
from sequences.planning.cell_limits import Cell
from sequences.planning.eis_limits import SWEEP_COMPLETE, sweep_duration_s

_OPEN_ENDED_S = 1800.0
"""The duration assumed for a step that ends on a taper current, a slope or a temperature."""


class DurationEstimate:
    """The estimated duration of every step of a schedule, from a given initial SOC."""

    def __init__(self, schedule: Schedule, cell: Cell, soc: float) -> None:
        self._durations_s = [0.0] * len(schedule)
        position = 0
        jumps: dict[int, int] = {}
        while position < len(schedule):
            step = schedule.steps[position].step
            current_A = sign_of(step.path) * step.current_at(_typical_voltage_V(cell))
            known_s = {
                each: time_s
                for each in step.end_conditions
                if (time_s := _time_to_condition_s(each, step, current_A, soc, cell)) is not None
            }
            if step.mode == "sweep":
                known_s, current_A = {SWEEP_COMPLETE: sweep_duration_s(step)}, current_A / 2
            condition = min(known_s, key=known_s.__getitem__, default=None)
            duration_s = known_s[condition] if condition else _OPEN_ENDED_S
            self._durations_s[position] = duration_s
            soc = min(max(soc + current_A * duration_s / 3600 / cell.capacity_Ah, 0.0), 1.0)
            position = schedule.next_position(position, condition, jumps)
        self._remaining_s = list(accumulate(reversed(self._durations_s), initial=0.0))[::-1]

    def remaining_s(self, position: int = 0, step_elapsed_s: float = 0.0) -> float:
        """Returns the time left from a point in the schedule; by default, the whole duration."""
        if position >= len(self._durations_s):
            return 0.0
        return self._remaining_s[position] - min(step_elapsed_s, self._durations_s[position])

    def share_done(self, position: int, step_elapsed_s: float) -> float:
        """Returns the fraction of the run that is done, judged by the place in the schedule.

        The run's own time is not used, because it also counts the downtime before a resume.
        """
        return 1 - self.remaining_s(position, step_elapsed_s) / max(self.remaining_s(), 1e-9)


def _typical_voltage_V(cell: Cell) -> float:
    return 0.3 * cell.voltage_min_V + 0.7 * cell.voltage_max_V


def _time_to_condition_s(
    condition: EndCondition, step: Step, current_A: float, soc: float, cell: Cell
) -> float | None:
    """Estimates the time until `condition` is met, or returns None if charge does not tell.

    The SOC at a voltage V is taken to be ((V - V_min) / (V_max - V_min))^2.
    """
    if condition.quantity == "time_s":
        return condition.value
    if condition.quantity == "settled_s":  # the time to reach the temperature is not known
        return max(condition.value, _OPEN_ENDED_S)
    if step.path is None:
        return None
    window_V = cell.voltage_max_V - cell.voltage_min_V
    soc_at_voltage = max((condition.value - cell.voltage_min_V) / window_V, 0.0) ** 2
    charge_Ah = {
        "charge_Ah": condition.value * sign_of(step.path),
        "energy_Wh": condition.value * sign_of(step.path) / _typical_voltage_V(cell),
        "soc": (condition.value - soc) * cell.capacity_Ah,
        "voltage_V": (soc_at_voltage - soc) * cell.capacity_Ah,
    }.get(condition.quantity)
    return None if charge_Ah is None else max(charge_Ah * 3600 / current_A, 0.0)
