"""Decides which readings of a source-measure unit are believed at once, and which are repeated."""

import statistics
from collections.abc import Callable

from drivers.devices.smu import SmuReading
from drivers.links.session import Session

# A reading that is further than these from the expected one is taken again.
_DRIFT_V = 0.02
_CURRENT_SHARE = 0.1


def median_reading(*readings: SmuReading) -> SmuReading:
    """Returns the median of the voltages with the median of the currents."""
    return SmuReading(*map(statistics.median, zip(*readings, strict=True)))


class ReadingFilter:
    """Keeps glitches out of the readings, by comparing each with what the last one predicts.

    After a change of the current limit, it expects the new limit, and the step in voltage that the
    cell's resistance gave at an earlier change.
    """

    def __init__(self, current_min_A: float) -> None:
        self.is_limit_new = False
        """Whether the current limit has changed since the last reading."""
        self._current_min_A = current_min_A
        self._last: SmuReading | None = None
        self._last_change_V = self._resistance_ohm = 0.0

    def confirmed(
        self, read: Callable[[], SmuReading], session: Session, limit_A: float
    ) -> SmuReading:
        """Returns a reading that is expected or has been repeated, or else the median of three."""
        first = read()
        if first == self._last:  # to the last digit, so the reply may have come twice
            session.confirm()
            first = read()
        if self._is_expected(first, limit_A):
            return first
        believed = read()
        if self._follows(believed, first):
            return first
        if not self._is_expected(believed, limit_A):
            believed = median_reading(first, believed, read())
        if not self._follows(believed, first):
            session.reject_reply(
                f"the reading of {first.voltage_V:g} V and {first.current_A:g} A was not "
                "repeated, and is ignored"
            )
        return believed

    def remember(self, reading: SmuReading) -> None:
        """Takes a believed reading as the basis for judging the next."""
        if last := self._last:
            change_V = abs(reading.voltage_V - last.voltage_V)
            change_A = abs(reading.current_A - last.current_A)
            if not self.is_limit_new:
                self._last_change_V = change_V
            elif change_V > _DRIFT_V and change_A:
                self._resistance_ohm = change_V / change_A
        self._last, self.is_limit_new = reading, False

    def _is_expected(self, reading: SmuReading, limit_A: float) -> bool:
        if self._last is None:
            return False
        if not self.is_limit_new:
            return self._follows(reading, self._last)
        step_V = self._resistance_ohm * (limit_A - self._last.current_A)
        expected = SmuReading(self._last.voltage_V + step_V, limit_A)
        return self._follows(reading, expected, abs(step_V) / 2)

    def _follows(self, reading: SmuReading, earlier: SmuReading, more_V: float = 0.0) -> bool:
        """Whether `reading` is close to `earlier`. A voltage that is moving gets more tolerance."""
        tolerance_V = _DRIFT_V + min(2 * self._last_change_V, 4 * _DRIFT_V) + more_V
        tolerance_A = _CURRENT_SHARE * max(abs(earlier.current_A), self._current_min_A)
        return (
            abs(reading.voltage_V - earlier.voltage_V) <= tolerance_V
            and abs(reading.current_A - earlier.current_A) <= tolerance_A
        )
