"""Changes and checks the current of a source-measure unit, whose every row is a readback."""

import math
from dataclasses import replace

import numpy as np

from drivers.bench.bench import Bench
from drivers.instruments import CurrentPath
from drivers.sampler import Rows
from sequences.engine.control.bench_checks import BenchChecks
from sequences.engine.control.current_control import CurrentController
from sequences.safety.smu_switching import SmuSwitchboard
from sequences.safety.switching import CurrentChange

_VERIFY_EVERY_S = 60.0
_MOST_MISSED_SETTINGS = 3


class SmuChecks(BenchChecks):
    """There is no second instrument to ask, so only the settings are verified now and then."""

    _switchboard: SmuSwitchboard
    _verified_s = -math.inf
    _missed_settings = 0

    @property
    def is_overdue(self) -> bool:
        return False

    def after_closing(self, path: CurrentPath) -> None:
        self._verified_s = self._acquisition.time_s

    def after_opening(self) -> None:
        self._verified_s = self._acquisition.time_s

    def after_setting(self, sent_s: float, *, is_edge: bool) -> None:
        """Judges each setting by its first row, as a step may end before the interlocks would."""
        last = self._acquisition.last
        voltage_V, current_A = float(last.voltage_V[-1]), float(last.current_A[-1])
        # With no cell it reaches its level at once, but passes nothing.
        has_cell = self._switchboard.held_V or not self._interlocks.is_open_circuit(current_A)
        if (
            has_cell and self._switchboard.is_at_level(voltage_V)
        ) or not self._switchboard.setpoint_A:
            return
        is_missed = not self._interlocks.is_as_expected(last)
        self._missed_settings = self._missed_settings + 1 if is_missed else 0
        if self._missed_settings >= _MOST_MISSED_SETTINGS:
            raise self._interlocks.smu_flow_error(current_A, voltage_V)

    def find_voltage_jump(self, rows: Rows) -> int | None:
        return None

    def supervise(self) -> None:
        acquisition = self._acquisition
        self.supervisor.judge(acquisition.last)
        if acquisition.time_s > self._verified_s + _VERIFY_EVERY_S:
            self._verified_s = acquisition.time_s
            acquisition.run_in_background(self._switchboard.verify_idle)


class SmuController(CurrentController):
    """Commands the current as a limit, and with it any voltage that the unit is to hold."""

    switchboard_type = SmuSwitchboard
    checks_type = SmuChecks
    _switchboard: SmuSwitchboard
    _before_A = 0.0
    _unread_A: float | None = None
    """The current of an edge that no row has shown yet."""
    _left_at_A = 0.0

    def is_set_to(self, current_A: float) -> bool:
        is_held_alike = not current_A or self.held_V == self._switchboard.held_V
        return is_held_alike and super().is_set_to(current_A)

    def cut_off(self, *, at_once: bool = False) -> None:
        """Notes first what has flowed since the last row. A newer set-point tells that better."""
        is_row_stale = self.setpoint_A in (0.0, self._unread_A)
        self._left_at_A = (
            self.setpoint_A if is_row_stale else float(self._acquisition.last.current_A[-1])
        )
        super().cut_off(at_once=at_once)

    def _apply(self, current_A: float, *, is_edge: bool) -> tuple[CurrentChange, Rows]:
        self._switchboard.held_V = self._interlocks.held_V = self.held_V
        self._before_A = float(self._acquisition.last.current_A[-1])
        room_V = math.inf if self.held_V is None else abs(self.held_V - self._acquisition.voltage_V)
        is_only_a_limit = room_V < abs(current_A - self._before_A) * self._resistance.value_ohm
        self._unread_A = current_A if is_edge and not is_only_a_limit else None
        applied = super()._apply(current_A, is_edge=is_edge)
        self._unread_A = None
        return applied

    def _wait_after_s(self, *, is_edge: bool) -> float:
        return self._bench.sampler.row_s / 2  # until a row has been read after the command

    def _flowing_until_cut_off_A(self) -> float:
        return self._left_at_A if self._switchboard.was_driving else 0.0

    def _estimate_edge_s(self, change: CurrentChange) -> float:
        """The command may have waited for a reading, and only its error query follows it."""
        edge_s = change.done_s - self._bench.spec.ratings("charge").command_time_s
        return max(edge_s, change.sent_s) + self._acquisition.time_offset_s

    def _assign_edge_currents(self, rows: Rows, edge_s: float, readback_A: float) -> Rows:
        """Gives the row with the edge the mean of the currents on either side of it."""
        current_A = rows.current_A
        if self._was_idle or not self.setpoint_A:
            current_A = np.where(np.abs(current_A) <= self._interlocks.idle_A, 0.0, current_A)
        share = np.clip((rows.time_s - edge_s) / rows.interval_s, 0.0, 1.0)
        mean_A = self._before_A * (1 - share) + current_A[-1] * share
        self._acquisition.last = replace(rows[-1:], current_A=current_A[-1:])
        self._was_idle = self.setpoint_A == 0
        return replace(rows, current_A=np.where((share > 0) & (share < 1), mean_A, current_A))


def controller_type(bench: Bench) -> type[CurrentController]:
    """Returns the kind of controller that suits a bench's instruments."""
    return SmuController if bench.smu else CurrentController
