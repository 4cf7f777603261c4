"""The voltage and dQ/dV curves of chosen cycles, as tables that a report or a batch can plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats
from analysis.presentation.overview import spread
from analysis.results.analyze import Analysis
from analysis.results.cycle_pairs import name_cycles
from analysis.results.dqdv import charge_per_volt
from drivers.errors import InputError

MAX_CHOSEN = 12

_FILES = ("cycling.csv", "cycle_voltages.csv", "cycle_dqdv.csv")
_DEFAULT_COUNT = 5
_POINTS = 300
_HELD_V = 0.005
_MIN_DQDV_ROWS = 20


@dataclass(frozen=True, eq=False)
class CycleCurves:
    """One recording's cycles, ready to plot.

    `cycling` is that table of the analysis. The other two have `number`, `direction` and
    `voltage_V`, with `charge_Ah` since the half cycle began in `voltage`, and `dqdv_Ah_per_V` in
    `dqdv`.
    """

    cycling: pd.DataFrame
    voltage: pd.DataFrame
    dqdv: pd.DataFrame

    def save(self, folder: Path) -> None:
        """Writes the curves as CSV files. `cycling` is saved with the analysis."""
        for name, rows in zip(_FILES[1:], (self.voltage, self.dqdv), strict=True):
            rows.to_csv(folder / name, index=False, lineterminator="\n", float_format="%.7g")

    @classmethod
    def load(cls, files: Mapping[str, Path]) -> Self | None:
        """Reads them from a batch's outputs, by name. None if one is missing or was changed."""
        try:
            tables = [pd.read_csv(files[name], encoding="utf-8") for name in _FILES]
        except (KeyError, OSError, ValueError):
            return None
        return cls(*tables) if all("number" in each for each in tables) else None


def check_chosen(chosen: Sequence[int] | None) -> tuple[int, ...] | None:
    """Returns the cycle numbers in order. Raises InputError unless they are a few whole numbers."""
    if chosen is None:
        return None
    numbers = np.unique(chosen)
    if numbers.dtype.kind not in "iu" or not 0 < len(numbers) <= MAX_CHOSEN:
        raise InputError(f"Choose 1 to {MAX_CHOSEN} cycles by number, as in --cycles 1,10,100.")
    return tuple(numbers.tolist())


def missing_notices(analysis: Analysis, chosen: Sequence[int] | None) -> list[str]:
    """A notice if some of the chosen cycles are not in the recording."""
    numbers = [each.number for each in analysis.cycling]
    if not numbers or not (missing := [each for each in chosen or () if each not in numbers]):
        return []
    return [
        f"There is no {name_cycles(missing)} to plot. The cycles run from {numbers[0]} to "
        f"{numbers[-1]}."
    ]


def cycle_curves(analysis: Analysis, chosen: Sequence[int] | None) -> CycleCurves:
    """The curves of the chosen cycles, or of a few that are spread over the cell's life."""
    recording = analysis.recording
    counted_Ah, all_V = recording.column("charge_Ah"), recording.column("voltage_V")
    voltage, dqdv = [], []
    for place in _places(analysis, chosen):
        for direction, sign in (("charge", 1), ("discharge", -1)):
            rows = getattr(analysis._cycle_rows[place], direction)
            before_Ah = counted_Ah[rows.start - 1] if rows.start else 0.0
            is_flowing = sign * recording.column("current_A")[rows] > 0
            if not is_flowing.any():
                continue
            charge_Ah = sign * (counted_Ah[rows] - before_Ah)[is_flowing]
            voltage_V = all_V[rows][is_flowing]
            labels = {"number": analysis.cycling[place].number, "direction": direction}
            kept = _evenly_along(charge_Ah, voltage_V)
            columns = {"voltage_V": voltage_V[kept], "charge_Ah": charge_Ah[kept]}
            voltage.append(pd.DataFrame(labels | columns))
            # At constant voltage dQ/dV has no bound.
            sweeps = sign * voltage_V < (sign * voltage_V).max() - _HELD_V
            if sweeps.sum() >= _MIN_DQDV_ROWS:
                moved_Ah = np.diff(charge_Ah, prepend=0.0)[sweeps]
                edges_V, slopes = charge_per_volt(moved_Ah, voltage_V[sweeps], recording.mean_rows)
                columns = {"voltage_V": (edges_V[1:] + edges_V[:-1]) / 2, "dqdv_Ah_per_V": slopes}
                dqdv.append(pd.DataFrame(labels | columns))
    return CycleCurves(
        analysis.table("cycling"), _join(voltage, "charge_Ah"), _join(dqdv, "dqdv_Ah_per_V")
    )


def _places(analysis: Analysis, chosen: Sequence[int] | None) -> list[int]:
    """The places in `cycling` of the cycles to plot. Of rows with one number it takes the first."""
    firsts = {x.number: place for place, x in reversed(list(enumerate(analysis.cycling)))}
    if chosen is not None:
        return [firsts[number] for number in chosen if number in firsts]
    places = sorted(firsts.values())
    places = [place for place in places if analysis._cycle_rows[place].is_judged] or places
    return spread(places, _DEFAULT_COUNT)


def _evenly_along(x: Floats, y: Floats) -> list[int]:
    """Rows at even distances along a curve, so that its steep ends keep their shape."""
    steps = (np.abs(np.diff(each, prepend=each[0])) / (np.ptp(each) or 1.0) for each in (x, y))
    length = np.cumsum(np.add(*steps))
    rows = np.searchsorted(length, np.linspace(0, length[-1], _POINTS))
    return sorted({*rows.clip(max=len(x) - 1).tolist(), len(x) - 1})


def _join(parts: list[pd.DataFrame], last: str) -> pd.DataFrame:
    empty = pd.DataFrame(columns=["number", "direction", "voltage_V", last])
    return pd.concat(parts, ignore_index=True) if parts else empty
