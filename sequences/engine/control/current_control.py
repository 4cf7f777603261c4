"""Changes the cell's current, monitors it, and assigns the right current to rows at an edge."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from drivers.bench.bench import Bench
from drivers.instruments import CurrentPath
from drivers.sampler import Rows
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.bench_checks import BenchChecks
from sequences.engine.control.edge_detection import (
    POST_TRIGGER_S,
    PRE_TRIGGER_S,
    Edge,
    locate_edge,
    with_mean_voltage_at_edge,
)
from sequences.engine.control.resistance_estimate import ResistanceEstimate
from sequences.language.steps import path_of, sign_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.interlocks import GRACE_S, Interlocks
from sequences.safety.switching import CurrentChange, Switchboard

_LONGEST_HOLD_BACK_S = 1.2


class CurrentController:
    """Commands the current through the switchboard while the interlocks check every row.

    It keeps `checks` informed, and reports each edge to `on_edge`.
    """

    switchboard_type = Switchboard
    checks_type = BenchChecks
    held_V: float | None = None
    """The voltage that goes with the next set-point, if the instrument is to hold one by itself."""

    def __init__(
        self,
        bench: Bench,
        limits: OperatingLimits,
        acquisition: Acquisition,
        interlocks: Interlocks,
        resistance: ResistanceEstimate,
        on_edge: Callable[[Edge], None],
        on_event: Callable[[str, str], None] = lambda kind, message: None,
    ) -> None:
        self._bench = bench
        self._limits = limits
        self._acquisition = acquisition
        self._interlocks = interlocks
        self._resistance = resistance
        self._on_edge = on_edge
        self._switchboard = self.switchboard_type(bench, limits, lambda: acquisition.voltage_V)
        self.checks = self.checks_type(
            bench, limits, acquisition, interlocks, self._switchboard, self.trim, on_event
        )
        self._by_readback = bench.spec.polls_current
        self._was_idle = True
        self._raised_from_A, self._raised_until_s = 0.0, -math.inf
        self.cut_off_s = -math.inf
        """The run's time at which `cut_off` last stopped a current."""

    @property
    def setpoint_A(self) -> float:
        return self._switchboard.setpoint_A

    @property
    def flowing_A(self) -> float:
        """The set-point, less a raise that the latest row may not show yet."""
        is_pending = self._acquisition.time_s < self._raised_until_s
        return self._raised_from_A if is_pending else self.setpoint_A

    def is_set_to(self, current_A: float) -> bool:
        """Returns whether setting `current_A` would change nothing."""
        return current_A == self.setpoint_A

    def start_up(self) -> None:
        """Zeroes the shunt, arms the instruments' protections and verifies the open relays."""
        acquisition = self._acquisition
        self._interlocks.expect(0.0, math.inf)  # also after a pause, as the shunt has no zero yet
        acquisition.take(acquisition.peek(1))
        if self._bench.spec.parks_supply:  # it may draw current until armed, so zero afterwards
            acquisition.is_flowing = True
            acquisition.run_in_background(self._switchboard.arm)
            acquisition.is_flowing = False
            acquisition.zero_at_start()
        else:
            acquisition.zero_at_start()
            acquisition.run_in_background(self._switchboard.arm)

    def prepare(self, current_A: float, peak_A: float, *, in_s: float = 0.0) -> None:
        """Sets the relay and range for `current_A`, first stopping the present current if needed.

        `in_s` is the longest time until that current will be set.
        """
        acquisition, path = self._acquisition, path_of(current_A)
        self._switchboard.peak_A = peak_A
        if path is None:
            return
        if self._switchboard.is_ready(path, peak_A):
            if self._switchboard.needs_verifying(in_s):
                acquisition.run_in_background(self._switchboard.verify_path)
            return
        if self.setpoint_A:
            self.change(0.0)
        acquisition.zero()
        self._interlocks.expect(current_A, math.inf)  # the charging temperatures apply from here
        acquisition.take(acquisition.peek(1))
        if not acquisition.run_in_background(
            lambda: self._switchboard.prepare(path, abs(current_A), peak_A)
        ):  # closing the path may itself have moved a small cell's voltage, so look at a new row
            acquisition.run_in_background(self._switchboard.await_agreement)
        self.checks.after_closing(path)

    def release(self) -> None:
        """Stops any current and opens the relay."""
        acquisition = self._acquisition
        if self.setpoint_A:
            self.checks.before_setting(0.0, is_edge=True)
        if self._switchboard.path:
            self._interlocks.expect(0.0, math.inf)
            acquisition.run_in_background(self._switchboard.release)
            acquisition.is_flowing, acquisition.last_readback_A = False, 0.0
        self._interlocks.expect(0.0, acquisition.time_s + GRACE_S)
        self.checks.after_opening()

    def verify_open(self) -> None:
        """Raises `BenchFault` if an instrument still sees the cell, with everything off."""
        self._acquisition.run_in_background(self._switchboard.verify_relays_open)

    def expect_any_current(self) -> None:
        """Suspends the check that the commanded current flows. The cell's limits still hold."""
        self._interlocks.expect(self.setpoint_A, math.inf)
        self._acquisition.is_flowing = True

    def cut_off(self, *, at_once: bool = False) -> None:
        """Stops the current although an instrument may be silent. See `Switchboard.cut_off`."""
        acquisition = self._acquisition

        def stop() -> None:
            try:
                self._switchboard.cut_off(at_once=at_once)
            finally:  # with a silent relay board, the instrument has stopped its current even so
                if acquisition.cut_off is None and not self.setpoint_A:
                    stopped_s = min(self._switchboard.stopped_s, self._bench.sampler.now_s())
                    self.cut_off_s = stopped_s + acquisition.time_offset_s
                    acquisition.cut_off = self._flowing_until_cut_off_A(), self.cut_off_s

        acquisition.run_in_background(stop)
        acquisition.last_readback_A, self._was_idle = 0.0, True
        self.checks.after_cut_off()
        if self._bench.spec.relays:  # without, an instrument that was reset may draw a current
            acquisition.is_flowing = False
            self.release()

    def arm_again(self) -> None:
        """Arms the instruments, which have been connected again, and verifies the open relays."""
        self._acquisition.run_in_background(self._switchboard.arm)
        self._acquisition.is_flowing = False
        self.release()

    def change(self, current_A: float, at_edge: Callable[[float], None] = lambda _: None) -> None:
        """Makes a current step on a prepared path.

        `at_edge` is called with the time of the command, after the rows of the old current have
        been delivered and before those of the new.
        """
        acquisition, before = self._acquisition, self._acquisition.last
        change, rows = self._apply(current_A, is_edge=True)
        sent_s, done_s = (
            change.sent_s + acquisition.time_offset_s,
            change.done_s + acquisition.time_offset_s,
        )
        raw = acquisition.raw(sent_s - PRE_TRIGGER_S, done_s + POST_TRIGGER_S)
        edge_s = (locate_edge(raw) if raw else None) or self._estimate_edge_s(change)
        rows = self._assign_edge_currents(rows, edge_s, change.readback_A or 0.0)
        if self._bench.voltmeter or self._bench.smu:
            rows = with_mean_voltage_at_edge(rows, edge_s, before)
        split = int(np.searchsorted(rows.time_s, edge_s, side="right"))
        if current_A == 0:  # a rest has only rows without current
            nonzero = np.flatnonzero(rows.current_A)
            split = int(nonzero[-1]) + 1 if len(nonzero) else 0
        before_A, after_A = float(before.current_A[-1]), float(rows.current_A[-1])
        self._deliver(rows[:split])
        at_edge(sent_s)
        self._on_edge(Edge(edge_s, before_A, after_A, self._bench.sampler.current_zero_A, raw))
        self._deliver(rows[split:])
        self._update_resistance(before)

    def trim(self, current_A: float) -> None:
        """Applies a regulator's small correction to the flowing current, and logs no edge."""
        before, step_A = self._acquisition.last, current_A - self.setpoint_A
        change, rows = self._apply(current_A, is_edge=False)
        if step_A * current_A > 0:
            self._raised_from_A = current_A - step_A
            self._raised_until_s = self.checks.settled_s
        self._deliver(
            self._assign_edge_currents(
                rows, self._estimate_edge_s(change), self._acquisition.last_readback_A + step_A
            )
        )
        if not self._by_readback:  # else the current is only assumed to have followed
            self._update_resistance(before)

    @contextmanager
    def modulate_load(self, other_A: float, frequency_Hz: float) -> Iterator[None]:
        """Lets the load's generator alternate between the set-point and `other_A` in this block."""
        acquisition, load, own_A = self._acquisition, self._bench.load, self.setpoint_A
        self._interlocks.expect(
            (own_A + other_A) / 2, acquisition.time_s + GRACE_S, abs(other_A - own_A) / 2
        )
        self.checks.before_modulating()
        acquisition.run_in_background(lambda: load.modulate(-other_A, frequency_Hz))
        yield  # no `finally`: an exception ends the run, which switches the load off
        acquisition.run_in_background(load.stop_modulating)
        self._interlocks.expect(own_A, acquisition.time_s + GRACE_S)
        self.checks.after_modulating()

    def _apply(self, current_A: float, *, is_edge: bool) -> tuple[CurrentChange, Rows]:
        """Sends a set-point, and returns the timing of the command and the rows around it.

        The rows are checked as they come, but held back until their current is known.
        """
        acquisition, deliver = self._acquisition, self._acquisition.deliver
        held: list[Rows] = []

        def hold_back(rows: Rows) -> None:
            held.append(rows)
            while len(held) > 1 and rows.time_s[-1] - held[0].time_s[-1] > _LONGEST_HOLD_BACK_S:
                deliver(held.pop(0))

        read_back, after_s = is_edge and self._by_readback, self._wait_after_s(is_edge=is_edge)
        if is_edge and self._bench.voltmeter and not current_A:  # until it has read the new level
            after_s = self._bench.sampler.row_s / 2
        self.checks.before_setting(current_A, is_edge=is_edge)
        self._raised_until_s = -math.inf
        settles_s = acquisition.time_s + GRACE_S
        is_small = bool(self.setpoint_A) and self._interlocks.accepts(current_A)
        from_s = self._interlocks.expected_from_s if is_small else math.inf
        # Until the command is done, the rows may show the old current or the new.
        self._interlocks.expect(current_A, from_s, abs(current_A - self.setpoint_A) * is_small)
        acquisition.is_flowing, acquisition.deliver = True, hold_back
        try:
            change = acquisition.run_in_background(
                lambda: self._switchboard.apply(current_A, read_back=read_back), after_s=after_s
            )
            if not held:
                acquisition.take(acquisition.peek(1))
        except BaseException:
            for rows in held:
                deliver(rows)
            raise
        finally:
            acquisition.deliver = deliver
        acquisition.is_flowing = current_A != 0
        from_s = from_s if is_small else max(settles_s, acquisition.time_s)
        self._interlocks.expect(current_A, from_s)
        self.checks.after_setting(change.sent_s + acquisition.time_offset_s, is_edge=is_edge)
        return change, Rows.join(held)

    def _wait_after_s(self, *, is_edge: bool) -> float:
        """Returns for how long after a command the rows are held back."""
        return POST_TRIGGER_S * is_edge

    def _flowing_until_cut_off_A(self) -> float:
        return self._acquisition.last_readback_A

    def _estimate_edge_s(self, change: CurrentChange) -> float:
        """Estimates the time of an edge from the instrument's command latency."""
        assert self._switchboard.path
        latency_s = self._bench.spec.ratings(self._switchboard.path).command_time_s
        supply = self._bench.spec.supply
        if supply and self._switchboard.path == "charge" and (pause_s := supply.profile.pause_s):
            # The command may have had to wait its turn. The error query after it surely had to.
            waited_s = change.done_s - change.sent_s - 2 * latency_s - pause_s
            latency_s += min(max(waited_s, 0.0), pause_s)
        return min(change.sent_s + latency_s, change.done_s) + self._acquisition.time_offset_s

    def _assign_edge_currents(self, rows: Rows, edge_s: float, readback_A: float) -> Rows:
        """Assigns the current of the rows around an edge, now that its time is known."""
        acquisition = self._acquisition
        was_idle, is_idle = self._was_idle, self.setpoint_A == 0
        self._was_idle = is_idle
        if not (self._by_readback or was_idle or is_idle):  # the shunt's readings stand
            return rows
        share_after = np.clip((rows.time_s - edge_s) / rows.interval_s, 0.0, 1.0)
        if self._by_readback:
            current_A = acquisition.last_readback_A * (1 - share_after) + readback_A * share_after
            acquisition.last_readback_A = readback_A
        else:
            idle = ((share_after == 0) & was_idle) | ((share_after == 1) & is_idle)
            quiet = np.abs(rows.current_A) <= self._interlocks.idle_A
            current_A = np.where(idle & quiet, 0.0, rows.current_A)
        rows = replace(rows, current_A=current_A)
        acquisition.last = rows[-1:]
        return rows

    def _deliver(self, rows: Rows) -> None:
        if len(rows):
            self._acquisition.deliver(rows)

    def _update_resistance(self, before: Rows) -> None:
        path: CurrentPath | None = self._switchboard.path
        assert path
        after, accuracy = self._acquisition.last, self._limits.bench.rated_accuracy
        tolerance_A = accuracy.current(path).bound(0.0)
        if sign_of(path) * after.current_A.item(-1) < -tolerance_A and not self._bench.smu:
            return  # the shunt's leads are swapped, which will end the run
        self._resistance.update(
            float(after.voltage_V[-1] - before.voltage_V[-1]),
            float(after.current_A[-1] - before.current_A[-1]),
            accuracy.voltage.scatter,
            tolerance_A,
        )
