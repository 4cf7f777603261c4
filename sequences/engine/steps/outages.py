"""Pauses a run while an instrument is silent or has been power-cycled, and lets it go on."""

import math
from collections.abc import Callable
from contextlib import suppress

from drivers.bench.bench import Bench
from drivers.errors import BenchFault, LinkError, SettingsLost
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.current_control import CurrentController
from sequences.engine.run_log import RunLog
from sequences.engine.run_state import RunControl, RunOutcome, StopRequested

_LONGEST_UNSTOPPABLE_S = 15.0
"""The longest wait for an instrument that may be passing current which nothing else can stop."""
_RETRY_S = 0.5
_GOOD_RUNNING_S = 60.0
_MOST_PAUSES_IN_A_ROW = 5
_MISMATCH_FRACTION = 0.1
_LARGEST_DRAIN_A = 1.2  # a supply that has come back switched off may sink this much


def make_safe_patiently(bench: Bench, control: RunControl, outcome: RunOutcome) -> dict[str, str]:
    """Makes the bench safe, and returns the problems as `Bench.make_safe` does.

    A complete run has stopped its current already, so an instrument may take a while to confirm.
    """
    clock = bench.clock
    patience_s = min(bench.spec.visa.reconnect_s, _LONGEST_UNSTOPPABLE_S)
    deadline_s = clock.now_s() + patience_s * clock.speed
    while problems := bench.make_safe():
        is_silence = problems.keys() <= {*bench.instruments, "relays", "thermal"}
        if outcome.status != "complete" or not is_silence or clock.now_s() >= deadline_s:
            break
        control.heartbeats += 1
        clock.sleep(_RETRY_S * clock.speed)
    return problems


class OutageHandler:
    """Brings the cell to rest, reconnects, sets the instruments up again and verifies them.

    Rows are recorded and checked against the limits throughout, as long as a voltmeter answers.
    """

    def __init__(
        self,
        bench: Bench,
        acquisition: Acquisition,
        controller: CurrentController,
        control: RunControl,
        log: RunLog,
    ) -> None:
        self._bench = bench
        self._acquisition = acquisition
        self._controller = controller
        self._control = control
        self._log = log
        self._began_s = 0.0
        self._resumed_s = -math.inf
        self._pauses_in_a_row = 0

    def wait_out(
        self, error: BenchFault, at_rest: Callable[[], None], restore_heat: Callable[[], None]
    ) -> None:
        """Returns once the run can go on after `error`, or raises the error that ends it.

        `at_rest` is called when the current has stopped, and `restore_heat` when the instruments
        have been set up again.
        """
        acquisition, controller = self._acquisition, self._controller
        patience_s = self._bench.spec.visa.reconnect_s
        if not (patience_s and (isinstance(error, LinkError) or self._suggests_power_cycle())):
            raise error
        self._began_s = self._bench.clock.now_s()
        if (
            not self._acquisition.has_rows
        ):  # the voltmeter was silent at once, and nothing is on yet
            self._retry(self._take_first_row, patience_s)
        began_s = acquisition.time_s
        is_assumed = bool(controller.setpoint_A) and not self._bench.spec.shunt
        controller.expect_any_current()
        with acquisition.tolerating_silence():
            cause = error if isinstance(error, LinkError) else self._find_cause(error)
            self._count_pause(cause)
            self._log.log_event("pause", f"The test is paused. {cause}")
            # A source-measure unit keeps the cell inside its window meanwhile.
            longest_s = math.inf if self._bench.smu else _LONGEST_UNSTOPPABLE_S
            self._retry(lambda: self._cut_off(at_rest), min(patience_s, longest_s))
            rest_s = max(controller.cut_off_s, began_s)
            self._retry(lambda: self._set_up_again(restore_heat), patience_s)
        self._resumed_s = self._bench.clock.now_s()
        message = (
            "The instruments are set up again and verified, and the test goes on. The cell was at "
            f"rest from {rest_s:.1f} s to {acquisition.time_s:.1f} s."
        )
        if is_assumed:
            message += " In the seconds before that, the current is assumed and not measured."
        self._log.log_event("pause", message)

    def _take_first_row(self) -> None:
        try:
            self._acquisition.take(self._acquisition.peek(1))
        except SettingsLost:
            if smu := self._bench.smu:  # it reads nothing until it has been set up again
                smu.connect()
                smu.measure_only()
            raise

    def _cut_off(self, at_rest: Callable[[], None]) -> None:
        try:
            self._controller.cut_off()
        finally:  # the current may have stopped although a relay board is still silent
            if not self._controller.setpoint_A:
                at_rest()

    def _suggests_power_cycle(self) -> bool:
        """Returns whether the current is what an instrument that has lost its settings gives."""
        if self._bench.smu or not self._acquisition.has_rows:  # its readings tell
            return False
        set_A, found_A = self._controller.setpoint_A, float(self._acquisition.last.current_A[-1])
        if self._bench.spec.relays and not set_A:
            return False
        is_wrong = abs(found_A - set_A) > _MISMATCH_FRACTION * abs(set_A)
        return is_wrong and abs(found_A) < abs(set_A) + _LARGEST_DRAIN_A

    def _find_cause(self, error: BenchFault) -> LinkError:
        """Stops the current. Returns the outage that explains `error`, or else raises `error`."""
        try:
            self._controller.cut_off(at_once=True)
            for source in reversed(self._bench.instruments.values()):
                self._acquisition.run_in_background(source.check_settings)
            self._acquisition.run_in_background(self._bench.relays.check_state)
        except LinkError as cause:
            return cause
        except BenchFault:
            pass
        raise error

    def _count_pause(self, cause: LinkError) -> None:
        """Raises `BenchFault` if the run keeps pausing with hardly any progress between."""
        is_soon = self._began_s < self._resumed_s + _GOOD_RUNNING_S
        self._pauses_in_a_row = self._pauses_in_a_row + 1 if is_soon else 1
        if self._pauses_in_a_row > _MOST_PAUSES_IN_A_ROW:
            raise BenchFault(
                f"{cause} The test was paused {_MOST_PAUSES_IN_A_ROW} times in a row, and never "
                f"ran for {_GOOD_RUNNING_S:g} s in between."
            )

    def _set_up_again(self, restore_heat: Callable[[], None]) -> None:
        bench, run = self._bench, self._acquisition.run_in_background
        for source in reversed(bench.instruments.values()):
            with suppress(SettingsLost):
                run(source.check_link)  # so that one is left as it is while the other is away
        if bench.voltmeter:
            run(bench.voltmeter.connect)
        for source in bench.instruments.values():
            run(source.connect)
        if bench.thermal:
            run(bench.thermal.connect)
        self._controller.arm_again()
        run(restore_heat)
        self._acquisition.take(self._acquisition.peek(1))  # fails unless a voltmeter answers

    def _retry(self, attempt: Callable[[], None], patience_s: float) -> None:
        """Repeats `attempt` until no link fails in it, for `patience_s` from the pause's start."""
        acquisition, clock = self._acquisition, self._bench.clock
        while True:
            try:
                return attempt()
            except LinkError as error:
                if (clock.now_s() - self._began_s) / clock.speed > patience_s:
                    raise BenchFault(f"{error} benchctl tried for {patience_s:g} s.") from None
            if self._control.request:
                raise StopRequested(self._control.request, bus_is_free=False)
            if self._acquisition.has_rows:
                acquisition.take_until(acquisition.time_s + _RETRY_S * clock.speed)
            else:
                self._control.heartbeats += 1
                clock.sleep(_RETRY_S * clock.speed)
