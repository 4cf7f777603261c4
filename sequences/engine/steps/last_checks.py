"""The checks after the last step, with all off, so that a late fault does not end as complete."""

from collections.abc import Callable

from drivers.bench.bench import Bench
from drivers.errors import BenchFault
from drivers.instruments import PATHS
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.current_control import CurrentController
from sequences.planning.current_limits import OperatingLimits

_SETTLING_S = 0.6
_LOOK_S = 1.5
_MOVING_V_PER_S = 0.0004
_DRIFT_V = 0.003


def make_last_checks(
    bench: Bench,
    limits: OperatingLimits,
    acquisition: Acquisition,
    controller: CurrentController,
    is_called_off: Callable[[], bool],
) -> None:
    """Raises `BenchFault` for a welded relay, a tripped instrument or a loose sense lead."""
    controller.checks.supervise()
    if controller.checks.supervisor.may_be_floating:  # the stop may be too recent to be judged
        acquisition.take_until(acquisition.time_s + _SETTLING_S)
        controller.checks.supervise()
    controller.verify_open()
    if bench.smu:  # its readings and its settings have told all that there is
        return
    for path in PATHS:
        controller.checks.check_status(path)
        if not bench.spec.relays:  # else it has just been read
            acquisition.run_in_background(bench.source(path).measure_voltage)
    _require_cell_is_sensed(bench, limits, acquisition, controller, is_called_off)


def _require_cell_is_sensed(
    bench: Bench,
    limits: OperatingLimits,
    acquisition: Acquisition,
    controller: CurrentController,
    is_called_off: Callable[[], bool],
) -> None:
    """Raises `BenchFault` if a reading that may be floating differs from the load's own voltmeter.

    The load is connected with its input off, which compares the two. A reading that moves is then
    watched until it has settled, or has moved by more than the load can miss.
    """
    supervisor = controller.checks.supervisor

    def is_moving() -> bool:
        before_V = acquisition.voltage_V
        acquisition.take_until(acquisition.time_s + _LOOK_S)
        moved_V = abs(acquisition.voltage_V - before_V)
        return moved_V > _MOVING_V_PER_S * _LOOK_S and not is_called_off()

    def difference_V() -> float:
        return acquisition.run_in_background(bench.load.measure_voltage) - acquisition.voltage_V

    is_suspect = supervisor.may_be_floating and is_moving()
    if not (is_suspect or supervisor.is_long_unchecked(acquisition.time_s)):
        return
    least_A = limits.floor_A("discharge")
    controller.prepare(-least_A, least_A)
    tolerance_V = 2 * bench.load.ratings.voltage_readback.min_deadband + _DRIFT_V
    first_V, from_V = difference_V(), acquisition.voltage_V
    while is_suspect and is_moving():
        if all(abs(difference_V() - first_V) > tolerance_V for _ in range(3)):
            acquisition.run_in_background(bench.relays.check_state)  # or it is an outage
            raise BenchFault(
                "The voltage does not follow the cell: at rest after the last step, the reading "
                f"drifted from {from_V:.3f} to {acquisition.voltage_V:.3f} V, and that of the "
                f"{bench.load.ratings.name} did not. A sense lead is loose, so the run's last "
                f"voltages are wrong. {limits.cell.how_to_disable('voltage-response')}"
            )
        if abs(acquisition.voltage_V - from_V) > 2 * tolerance_V:
            break
    controller.release()
