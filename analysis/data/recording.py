"""The time series of a cell test, from a benchctl run or from another tester."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats, Indices, differences
from analysis.data.display import Displayable
from drivers.accuracy import BenchAccuracy
from drivers.errors import InputError
from drivers.specs.bench_spec import BenchSpec
from sequences.runfile.layout import RunHeader


@dataclass(frozen=True, eq=False)
class Recording(Displayable):
    """The rows of a cell test, with what is known about how they were measured.

    Attributes:
        path: The file that was read.
        format: The kind of file or its maker, such as "benchctl run", "Arbin" or "CSV".
        data: A DataFrame of `time_s`, `current_A` (positive is charge) and `charge_Ah` (net, since
            the start), and where the file has them `voltage_V`, `temperature_degC`, `step`
            (counted from 1, one higher with each new step) and `cycle` (the tester's own number).
            In a run with reference cycles, `reference` is true in their rows.
            A temperature of the surroundings is `ambient_temperature_degC`, and stands in for the
            cell's if the file has no other. Rows that are points of a spectrum have
            `frequency_Hz`, `real_ohm` and `imaginary_ohm`.
            A file with power and no current gives `power_W`; it gives `current_A` and
            `charge_Ah` only if it also has a voltage.
        start_s: The time at which the first row's interval began.
        mean_rows: Whether each voltage is the mean since the row before, rather than a sample.
        gaps: The indices of the rows that follow a period in which nothing was logged.
        gap_u_Ah: The standard uncertainty of the charge in each gap in which it was not measured,
            by the index of the row that follows the gap.
        accuracy: The instruments' limits of error, or None if they are not known.
        zeroed_s: The times from which a new zero offset of the current shunt applied.
        header: The cell, bench and sequence of a benchctl run. None for other or imported data.
        status: The state of a benchctl run, such as "complete" or "running". None for other files.
        reason: Why a benchctl run ended.
        steps: A DataFrame of the steps of a benchctl run. It is empty for other files.
        events: A DataFrame of the events that a benchctl run logged. It is empty for other files.
        read_as: The columns, units and sign convention that were taken from a tester's file.
        notices: Messages about whatever was assumed, repaired or left out in reading.
        disturbed_cycles: The cycles of a run whose test of capacity was interrupted, or had a step
            skipped.
    """

    path: Path
    format: str
    data: pd.DataFrame = field(repr=False)
    start_s: float
    mean_rows: bool = False
    gaps: Indices = field(default_factory=lambda: np.empty(0, np.intp), repr=False)
    accuracy: BenchAccuracy | None = field(default=None, repr=False)
    zeroed_s: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    header: RunHeader | None = field(default=None, repr=False)
    status: str | None = None
    reason: str | None = None
    steps: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    events: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    read_as: dict[str, str] = field(default_factory=dict, repr=False)
    notices: tuple[str, ...] = ()
    gap_u_Ah: dict[int, float] = field(default_factory=dict, repr=False)
    disturbed_cycles: tuple[int, ...] = field(default=(), repr=False)

    @property
    def name(self) -> str:
        """The file's name, without its folder."""
        return self.path.name

    @property
    def simulated(self) -> bool:
        """Whether the rows come from a run on simulated instruments."""
        return self.header is not None and self.header.simulated

    @property
    def labels(self) -> dict[str, Any]:
        """Those that a run states of `serial`, `operator`, `note`, the masses and `metadata`."""
        return self.header.labels if self.header else {}

    def column(self, name: str) -> Floats:
        """Returns one column of `data`.

        Args:
            name: The column's name, such as "voltage_V".

        Returns:
            A float array with a value for each row, in the unit that ends the name.

        Raises:
            InputError: The recording has no such column.
        """
        if name not in self.data:
            raise InputError(
                f"{self.path} has no {name} column, which is needed here. `benchctl info` shows "
                "which columns were recognized."
            )
        return self.data[name].to_numpy(np.float64)

    def require_rows(self) -> None:
        """Raises an InputError if the recording has no rows."""
        if self.data.empty:
            raise InputError(f"{self.path} holds no rows. `benchctl info` shows how the run ended.")

    def intervals_s(self) -> Floats:
        """Returns how long each row's current flowed, which is the time since the row before."""
        return differences(self.column("time_s"), self.start_s)

    def windows_s(self) -> Floats:
        """Returns the time over which each row's voltage was averaged, ending at the row.

        It is 0 for a sampled voltage, and for the row after a gap.
        """
        if not self.mean_rows:
            return np.zeros(len(self.data))
        windows = self.intervals_s()
        windows[self.gaps] = 0.0
        return windows

    def zeroings(self) -> Indices:
        """Returns, for each row, how many times the shunt had been re-zeroed before it."""
        firsts = np.searchsorted(self.column("time_s"), self.zeroed_s, "right")
        return np.repeat(np.arange(len(firsts) + 1), np.diff([0, *firsts, len(self.data)]))

    def as_recorded_V(self, reading_V: float) -> float:
        """Applies the run's voltage calibration, if it has one, to a raw reading.

        A run compares its limits with raw readings but records calibrated ones. This gives the
        value at which a limit appears in `data`.
        """
        if self.header is None or not self.header.bench.get("calibration"):
            return reading_V
        voltage = BenchSpec.model_validate(self.header.bench).metrology.corrections.voltage
        return float(voltage.corrected(np.array(reading_V)))

    def voltage_times_s(self) -> Floats:
        """Returns the time of each row's voltage: the middle of its averaging window."""
        time_s = self.column("time_s")
        return time_s - self.windows_s() / 2 if self.mean_rows else time_s
