"""Connects to a bench for one job: either simulated in this process, or real with a guardian."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchctl._settings.plan import is_simulated
from benchctl._system.bench_lock import lock_bench, off_request_paths
from benchctl._system.signals import end_on_request_files, end_with_session
from drivers.bench.bench import Bench
from drivers.bench.drain import warn_at_ending
from drivers.bench.left_on import LeftOn, find_left_on
from drivers.errors import BenchFault, InputError
from drivers.links.session import Listener
from drivers.specs.bench_spec import BenchSpec
from sequences.engine.run_state import RunControl
from sequences.runfile.layout import companion_path
from sim_instruments.rig import Rig
from sim_instruments.virtual.bench import virtual_bench


@contextmanager
def connect_virtual_bench(rig: Rig, control: RunControl, run: Path | None) -> Iterator[Bench]:
    """Yields a connected bench that is simulated in this process and obeys `benchctl stop`."""
    bench = virtual_bench(rig)
    with _warning_of_drain(bench):
        bench.connect()
        bench.sampler.start()
        with end_on_request_files(control, run and companion_path(run, "stop"), []):
            yield bench


@contextmanager
def connect_hardware_bench(
    spec: BenchSpec,
    control: RunControl,
    run: Path | None,
    listener: Listener | None = None,
    *,
    controls_temperature: bool = False,
    note_left_on: Callable[[LeftOn | None], None] | None = None,
) -> Iterator[Bench]:
    """Locks and connects the instruments, arms the guardian, and yields the sampling bench.

    On exit the guardian switches the bench off, unless `control.is_safe` is set. `note_left_on` is
    told of any current that was flowing before, once connecting has switched it off.
    """
    from benchctl._guardian.client import GuardianClient
    from drivers.bench.hardware import hardware_bench

    with ExitStack() as stack:
        stack.enter_context(lock_bench(spec))
        guardian = GuardianClient(control)
        stack.callback(lambda: guardian.release(is_safe=control.is_safe))
        stack.enter_context(end_with_session(control))
        bench = hardware_bench(spec, listener)
        bench.controls_temperature = controls_temperature
        stack.callback(bench.close)
        stack.enter_context(_warning_of_drain(bench))
        stack.enter_context(
            end_on_request_files(
                control, run and companion_path(run, "stop"), off_request_paths(spec)
            )
        )
        left_on = find_left_on(bench) if note_left_on else None
        bench.connect()
        if note_left_on:
            note_left_on(left_on)
        guardian.arm(bench, run)
        bench.sampler.start()
        if spec.time_scale != 1 and not is_simulated(bench.identities()):
            raise InputError("`time_scale` is for simulated instruments. Take it out of the file.")
        yield bench


@contextmanager
def _warning_of_drain(bench: Bench) -> Iterator[None]:
    """Adds to an error, such as a refused resume, that the supply is left draining the cell."""
    try:
        yield
    except (BenchFault, InputError) as error:
        if warning := warn_at_ending(bench.spec):
            error.args = (f"{error} {warning}",)
        raise
