"""Pauses, resumes and skips the active step when the operator asks for it."""

import math

from sequences.engine.checkpoint import Checkpoint
from sequences.engine.control.end_conditions import Tally
from sequences.engine.operator_requests import OperatorRequests, RequestWaiting
from sequences.engine.steps.active_step import ActiveStep
from sequences.language.steps import EndCondition, Step
from sequences.runfile.layout import PAUSED_MESSAGE, SKIPPED, UNPAUSED_MESSAGE

_SKIPPED = EndCondition("skip", 0.0, None, SKIPPED)
_ENDLESS_REST = Step("Pause", "rest", None, 0.0, (EndCondition("time_s", math.inf, True, ""),))
_STRETCH_S = 1.0  # long enough for the polls, which keep clear of a stretch's end


class PauseHandler:
    """Carries out the operator's requests.

    A pause is a rest within the active step, so it has all the checks and the temperature control
    of any other rest.
    """

    def __init__(self, active: ActiveStep, state: Checkpoint, requests: OperatorRequests) -> None:
        self._active = active
        self._state = state
        self._requests = requests
        self._is_stopping = False
        state.is_paused = False  # a run that ended while paused goes on when it is resumed

    def obey(self, tally: Tally) -> None:
        """Returns once the step may go on or has ended. `tally` is that of the step.

        After an outage it can be called again.
        """
        active, state, requests = self._active, self._state, self._requests
        while active.met_condition is None or self._is_stopping:
            active.raise_if_stop_requested()
            request = requests.first(is_paused=state.is_paused)
            if request is None and not state.is_paused:
                return
            if request is None:
                self._rest(tally)
            elif request.action == "pause":
                self._pause()
            elif request.action == "skip":
                self._skip()
            else:
                state.is_paused = False
                active.run_log.log_event("resume", UNPAUSED_MESSAGE)
                requests.answer_first(f"It goes on with '{active.scheduled.step.text}'.")

    def _pause(self) -> None:
        """Stops the current and opens the relay. The step counts its rows up to that edge."""
        active, controller = self._active, self._active.controller
        if not self._is_stopping:
            active.run_log.log_event("pause", PAUSED_MESSAGE)
            self._is_stopping = True
        if controller.setpoint_A:
            controller.change(0.0, lambda _: active.stop_clock())
        active.stop_clock()
        controller.release()
        self._is_stopping, self._state.is_paused = False, True
        self._requests.answer_first(f"The current is off, in '{active.scheduled.step.text}'.")

    def _rest(self, tally: Tally) -> None:
        """Takes rows at rest until the next request. They count only towards a timed rest."""
        active, step = self._active, self._active.scheduled.step
        duration = step.end_condition("time_s") if step.mode == "rest" else None
        monitor, before_s = active.make_monitor(_ENDLESS_REST, (), Tally()), tally.elapsed_s
        active.regulator = active.make_regulator(_ENDLESS_REST, None)
        active.start_clock(monitor, active.acquisition.time_s, is_rest=True)
        try:
            while True:
                active.run_until(monitor, monitor.tally.elapsed_s + _STRETCH_S, None)
                if duration:
                    tally.elapsed_s = min(before_s + monitor.tally.elapsed_s, duration.value)
                self._requests.pace(_STRETCH_S)
        except RequestWaiting:
            pass
        finally:
            active.monitor = None

    def _skip(self) -> None:
        """Ends the step as if it had met a condition. A soak still sets its temperature."""
        active, step = self._active, self._active.scheduled.step
        active.open_step()
        if step.soak_degC is not None:
            active.set_target_temperature(step.soak_degC)
        message = f"Step {self._state.step_number}, '{step.text}', was skipped."
        active.run_log.log_event("skip", message)
        active.met_condition = _SKIPPED
        self._requests.answer_first(message)
