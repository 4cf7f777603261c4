"""Settles a doubt about the voltage reading, by its answer to a dip or a stop of the current."""

import math
from collections.abc import Callable

from drivers.bench.bench import Bench
from drivers.sampler import Rows
from drivers.text import with_prefix
from sequences.engine.control.acquisition import Acquisition
from sequences.planning.cell_limits import Cell
from sequences.safety.interlocks import GRACE_S
from sequences.safety.supervisor import Supervisor

_RUNNING_OUT_V = 0.01


class DoubtSettler:
    """Dismisses the supervisor's doubt, or raises `BenchFault` if the voltage does not answer."""

    def __init__(
        self,
        bench: Bench,
        cell: Cell,
        acquisition: Acquisition,
        supervisor: Supervisor,
        on_event: Callable[[str, str], None],
    ) -> None:
        self._bench = bench
        self._cell = cell
        self._acquisition = acquisition
        self._supervisor = supervisor
        self._on_event = on_event

    def settle_by_dips(self, own_A: float, set_current: Callable[[float], float]) -> None:
        """Lowers the current `own_A` for a moment. `set_current` returns when it will settle."""
        acquisition, response = self._acquisition, self._supervisor.response
        ratings = self._bench.spec.ratings("charge" if own_A > 0 else "discharge")
        doubt, row_s = response.doubt, self._bench.sampler.row_s
        usual_s = 2 * (ratings.command_time_s + row_s)  # a setting and its error query

        def settled_V(current_A: float) -> float:
            began_s = acquisition.time_s
            settled_s = set_current(current_A)
            # A slow command may act only at its end, so the wait grows by as much as it was late.
            late_s = acquisition.time_s - began_s - usual_s
            acquisition.take_until(acquisition.time_s + min(late_s, GRACE_S))
            acquisition.take_until(settled_s + row_s)
            return acquisition.voltage_V

        dips_A, from_V = response.dips_A(own_A), acquisition.voltage_V
        for size_A in dips_A:
            if self._is_running_out(own_A, from_V):
                return  # the step has to end or lower its current first, which a dip would delay
            dip_A = -math.copysign(size_A, own_A)
            if response.is_answered(dip_A, *map(settled_V, (own_A, own_A + dip_A, own_A))):
                self._on_event(
                    "check",
                    f"The voltage {doubt}, so the current was lowered by "
                    f"{with_prefix(size_A, 'A')} for a moment. The voltage followed, as it should.",
                )
                break
        else:
            if dips_A:
                acquisition.run_in_background(self._bench.relays.check_state)  # or it is an outage
                raise response.error(acquisition.voltage_V, own_A, "lowered")
            response.postpone()
        self._supervisor.dismiss_doubt()

    def settle_at_rest(self) -> None:
        """Waits a second for the voltage to answer the stop of the current."""
        acquisition, supervisor = self._acquisition, self._supervisor
        edge = supervisor.last_edge
        with acquisition.capture_rows() as parts:
            acquisition.take_until(acquisition.time_s + GRACE_S)
        if edge and supervisor.response.has_stayed(edge, Rows.join(parts)):
            raise supervisor.response.error(acquisition.voltage_V, -edge.change_A, "stopped")
        supervisor.dismiss_doubt()

    def _is_running_out(self, current_A: float, from_V: float) -> bool:
        """Returns whether the voltage is past its limit, and has run further since `from_V`."""
        sign, voltage_V = math.copysign(1, current_A), self._acquisition.voltage_V
        limit_V = self._cell.voltage_max_V if sign > 0 else self._cell.voltage_min_V
        return min(sign * (voltage_V - limit_V), sign * (voltage_V - from_V)) > _RUNNING_OUT_V
