"""The base of the samplers that ask an instrument for one reading in each row."""

from drivers.clock import Clock
from drivers.errors import LinkError
from drivers.sampler import RawSamples, Rows, Sampler

READ_TIMEOUT_S = 2.0  # shorter than the guardian's timeout


def reading_timed_out(instrument: str) -> LinkError:
    """Returns the error for an instrument that gave no reading within `READ_TIMEOUT_S`."""
    return LinkError(
        f"The {instrument} did not answer for {READ_TIMEOUT_S:g} s, and nothing else watches the "
        "cell. Check its power and its cable."
    )


class PolledSampler(Sampler):
    """A sampler that offers one row at a time, by the bench's clock, and no raw samples."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._origin_s = self._taken_s = 0.0
        self._waiting: Rows | None = None
        """The row that `peek` has read and `advance` has not consumed yet."""

    def now_s(self) -> float:
        return self._clock.now_s() - self._origin_s

    def advance(self, count: int) -> None:
        assert self._waiting
        self._taken_s, self._waiting = float(self._waiting.time_s[0]), None

    def raw(self, start_s: float, end_s: float) -> RawSamples | None:
        return None

    def _row_end_s(self, grace_s: float = 0.0) -> float:
        """Returns the end of the next row. Rows that ended over `grace_s` ago become part of it."""
        missed = max(int((self.now_s() - grace_s - self._taken_s) / self.row_s), 0)
        return self._taken_s + (missed + 1) * self.row_s
