"""Fits the bench's polls between a step's edges and its regulator's corrections."""

import math

from drivers.sampler import Rows
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.bench_checks import BenchChecks
from sequences.engine.control.regulator import Regulator
from sequences.engine.control.smu_regulator import SmuRegulator
from sequences.engine.run_log import RunLog

QUIET_BEFORE_END_S = 0.6
"""No exchange is begun this shortly before an edge, which it would delay."""
_LONGEST_DELAY_S = 5.0
_RETRY_S = 1.0


class PollTiming:
    """Says when the next poll is made, and makes those that fall within a block of rows."""

    def __init__(self, acquisition: Acquisition, checks: BenchChecks, log: RunLog) -> None:
        self._acquisition = acquisition
        self._checks = checks
        self._log = log

    def time_to_next_s(self, left_s: float, regulator: Regulator | SmuRegulator) -> float:
        """Returns the time to the next poll, which yields to the regulator or to an edge."""
        poll_in_s = self._checks.poll_at_s - self._acquisition.time_s
        if self._checks.is_overdue:
            return poll_in_s
        if left_s - max(poll_in_s, 0) < QUIET_BEFORE_END_S:
            return math.inf
        is_due = -_LONGEST_DELAY_S < poll_in_s <= 1e-6
        return _RETRY_S if is_due and regulator.needs_bus(self._acquisition.last) else poll_in_s

    def longest_block_s(self, poll_in_s: float) -> float:
        """Returns how far the next block may reach. It need not end at a routine poll."""
        return math.inf if poll_in_s > _RETRY_S and self._checks.is_routine else poll_in_s

    def poll_within(self, rows: Rows, last: int, regulator: Regulator | SmuRegulator) -> int | None:
        """Makes the polls that fall well before row `last`, and returns the row to go on to.

        That is None if a poll had to take rows itself, as it does on a real clock.
        """
        acquisition, checks = self._acquisition, self._checks
        before_s = rows.time_s.item(last) - QUIET_BEFORE_END_S
        while acquisition.time_s < checks.poll_at_s < before_s:
            index = int(rows.time_s.searchsorted(checks.poll_at_s - 1e-6))
            acquisition.visit(rows, index + 1)
            if not checks.is_routine or regulator.needs_bus(acquisition.last):
                return index
            try:
                checks.poll()
            except BaseException:
                acquisition.take_visited()
                raise
            if not acquisition.is_visiting:
                return None
            if self._log.has_link_troubles:  # an event gets the time of its block's last row
                return index
        return last
