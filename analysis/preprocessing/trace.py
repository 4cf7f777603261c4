"""A recording's columns as arrays, and measurements with uncertainty over ranges of its rows."""

from functools import cached_property

import numpy as np

from analysis.data.arrays import Directions, Floats, Indices, differences
from analysis.data.blocks import find_rows, row_blocks, shifted
from analysis.data.recording import Recording
from analysis.preprocessing.directions import row_directions
from analysis.uncertainty.error_terms import range_numbers
from analysis.uncertainty.gap_errors import GapErrors
from analysis.uncertainty.instrument_errors import InstrumentErrors, Uncertain
from analysis.uncertainty.quantity import Quantity

MIN_ROWS = 3
_REST_WINDOW_S = 10.0
_SMOOTHING_SHARES = np.linspace(-0.05, 0.05, 21)
_RESTART_JUMP, _RESTART_JUMP_FROM_LOAD = 0.3, 0.85  # of the file's range of voltage
_COUNTER_DECIMALS = 7  # beyond them a counter of Ah holds only round-off
STEADY_CURRENT_TOLERANCE = 0.03
"""The fraction of a current by which its readings may deviate while it counts as steady."""


class Trace:
    """Reads voltage, current, charge and energy from a recording's rows, as uncertain numbers.

    All of them share the errors of `instruments`, so sums and ratios keep their correlations.
    """

    def __init__(self, recording: Recording, instruments: InstrumentErrors | None = None) -> None:
        self.recording = recording
        self.instruments = instruments or InstrumentErrors(recording.accuracy)
        self.current_A = recording.column("current_A")
        self.voltage_V = recording.column("voltage_V")
        self.charge_Ah = recording.column("charge_Ah")
        self.end_s, self.intervals_s = recording.column("time_s"), recording.intervals_s()
        self.voltage_time_s = recording.voltage_times_s()
        zeros = np.broadcast_to(0.0, len(self.end_s))
        self.averaging_s = self.intervals_s if recording.mean_rows else zeros
        """The time over which each row averages its instruments' readings."""
        has_sensor = "temperature_degC" in recording.data
        self.temperature_degC = recording.column("temperature_degC") if has_sensor else None
        self.edge_rows = int(recording.mean_rows)
        """How many rows at each end of a pulse may average across the edge: 1 or 0."""
        self.quantity = self.instruments.quantity
        self._gap_errors = GapErrors(recording, self.instruments) if recording.gap_u_Ah else None
        self.moved_Ah = differences(self.charge_Ah, 0.0)
        """The charge since the row before, which the reader may have taken from a counter."""
        self.cycle_numbers = (
            recording.data["cycle"].to_numpy() if "cycle" in recording.data else None
        )
        """The tester's own cycle number in each row, if the recording has them."""
        self.interval_current_A = self.current_A
        """The mean current since the row before. In a gap it comes from the charge counter."""
        if len(gaps := recording.gaps):
            self.interval_current_A = self.current_A.copy()
            self.interval_current_A[gaps] = (
                3600 * self.moved_Ah[gaps].round(_COUNTER_DECIMALS) / self.intervals_s[gaps]
            )

    @cached_property
    def directions(self) -> Directions:
        """+1 for each row in charge, -1 in discharge and 0 at rest."""
        return row_directions(self.current_A, self.voltage_V, self.intervals_s)

    @cached_property
    def extremes_V(self) -> tuple[float, float]:
        """The lowest and the highest voltage."""
        return float(self.voltage_V.min()), float(self.voltage_V.max())

    @property
    def voltage_range_V(self) -> float:
        return self.extremes_V[1] - self.extremes_V[0]

    @cached_property
    def cycle_restarts(self) -> Indices:
        """The first rows of new cycles in a file that holds only its discharges, or its charges.

        The voltage jumps back there, and no current explains that.
        """
        if (numbers := self.cycle_numbers) is None or self.recording.header is not None:
            return np.empty(0, np.intp)
        rows = np.flatnonzero(numbers[1:] != numbers[:-1]) + 1
        jump_V = self.voltage_V[rows] - self.voltage_V[rows - 1]
        before, after = (np.sign(jump_V) * self.directions[each] for each in (rows - 1, rows))
        least = np.where((before < 0) & (after == 0), _RESTART_JUMP_FROM_LOAD, _RESTART_JUMP)
        return rows[(before <= 0) & (after <= 0) & (np.abs(jump_V) > least * self.voltage_range_V)]

    @cached_property
    def rows_after_gaps(self) -> Indices:
        """The rows before which something was not logged: a gap, or half of a cycle."""
        return np.union1d(self.recording.gaps, self.cycle_restarts)

    @cached_property
    def mean_voltage_V(self) -> Floats:
        """The mean voltage since the row before: halfway between two samples of one step."""
        if self.recording.mean_rows:
            return self.voltage_V
        mean_V = np.empty(len(self.voltage_V))
        mean_V[:1] = self.voltage_V[:1]
        for rows in row_blocks(len(mean_V), 1):
            np.add(self.voltage_V[rows], self.voltage_V[shifted(rows)], out=mean_V[rows])
            mean_V[rows] *= 0.5
        firsts = np.flatnonzero(self.directions[1:] != self.directions[:-1]) + 1
        # The first row of a rest can hold the end of the current before it.
        mean_V[firsts] = self.voltage_V[firsts - (self.directions[firsts] == 0)]
        return mean_V

    def span_s(self, rows: slice) -> float:
        """The total duration of the rows."""
        return float(self.intervals_s[rows].sum())

    def last_rows(self, rows: slice, span_s: float) -> slice:
        """Those of `rows` that end within their last `span_s` seconds."""
        first = self.end_s[rows].searchsorted(self.end_s[rows.stop - 1] - span_s)
        return slice(rows.start + int(first), rows.stop)

    def without_edges(self, rows: slice) -> slice:
        """`rows` without the first and the last, if those may average across a current step."""
        return slice(
            rows.start + self.edge_rows,
            max(rows.start + self.edge_rows, rows.stop - self.edge_rows),
        )

    def inner_rows(self, rows: slice) -> slice:
        """As `without_edges`, but one or two rows are kept whole."""
        return self.without_edges(rows) if rows.stop - rows.start > 2 else rows

    def tolerance_A(self, level_A: float) -> float:
        """How far the readings of a steady current may lie from it."""
        if (accuracy := self.recording.accuracy) is None:
            return STEADY_CURRENT_TOLERANCE * abs(level_A)
        path = accuracy.current("charge" if level_A > 0 else "discharge").at(level_A)
        return (
            STEADY_CURRENT_TOLERANCE * abs(level_A)
            + 6 * path.size("noise")
            + 2 * path.size("resolution")
        )

    def edges_s(self, during: slice, inner: slice, current_A: float) -> tuple[float, float]:
        """The start and end times of the rectangular pulse that moves the same charge."""
        head, tail = slice(during.start, inner.start), slice(inner.stop, during.stop)
        head_s, tail_s = (self.intervals_s[r] @ self.current_A[r] / current_A for r in (head, tail))
        return (
            float(self.end_s[inner.start] - self.intervals_s[inner.start] - head_s),
            float(self.end_s[inner.stop - 1] + tail_s),
        )

    def current(self, rows: slice | Indices, weights: Floats) -> Uncertain:
        """The weighted sum of the rows' currents."""
        value = float(weights @ self.interval_current_A[rows])
        if self.recording.accuracy is None:
            return self.instruments.exact(value)
        current_A, zeroings = self._current_outside_rests_A[rows], self._zeroings[rows]
        total = self.instruments.current(weights, current_A, self.averaging_s[rows], zeroings)
        if self._gap_errors:
            total += self._gap_errors.of_currents(rows, weights)
        return total if total.x == value else total + (value - total.x)

    def mean_current(self, rows: slice) -> Uncertain:
        """The mean current of the rows, weighted by time."""
        weights = self.intervals_s[rows] + 1e-12  # repeated time stamps alone must not divide by 0
        return self.current(rows, weights / weights.sum())

    def charge(self, rows: slice) -> Uncertain:
        """The net charge of the rows in Ah, negative in discharge."""
        if self.recording.accuracy is None:
            return self.instruments.exact(self.moved_Ah[rows].sum())
        return self._counted(rows, self.intervals_s[rows] / 3600, self.moved_Ah[rows].sum())

    def _counted(self, rows: slice | Indices, weights: Floats, value: float) -> Uncertain:
        """A counted `value`, with the errors of the weighted sum of currents that it stands for."""
        total = self.current(rows, weights)
        return self.instruments.with_clock_error(total + (float(value) - total.x))

    def count_error(self, after: int, row: int) -> Uncertain:
        """The coulomb counting error in Ah from the end of row `after` to the end of `row`.

        Its value is 0: it carries only the uncertainty.
        """
        first, stop = sorted((after + 1, row + 1))
        if self.recording.accuracy is None or first == stop:
            return self.instruments.exact(0.0)
        # Each stretch of one direction is merged into one row, to save a pass over all rows.
        inside = slice(*np.searchsorted(self._direction_changes, [first + 1, stop]))
        starts = np.append(first, self._direction_changes[inside])
        lasts = np.append(starts[1:], stop) - 1
        span_s = self.end_s[lasts] - self.end_s[starts] + self.intervals_s[starts] + 1e-12
        moved_Ah = self.charge_Ah[lasts] - np.where(starts > 0, self.charge_Ah[starts - 1], 0.0)
        # A coarse counter may not move, yet the offset error of that direction still applies.
        mean_A = np.sign(self._current_outside_rests_A[starts]) * (
            3600 * np.abs(moved_Ah) / span_s + 1e-12
        )
        reading_s = self.recording.accuracy.discharge_current.interval_s
        averaged_s = span_s if self.edge_rows else (lasts + 1 - starts) * reading_s
        charge = self.instruments.current(span_s / 3600, mean_A, averaged_s, self._zeroings[starts])
        if self._gap_errors:
            charge += self._gap_errors.of_count(slice(first, stop))
        return (self.instruments.with_clock_error(charge) - charge.x) * (1 if row > after else -1)

    @cached_property
    def _current_outside_rests_A(self) -> Floats:
        """The current, set to 0 in rests: a tester may log a little there, but no error applies."""
        accuracy = self.recording.accuracy
        if self.recording.header is not None or accuracy is None:
            return self.interval_current_A
        is_faint = np.abs(self.interval_current_A) <= accuracy.discharge_current.size("offset")
        return np.where(is_faint & (self.directions == 0), 0.0, self.interval_current_A)

    @cached_property
    def _zeroings(self) -> Indices:
        return self.recording.zeroings()

    @cached_property
    def _direction_changes(self) -> Indices:
        """The rows at which a current starts, stops, reverses or moves to another range."""
        current_A, accuracy = self._current_outside_rests_A, self.recording.accuracy
        up, down = current_A > 0, current_A < 0
        changes = (up[1:] != up[:-1]) | (down[1:] != down[:-1])
        if accuracy and accuracy.discharge_current.lower_ranges:
            changes |= np.diff(range_numbers(accuracy.discharge_current, current_A)) != 0
        return np.flatnonzero(changes) + 1

    def throughput(self, rows: slice, sign: int) -> tuple[Uncertain, Uncertain]:
        """The Ah and Wh in charge (`sign` 1) or in discharge (-1), as positive numbers."""
        if self.recording.accuracy is None:  # plain sums need no list of the rows
            charge_Ah = energy_Wh = 0.0
            for block in row_blocks(rows.stop, rows.start):
                moved_Ah = (np.maximum if sign > 0 else np.minimum)(self.moved_Ah[block], 0.0)
                charge_Ah += sign * float(moved_Ah.sum())
                energy_Wh += sign * float(np.einsum("i,i", moved_Ah, self.mean_voltage_V[block]))
            return self.instruments.exact(charge_Ah), self.instruments.exact(energy_Wh)
        selected = find_rows(lambda at: sign * self.moved_Ah[at] > 0, rows.stop, rows.start)
        # A gap in which no charge was counted may yet have had some.
        gaps = [row for row in self.recording.gap_u_Ah if rows.start <= row < rows.stop]
        if unknown := [row for row in gaps if not self.moved_Ah[row]]:
            selected = np.union1d(selected, unknown)
        return self.net_throughput(selected, sign)

    def net_throughput(self, rows: slice | Indices, sign: int) -> tuple[Uncertain, Uncertain]:
        """The Ah and Wh in the direction `sign`, less those in the other."""
        moved_Ah, voltage_V = self.moved_Ah[rows], self.mean_voltage_V[rows]
        charge_Ah, energy_Wh = sign * moved_Ah.sum(), sign * float(moved_Ah @ voltage_V)
        if self.recording.accuracy is None:
            return self.instruments.exact(charge_Ah), self.instruments.exact(energy_Wh)
        hours = sign * self.intervals_s[rows] / 3600
        by_current = self._counted(rows, hours * voltage_V, energy_Wh)
        by_voltage = self.instruments.voltage(sign * moved_Ah, voltage_V, self.averaging_s[rows])
        if self._gap_errors:
            by_voltage += self._gap_errors.of_energy(rows)
        # Both are the energy, each with one factor's errors; to first order those add.
        return self._counted(rows, hours, charge_Ah), by_current + by_voltage - by_voltage.x

    def weighted_voltage(self, rows: slice, weights: Floats) -> Uncertain:
        """The weighted sum of the rows' voltages."""
        return self.instruments.voltage(weights, self.voltage_V[rows], self.averaging_s[rows])

    def slope_weights(self, rows: slice) -> Floats:
        """The weights whose sum with the rows' values is their least-squares slope over time."""
        offsets_s: Floats = self.voltage_time_s[rows] - self.mean_time_s(rows)
        is_spread = offsets_s.max() > offsets_s.min()
        return offsets_s / (offsets_s @ offsets_s) if is_spread else 0 * offsets_s

    def mean_time_s(self, rows: slice) -> float:
        """The mean time of the rows' voltages."""
        times_s = self.voltage_time_s[rows]
        return float(times_s.sum() / len(times_s))  # `mean` takes twice as long on a few rows

    def line_weights(self, rows: slice, at_s: float, min_rows: int = MIN_ROWS) -> Floats:
        """The weights that evaluate the rows' least-squares line at `at_s`.

        With fewer than `min_rows` rows they give the mean instead.
        """
        weights = np.full(rows.stop - rows.start, 1 / (rows.stop - rows.start))
        if len(weights) >= min_rows:
            weights += self.slope_weights(rows) * (at_s - self.mean_time_s(rows))
        return weights

    def voltage_at(self, rows: slice, at_s: float, min_rows: int = MIN_ROWS) -> Uncertain:
        """The voltage at `at_s`, on the least-squares line through the rows."""
        return self.weighted_voltage(rows, self.line_weights(rows, at_s, min_rows))

    def bracketing_rows(self, rows: slice, at_s: float) -> slice:
        """The two of `rows` on either side of `at_s`, or the two at the nearer end."""
        after = int(np.searchsorted(self.voltage_time_s, at_s))
        stop = min(max(after + 1, rows.start + 2), rows.stop)
        return slice(max(stop - 2, rows.start), stop)

    def rest_voltage(self, rest: slice, at_s: float | None = None) -> Uncertain:
        """The voltage at the end of a rest, or at an edge just after it."""
        at_s = float(self.end_s[rest.stop - 1]) if at_s is None else at_s
        if rest.stop - rest.start > 1:  # the last mean may hold the start of the next edge
            rest = slice(rest.start, rest.stop - self.edge_rows)
        return self.voltage_at(
            self.last_rows(rest, min(_REST_WINDOW_S, self.span_s(rest) / 20)), at_s
        )

    def earlier_rest_voltage_V(self, rest: slice, fraction: float) -> float:
        """The smoothed voltage at `fraction` of a rest's duration before its end."""
        around_s = self.end_s[rest.stop - 1] - self.span_s(rest) * (fraction + _SMOOTHING_SHARES)
        return float(np.interp(around_s, self.voltage_time_s[rest], self.voltage_V[rest]).mean())

    def highest_temperature(self, rows: slice) -> Quantity:
        """The highest cell temperature in the rows. Its value is None without readings."""
        readings = np.empty(0) if self.temperature_degC is None else self.temperature_degC[rows]
        readings = readings[np.isfinite(readings)]
        if not len(readings):
            return self.quantity(None, "degC")
        return self.instruments.temperature(float(readings.max()))
