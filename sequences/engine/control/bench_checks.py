"""Schedules and makes the checks that need the bus: readbacks, cross-checks and dips of current."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.bench.bench import Bench
from drivers.errors import BenchFault
from drivers.instruments import CurrentPath, opposite
from drivers.sampler import Rows, extremes
from drivers.specs.metrology import READBACK_INTERVAL_S
from sequences.arrays import first_true
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.doubts import DoubtSettler
from sequences.language.steps import sign_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.crosscheck import RECHECK_S, CrossCheck, Readback
from sequences.safety.interlocks import GRACE_S, Interlocks
from sequences.safety.supervisor import Supervisor
from sequences.safety.switching import Switchboard

_JUMP_V = 0.03
_CALM_V_PER_S = 0.002
_IDLE_CHECK_S = 120.0
_DRAIN_CHECK_S = 60.0  # a supply that is power-cycled would drain the cell
_OTHER_INSTRUMENT_S = 4.0
_STATUS_EVERY_S = 15.0
_MOST_RECHECKS = 10
_SECOND_CHECK_S = 2.0
_LONGEST_DELAY_S, _LONGEST_DELAY_NEAR_LIMIT_S = 5.0, 1.5
_NEAR_LIMIT_V = 0.15
_LONGEST_READBACK_DELAY_S = 1.0


class BenchChecks:
    """Asks the instruments when the `Supervisor` or the clock says so.

    The current controller tells it of each path and set-point.
    """

    def __init__(
        self,
        bench: Bench,
        limits: OperatingLimits,
        acquisition: Acquisition,
        interlocks: Interlocks,
        switchboard: Switchboard,
        trim: Callable[[float], None],
        on_event: Callable[[str, str], None],
    ) -> None:
        """`trim` changes the flowing current. `on_event` logs a kind and a message."""
        self._bench = bench
        self._acquisition = acquisition
        self._interlocks = interlocks
        self._switchboard = switchboard
        self._trim = trim
        self.supervisor = Supervisor(limits)
        self._doubts = DoubtSettler(bench, limits.cell, acquisition, self.supervisor, on_event)
        self._crosscheck = CrossCheck(limits)
        self._by_readback = bench.spec.polls_current
        self._check_at_s = self._read_at_s = math.inf
        self._follow_up_at_s = self._read_by_s = self._doubted_s = math.inf
        cell = limits.cell
        self._near_limits_V = cell.voltage_min_V + _NEAR_LIMIT_V, cell.voltage_max_V - _NEAR_LIMIT_V
        self.settled_s = 0.0
        """The run's time by which the instrument has reached its latest set-point."""
        self._other_asked_s = 0.0
        self._compared_at, self._is_calm = (0.0, math.inf), False
        self._status_asked_s: dict[CurrentPath, float] = {}
        self._jump_V = _JUMP_V + bench.spec.rated_accuracy.voltage.scatter
        self._is_weaker = self._is_first_check = True

    @property
    def poll_at_s(self) -> float:
        """The run's time at which `poll` is next due."""
        return min(self._check_at_s, self._read_at_s, self._follow_up_at_s)

    @property
    def is_overdue(self) -> bool:
        """Whether the next poll must not yield to a step's end or to the regulator."""
        return bool(self._switchboard.setpoint_A) and self.supervisor.is_overdue

    @property
    def is_routine(self) -> bool:
        """Whether the next poll is expected to need no row but the one before it."""
        is_unsettled = self._is_first_check or self._crosscheck.disagreed_last_time
        return self._is_calm and not (is_unsettled or self._by_readback)

    def after_closing(self, path: CurrentPath) -> None:
        """Notes that `path` was closed, which has compared its instrument with the rows."""
        self._check_at_s = math.inf
        self._crosscheck.restart()
        self.supervisor.note_comparison(self._acquisition.time_s)
        now_s = self._acquisition.time_s
        if now_s > self._status_asked_s.setdefault(path, now_s) + _STATUS_EVERY_S:
            self.check_status(path)  # among short steps, closings stand in for the cross-check
        if not self._bench.spec.relays:  # else both instruments have just been asked
            self._check_other_instrument(path)
            self._acquisition.catch_up()

    def after_opening(self) -> None:
        """Notes that no path is closed."""
        if self._by_readback:  # no shunt would show a current
            wait_s = _DRAIN_CHECK_S if self._bench.spec.parks_supply else _IDLE_CHECK_S
            self._check_at_s = self._acquisition.time_s + wait_s

    def after_cut_off(self) -> None:
        """Notes that an outage has stopped the current, at a time that may not be known."""
        acquisition, supervisor = self._acquisition, self.supervisor
        supervisor.note_flow(acquisition.time_s, is_as_set=True)
        supervisor.note_change(acquisition.last, 0.0, is_edge=True)
        supervisor.dismiss_doubt()
        self._crosscheck.disagreed_last_time = False
        self._check_at_s = self._read_at_s = math.inf

    def before_setting(self, current_A: float, *, is_edge: bool) -> None:
        """Notes that a new set-point is about to be sent."""
        acquisition, present_A = self._acquisition, self._switchboard.setpoint_A
        if is_edge:
            self._is_weaker = abs(current_A) <= abs(present_A)
        if present_A:
            is_as_set = self._interlocks.is_as_expected(acquisition.last)
            self.supervisor.note_flow(acquisition.time_s, is_as_set=is_as_set)
        self.supervisor.note_change(acquisition.last, current_A, is_edge=is_edge)

    def after_setting(self, sent_s: float, *, is_edge: bool) -> None:
        """Notes that the set-point was sent at the run's time `sent_s`."""
        path, now_s = self._switchboard.path, self._acquisition.time_s
        assert path
        self.settled_s = sent_s + self._bench.spec.ratings(path).settle_s
        if not self._switchboard.setpoint_A:
            self._check_at_s = self._read_at_s = math.inf
        elif is_edge:
            # Levels that hardly differ must not put the cross-check off again and again.
            if self.supervisor.is_new_level or self._check_at_s == math.inf:
                self._check_at_s, self._is_first_check = now_s + GRACE_S, True
            self._read_by_s = math.inf
            self._read_at_s = now_s + READBACK_INTERVAL_S if self._by_readback else math.inf

    def before_modulating(self) -> None:
        """Notes that the load's generator takes over the current."""
        self.supervisor.response.course.restart(math.inf, is_new_level=True)

    def after_modulating(self) -> None:
        """Notes that the load is back at its set-point."""
        now_s = self._acquisition.time_s
        self._check_at_s = max(self._check_at_s, now_s + GRACE_S)
        self.settled_s = now_s + self._bench.load.ratings.settle_s
        self.supervisor.response.course.restart(now_s + GRACE_S, is_new_level=True)

    def find_voltage_jump(self, rows: Rows) -> int | None:
        """Returns the first row whose voltage jumps under a steady current, as by a loose lead."""
        if not self._switchboard.setpoint_A:
            return None
        (least_V, most_V), last_V = extremes(rows.voltage_V), self._acquisition.voltage_V
        if max(most_V, last_V) - min(least_V, last_V) <= self._jump_V:
            return None
        before_V = np.concatenate([self._acquisition.last.voltage_V, rows.voltage_V[:-1]])
        return first_true(np.abs(rows.voltage_V - before_V) > self._jump_V)

    def check_now(self) -> None:
        """Makes the cross-check due as soon as the current has settled."""
        self._check_at_s = min(self._check_at_s, max(self._acquisition.time_s, self.settled_s))
        self._read_by_s = self._acquisition.time_s

    def poll(self) -> None:
        """Does the cross-check or the readback that is due. With no path closed, test for that.

        The rows up to its end may be left for the next block.
        """
        acquisition = self._acquisition
        if self._follow_up_at_s <= self.poll_at_s:
            self._follow_up()
        elif self._switchboard.path is None:
            acquisition.run_in_background(self._switchboard.verify_idle)
            self.after_opening()
        elif self._check_at_s <= max(self._read_at_s, acquisition.time_s):
            self._compare()
        else:
            self._store_readback(acquisition.run_in_background(self._switchboard.read_current))

    def supervise(self) -> None:
        """Judges the latest row, and makes the checks that can wait no longer, whatever the step.

        Among steps that are each too short for a cross-check, this lengthens one of them.
        """
        supervisor, acquisition = self.supervisor, self._acquisition
        supervisor.judge(acquisition.last)
        if not self._switchboard.setpoint_A:
            if supervisor.response.is_urgent:
                self._doubts.settle_at_rest()
            return
        if self._by_readback and self._is_readback_urgent():
            self._store_readback(acquisition.run_in_background(self._switchboard.read_current))
        if acquisition.time_s > self._follow_up_at_s + _LONGEST_DELAY_NEAR_LIMIT_S:
            self._follow_up()
            acquisition.catch_up()
        supervisor.response.renew_doubt(self._switchboard.setpoint_A)
        now_s, has_doubt = acquisition.time_s, supervisor.response.doubt is not None
        self._doubted_s = min(self._doubted_s, now_s) if has_doubt else math.inf
        if supervisor.response.is_urgent or now_s > self._doubted_s + self._longest_delay_s:
            self._settle_doubt()
        elif has_doubt:
            self.check_now()
        is_starved = acquisition.time_s > self._check_at_s + self._longest_delay_s  # by equal steps
        if is_starved or supervisor.is_late or (supervisor.is_overdue and self._is_weaker):
            acquisition.take_until(self.settled_s)
            for _ in range(_MOST_RECHECKS):  # a mismatch that lasts ends the run before that
                self._compare()
                acquisition.catch_up()
                is_as_set = self._interlocks.is_as_expected(acquisition.last)
                if is_as_set and not self._crosscheck.disagreed_last_time:
                    break
                acquisition.take_until(acquisition.time_s + RECHECK_S)
            supervisor.note_flow(acquisition.time_s, is_as_set=True)

    def check_status(self, path: CurrentPath) -> None:
        """Raises `BenchFault` if the instrument on `path` reports that a protection has tripped."""
        source = self._bench.source(path)
        if faults := self._acquisition.run_in_background(source.faults):
            self._acquisition.run_in_background(source.check_settings)  # a power cycle is an outage
        self._status_asked_s[path] = self._acquisition.time_s
        self._crosscheck.require_no_faults(path, faults)

    @property
    def _longest_delay_s(self) -> float:
        """How long a cross-check may be put off. Near a limit, the voltage can move very fast."""
        if not self._bench.spec.sampler_name:  # the instrument's own reading needs no comparing
            return math.inf
        voltage_V, (low_V, high_V) = self._acquisition.voltage_V, self._near_limits_V
        if self._switchboard.setpoint_A < 0:
            is_near = voltage_V < low_V
        else:  # every hold lies there, and its regulator needs the bus unless there is a doubt
            is_near = voltage_V > high_V and self.supervisor.response.doubt is not None
        return _LONGEST_DELAY_NEAR_LIMIT_S if is_near else _LONGEST_DELAY_S

    def _is_readback_urgent(self) -> bool:
        """Returns whether the recorded current is too old or too odd to be relied on any longer.

        Between readbacks it is only assumed, so a fault would go unseen and a stale value trip.
        """
        now_s, last = self._acquisition.time_s, self._acquisition.last
        if now_s >= min(self._read_by_s, self._read_at_s + _LONGEST_READBACK_DELAY_S):
            return True
        return now_s >= self.settled_s and not self._interlocks.is_as_expected(last)

    def _compare(self) -> None:
        """Makes the cross-check, and settles any doubt about the voltage reading."""
        acquisition, crosscheck, path = self._acquisition, self._crosscheck, self._switchboard.path
        assert path

        def ask() -> Readback:
            self._bench.relays.check_state()  # a board that has fallen silent could not open them
            return Readback.from_source(self._bench.source(path))

        before = acquisition.last
        readback = acquisition.ask(ask)
        # A calm voltage is compared with the row before the readback, and any other with the next.
        if not (self._note_course(before) and self.is_routine):
            acquisition.catch_up()
        self._store_readback(sign_of(path) * readback.current_A)
        last, self._status_asked_s[path] = acquisition.last, acquisition.time_s
        self._check_at_s = acquisition.time_s + crosscheck.evaluate(path, readback, last)
        if crosscheck.disagreed_last_time:
            self.supervisor.note_disagreement(acquisition.time_s)
            return
        self.supervisor.note_comparison(acquisition.time_s)
        if self._is_first_check:  # only a second one at this current can show a drift
            self._check_at_s = min(self._check_at_s, acquisition.time_s + _SECOND_CHECK_S)
            self._is_first_check = False
        if crosscheck.has_drifted(readback, self._switchboard.setpoint_A, before, last):
            self.supervisor.note_drift()
        if self._switchboard.has_excess_compliance and self._follow_up_at_s == math.inf:
            # The current tapers, so the regulator gets the bus before the rest is done.
            self._follow_up_at_s = acquisition.time_s + RECHECK_S
        else:
            self._follow_up()
        if self.supervisor.response.doubt:
            self._settle_doubt()

    def _note_course(self, last: Rows) -> bool:
        """Returns whether the voltage has moved only slowly since the cross-check before."""
        (from_s, from_V), now_s = self._compared_at, last.time_s.item(-1)
        self._compared_at = now_s, last.voltage_V.item(-1)
        self._is_calm = abs(self._compared_at[1] - from_V) < _CALM_V_PER_S * (now_s - from_s)
        return self._is_calm and now_s > self.settled_s

    def _follow_up(self) -> None:
        """Ends a cross-check: lets the supply's voltage follow a taper, and asks the other one."""
        self._follow_up_at_s = math.inf
        if self._switchboard.has_excess_compliance:
            self._acquisition.run_in_background(self._switchboard.lower_compliance)
        if self._switchboard.path:
            self._check_other_instrument(self._switchboard.path)

    def _check_other_instrument(self, path: CurrentPath) -> None:
        """Checks that the instrument that is not on `path` answers, and that its relay is open."""
        acquisition, spec = self._acquisition, self._bench.spec
        is_voltmeter = not spec.sampler_name and (path == "charge" or not spec.remote_sense)
        if is_voltmeter or acquisition.time_s < self._other_asked_s + _OTHER_INSTRUMENT_S:
            return
        self._other_asked_s, other = acquisition.time_s, self._bench.source(opposite(path))
        if not spec.relays:  # a power cycle may have it draw current from the cell
            acquisition.ask(other.check_set_up)
        for _ in range(2):
            idle_V = acquisition.ask(other.measure_voltage)
            if not self._crosscheck.sees_cell_behind_relay(path, idle_V, acquisition.last):
                return
            acquisition.catch_up()
        raise BenchFault(
            f"The {other.ratings.name} sees the cell with the {opposite(path)} relay open: the "
            "relay is welded or bypassed. Disconnect the cell."
        )

    def _settle_doubt(self) -> None:
        self._acquisition.catch_up()
        self._doubts.settle_by_dips(self._switchboard.setpoint_A, self._dip_to)
        self._doubted_s = math.inf

    def _dip_to(self, current_A: float) -> float:
        """Sets the current unless it flows already, and returns when it will have settled."""
        if current_A != self._switchboard.setpoint_A:
            self._trim(current_A)
        return self.settled_s

    def _store_readback(self, current_A: float) -> None:
        """On a bench without a shunt, record `current_A` as the current until the next readback."""
        if self._by_readback:
            acquisition = self._acquisition
            acquisition.last_readback_A, self._read_by_s = current_A, math.inf
            acquisition.last = replace(acquisition.last, current_A=np.array([current_A]))
            self._read_at_s = acquisition.time_s + READBACK_INTERVAL_S - self._bench.sampler.row_s
