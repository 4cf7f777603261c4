"""Works out from a folder of tests what a fit needs: which files, their temperatures and SOCs.

`reading` finds the recordings, `temperatures` and `kinds` describe each, `full_charge` puts them on
one scale of charge, and `cells` sets aside those of another cell.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from analysis.data.recording import Recording
from analysis.files.short_names import short_names
from analysis.readers import Source
from analysis.survey import cells, full_charge, temperatures
from analysis.survey.entries import Entry, Skipped, table_row
from analysis.survey.kinds import kind_of
from drivers.errors import InputError
from drivers.text import list_some

_LEAST_THROUGHPUT = 0.002  # of the largest span of charge
_RESTING_SPAN = 0.1  # of the voltage
_NEARLY_EMPTY = 0.85  # of the full voltage
_MAX_OVERRUN = 0.15
_MANY_FILES, _MOST_OF_A_KIND = 30, 3
_MOST_NAMED = 8


@dataclass(frozen=True)
class Folders:
    """Folders and files of one cell, with the options of `read_any` for reading them."""

    sources: Sequence[Source]
    reading: Mapping[str, Any] = field(default_factory=dict)


class Survey:
    """The files that are fit for a model, and the reason why each other one is not.

    Attributes:
        entries: The files to fit.
        skipped: The other files.
        capacity_Ah: The given capacity, the runs' rated one, or the deepest discharge from full.
        capacity_from: Which of those it is.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        skipped: Sequence[Skipped],
        folders: Sequence[Path],
        capacity_Ah: float | None,
        temperature_degC: float | None,
    ) -> None:
        self.entries, self.skipped = [Entry(each) for each in recordings], list(skipped)
        self._folders = folders
        self._skip(self._idle())
        self._skip(cells.other_cells(self.entries, cells.by_name_and_voltage))
        rough_Ah = capacity_Ah or float(np.quantile([x.span_Ah for x in self.entries], 0.75))
        self._find_temperatures(temperature_degC, rough_Ah)
        self._find_starts(rough_Ah)
        self._deepest = max(self.entries, key=lambda each: each.depth_Ah)
        self.capacity_Ah, self.capacity_from = self._find_capacity(capacity_Ah)
        self._skip(full_charge.place_by_ocv([*self.entries, *self._unplaced], self.capacity_Ah))
        self.entries += [each for each in self._unplaced if each.full_Ah is not None]
        order = {each.path: index for index, each in enumerate(recordings)}
        self.entries.sort(key=lambda each: order[each.path])
        for each in self.entries:
            each.kind = kind_of(each, self.capacity_Ah)
        self._skip(self._out_of_range())
        self._skip(self._surplus())

    def _skip(self, found: Iterable[Skipped]) -> None:
        """Moves files from `entries` to `skipped`. Raises InputError if none is left."""
        self.skipped += found
        paths = {each.path for each in self.skipped}
        self.entries = [each for each in self.entries if each.path not in paths]
        if not self.entries:
            where = ", ".join(map(str, self._folders))
            causes = self.skip_notices(_MOST_NAMED) or ["It is empty."]
            raise InputError(" ".join([f"{where} holds no test that can be fitted.", *causes]))

    def _idle(self) -> Iterator[Skipped]:
        largest_Ah = max((each.span_Ah for each in self.entries), default=0.0)
        for each in self.entries:
            is_still = np.ptp(each.voltage_V) < _RESTING_SPAN * each.voltage_V.max()
            is_slight = is_still and each.span_Ah < _LEAST_THROUGHPUT * largest_Ah
            if is_slight or not each.span_Ah or not any(x.sign for x in each.segments):
                yield each.skip("holds only a rest")

    def _find_temperatures(self, given_degC: float | None, rough_Ah: float) -> None:
        if given_degC is not None:
            for each in self.entries:
                temperatures.set_temperature(each, given_degC, "given")
            return
        found = (temperatures.find_temperature(x, rough_Ah, self._folders) for x in self.entries)
        self._skip(filter(None, found))
        self._skip(temperatures.fill_temperatures(self.entries))

    def _find_starts(self, rough_Ah: float) -> None:
        """Keeps as entries the files that show where the cell is full, and that agree."""
        for each in self.entries:
            if (header := each.recording.header) and header.initial_soc is not None:
                each.full_Ah, each.soc_from = (1 - header.initial_soc) * header.capacity_Ah, "run"
        self._full_V = full_charge.find_full_cell(self.entries, rough_Ah)
        self._unplaced = [each for each in self.entries if each.full_Ah is None]
        if len(self._unplaced) == len(self.entries):
            self._skip(x.skip("does not show where the cell is full") for x in self._unplaced)
        self.entries = [each for each in self.entries if each.full_Ah is not None]
        self._skip(cells.other_cells(self.entries, cells.by_capacity_and_ocv))
        if not max(each.depth_Ah for each in self.entries) > 0:
            self._skip(each.skip("does not go below a full cell") for each in self.entries)

    def _find_capacity(
        self, given_Ah: float | None
    ) -> tuple[float, Literal["given", "rated", "measured"]]:
        if given_Ah:
            return given_Ah, "given"
        rated_Ah = {x.recording.header.capacity_Ah for x in self.entries if x.recording.header}
        if len(rated_Ah) == 1:
            return rated_Ah.pop(), "rated"
        if (lowest_V := self._deepest.voltage_V.min()) > _NEARLY_EMPTY * self._full_V:
            raise InputError(
                f"No file shows the capacity: the deepest discharge, in {self._deepest.path.name}, "
                f"only reaches {lowest_V:.2f} V. Give it with --capacity AH."
            )
        return float(f"{self._deepest.depth_Ah:.4g}"), "measured"

    def _out_of_range(self) -> Iterator[Skipped]:
        for each in self.entries:
            socs = self.initial_soc(each) + each.charge_Ah[: each.rows] / self.capacity_Ah
            if self.capacity_from != "given" and np.abs(socs - 0.5).max() > 0.5 + _MAX_OVERRUN:
                yield each.skip(
                    f"would run from SOC {socs.max():.2f} to {socs.min():.2f}, so it is of another "
                    "cell or its charge is miscounted"
                )

    def _surplus(self) -> Iterator[Skipped]:
        """Yields the repeats of a kind of test at one temperature, if the files are many."""
        kept: list[Entry] = []
        for each in self.entries if len(self.entries) > _MANY_FILES else ():
            if sum(x.kind == each.kind and x.is_as_warm_as(each) for x in kept) < _MOST_OF_A_KIND:
                kept.append(each)
            else:
                yield each.skip(f"adds little to {_MOST_OF_A_KIND} like it at its temperature")

    def initial_soc(self, entry: Entry) -> float:
        """Returns the SOC at which a file starts."""
        assert entry.full_Ah is not None
        if entry.soc_from == "run" and entry.recording.header:
            return float(entry.recording.header.initial_soc or 0.0)
        return float(np.clip(1 - entry.full_Ah / self.capacity_Ah, 0, 1))

    @property
    def recordings(self) -> list[Recording]:
        """The rows to fit, with their temperatures."""
        return [_fitted_rows(each) for each in self.entries]

    def notices(self) -> list[str]:
        """Returns notices of what was assumed, and of each skipped file."""
        notices = []
        if any(each.soc_from != "run" for each in self.entries):
            notices.append(
                f"The cell is taken to be full at {self._full_V:.3f} V, its highest voltage at "
                "rest. If it was not, name the files and give --soc for each."
            )
        if self.capacity_from == "measured":
            notices.append(
                "The capacity is the deepest discharge from full, down to "
                f"{self._deepest.voltage_V.min():.2f} V in {self._deepest.path.name}. To use "
                "another capacity, give --capacity."
            )
        return notices + self.skip_notices()

    def skip_notices(self, most: int | None = None) -> list[str]:
        """Returns a notice for each reason, which names its files, or the first `most` of them."""
        names, notices = self._names(), []
        for reason, count in Counter(each.reason for each in self.skipped).most_common(most):
            files = [names[each.path] for each in self.skipped if each.reason == reason]
            subject = "it" if count == 1 else "each"
            notices.append(f"Skipped {list_some(files, most or count)}: {subject} {reason}.")
        return notices

    def _names(self) -> dict[Path, str]:
        return short_names([x.path for x in self.entries] + [x.path for x in self.skipped])

    def table(self, initial_socs: Sequence[float]) -> tuple[dict[str, Any], ...]:
        """Returns the rows of `Model.survey`, given the SOCs from which the fit started."""
        names = self._names()
        fitted = (
            table_row(
                names[each.path],
                kind=each.kind,
                temperature_degC=each.temperature_degC,
                temperature_from=each.temperature_from,
                initial_soc=soc,
                initial_soc_from=each.soc_from,
            )
            for each, soc in zip(self.entries, initial_socs, strict=True)
        )
        return (*fitted, *(table_row(names[x.path], skipped=x.reason) for x in self.skipped))


def _fitted_rows(entry: Entry) -> Recording:
    whole = replace(entry.recording, notices=(*entry.recording.notices, *entry.notices))
    if entry.rows is None:
        return whole
    gap_u_Ah = {row: u for row, u in whole.gap_u_Ah.items() if row < entry.rows}
    gaps = whole.gaps[whole.gaps < entry.rows]
    return replace(whole, data=whole.data.iloc[: entry.rows], gaps=gaps, gap_u_Ah=gap_u_Ah)
