"""Verifies the wiring with one small pulse through each path, under a run's interlocks."""

from dataclasses import dataclass

from drivers.bench.bench import Bench
from drivers.instruments import CurrentPath
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.resistance_estimate import ResistanceEstimate
from sequences.engine.control.smu_control import controller_type
from sequences.engine.run_state import RunControl
from sequences.language.steps import sign_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.crosscheck import Readback
from sequences.safety.interlocks import Interlocks

PULSE_S = 3.0
_SMALLEST_USEFUL_A = 0.15


@dataclass(frozen=True)
class WiringPulse:
    """The readings of one test pulse.

    Currents are magnitudes. A difference is the instrument's voltage reading minus the sampler's.
    """

    set_A: float
    measured_A: float
    readback_A: float
    idle_difference_V: float
    loaded_difference_V: float
    idle_A: float

    @property
    def lead_resistance_ohm(self) -> float:
        return abs(self.loaded_difference_V - self.idle_difference_V) / (self.set_A - self.idle_A)


class WiringTest:
    """Applies test pulses. The caller must make the bench safe afterwards, whatever happens."""

    def __init__(self, bench: Bench, limits: OperatingLimits, control: RunControl) -> None:
        self._bench = bench
        self._limits = limits
        self._resistance = ResistanceEstimate(limits.cell.expected_resistance_ohm)
        interlocks = Interlocks(limits)
        self._acquisition = Acquisition(bench, interlocks, control, lambda _: None)
        self._controller = controller_type(bench)(
            bench, limits, self._acquisition, interlocks, self._resistance, lambda _: None
        )

    def verify_relays_open(self) -> None:
        """Arms the bench and verifies that both relays are open."""
        self._controller.start_up()

    def pulse(self, path: CurrentPath, max_A: float) -> WiringPulse | None:
        """Applies a pulse of at most `max_A` on one path, and returns its readings.

        Returns None if the cell is too near its voltage limit for a measurable current.
        """
        acquisition, controller = self._acquisition, self._controller
        cell, sign = self._limits.cell, sign_of(path)
        limit_V = cell.voltage_max_V if path == "charge" else cell.voltage_min_V
        headroom_V = sign * (limit_V - acquisition.voltage_V)
        if not self._bench.smu:  # a source-measure unit stops at the window's edge by itself
            headroom_V += cell.voltage_margin_V / 2
        level_A = min(
            max_A,
            self._limits.ceiling(path).current_A,
            headroom_V / self._resistance.conservative_ohm,
        )
        useful_A = max_A / 10 if self._bench.smu else min(_SMALLEST_USEFUL_A, max_A)
        if level_A < max(useful_A, 2 * self._limits.floor_A(path)):
            return None
        controller.prepare(sign * level_A, level_A)
        if self._bench.smu:
            return self._pulse_smu(sign * level_A)
        source = self._bench.source(path)
        if idle_A := source.ratings.current_min_A:  # such a path is closed only under current
            controller.change(sign * idle_A)
        idle_V = acquisition.run_in_background(source.measure_voltage) - acquisition.voltage_V
        controller.change(sign * level_A)
        acquisition.take_until(acquisition.time_s + PULSE_S - 0.5)
        readback = acquisition.run_in_background(lambda: Readback.from_source(source))
        loaded_V = readback.voltage_V - acquisition.voltage_V
        measured_A = float(acquisition.last.current_A[-1])
        controller.change(0.0)
        controller.release()
        return WiringPulse(level_A, abs(measured_A), readback.current_A, idle_V, loaded_V, idle_A)

    def _pulse_smu(self, current_A: float) -> WiringPulse:
        """Applies a pulse with a source-measure unit, whose readback is the rows' current."""
        acquisition, controller = self._acquisition, self._controller
        controller.change(current_A)
        acquisition.take_until(acquisition.time_s + PULSE_S)
        measured_A = abs(float(acquisition.last.current_A[-1]))
        controller.change(0.0)
        controller.release()
        return WiringPulse(abs(current_A), measured_A, measured_A, 0.0, 0.0, 0.0)
