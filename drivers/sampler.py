"""The abstract sampler: the cell's voltage, current and temperature as a stream of rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.instruments import CurrentPath

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

ROW_S = 0.1


def extremes(values: Floats) -> tuple[float, float]:
    """Returns the lowest and the highest value. Both are NaN if any value is."""
    if len(values) == 1:
        return (only := values.item()), only
    return values.item(values.argmin()), values.item(values.argmax())  # faster than min and max


@dataclass(slots=True)
class Rows:
    """A block of consecutive rows. Each is the mean over the interval that ends at its `time_s`."""

    time_s: Floats
    interval_s: Floats
    """The time since the previous row, which is longer than usual after a gap."""
    voltage_V: Floats
    current_A: Floats
    """Positive is charge. A sampler that has no current channel gives zeros."""
    temperature_degC: Floats | None = None
    extra: dict[str, Floats] = field(default_factory=dict)
    """Further columns to record, by their path in the run file."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(
            self.time_s[part],
            self.interval_s[part],
            self.voltage_V[part],
            self.current_A[part],
            None if self.temperature_degC is None else self.temperature_degC[part],
            {name: values[part] for name, values in self.extra.items()},
        )

    def head(self, count: int) -> "Rows":
        """Returns the first `count` rows."""
        return self if count >= len(self.time_s) else self[:count]

    def last(self) -> "Rows":
        """Returns the readings of the last row."""
        return self if len(self.time_s) == 1 else self.row(len(self.time_s) - 1)

    def row(self, index: int) -> "Rows":
        """Returns the readings of one row, without its further columns."""
        part, degC = slice(index, index + 1), self.temperature_degC
        readings = self.voltage_V[part], self.current_A[part], None if degC is None else degC[part]
        return Rows(self.time_s[part], self.interval_s[part], *readings)

    def retimed(self, time_s: Floats, current_A: Floats) -> "Rows":
        """Returns these rows with other times and currents."""
        voltage_V, degC = self.voltage_V, self.temperature_degC
        return Rows(time_s, self.interval_s, voltage_V, current_A, degC, self.extra)

    @property
    def span_s(self) -> float:
        """The time that these rows cover."""
        return self.time_s.item(-1) - self.time_s.item(0) + self.interval_s.item(0)

    @property
    def last_temperature_degC(self) -> float | None:
        return None if self.temperature_degC is None else self.temperature_degC.item(-1)

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """Concatenates consecutive blocks of rows."""
        if len(parts) == 1:
            return parts[0]
        temperatures = [p.temperature_degC for p in parts if p.temperature_degC is not None]
        return Rows(
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.interval_s for part in parts]),
            np.concatenate([part.voltage_V for part in parts]),
            np.concatenate([part.current_A for part in parts]),
            np.concatenate(temperatures) if temperatures else None,
            {name: np.concatenate([part.extra[name] for part in parts]) for name in parts[0].extra},
        )


@dataclass(frozen=True)
class RawSamples:
    """Individual DAQ samples at the full rate, before they are averaged into rows."""

    first_sample_s: float
    rate_Hz: float
    voltage_V: Floats
    current_A: Floats | None


class Sampler(ABC):
    """A stream of rows, which are inspected with `peek` and then consumed with `advance`.

    This lets a virtual clock offer rows that lie in the future. Time passes only for the rows that
    are consumed, so a step can end on any row of a long block.
    """

    identity: str = ""
    row_s: float = ROW_S
    current_zero_A: float = 0.0
    """The current channel's reading with no current. It is subtracted from each row."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def now_s(self) -> float:
        """Returns the present time on the rows' time axis."""

    def zero(self, idle_A: float) -> None:
        """Zeroes the current channel, so that what has just read `idle_A` reads 0 A."""
        self.current_zero_A += idle_A

    def match_voltmeters(self) -> None:  # noqa: B027 (most have only one)
        """Tells the sampler that a supply which drains the cell while off is now switched on."""

    def expect(self, path: CurrentPath | None) -> None:  # noqa: B027 (most have no use for it)
        """Tells the sampler which path is about to carry current."""

    @abstractmethod
    def peek(self, max_rows: int) -> Rows:
        """Returns the next 1 to `max_rows` rows, valid while no instrument gets a command."""

    @abstractmethod
    def advance(self, count: int) -> None:
        """Consumes the first `count` rows of the last `peek`."""

    @abstractmethod
    def raw(self, start_s: float, end_s: float) -> RawSamples | None:
        """Returns the raw samples between two times, or None. Only a few seconds are kept."""
