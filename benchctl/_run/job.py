"""Executes one stretch of a run: from a start or a resume until the engine ends."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from benchctl._bench.connect import connect_hardware_bench, connect_virtual_bench
from benchctl._bench.simulated import SIMULATED_GAP_S, SimulationSetup
from benchctl._hooks import Hooks, HookSubject, Notification
from benchctl._hooks.run_control import RunControlWithHooks
from benchctl._run.gap_charge import OUTSIDE_WINDOW, record_gap_charge
from benchctl._settings.plan import Plan, is_simulated
from benchctl._system.keep_awake import keep_awake
from benchctl._system.request_files import discard_requests, serve_requests
from benchctl._system.signals import end_on_signals
from drivers.bench.bench import Bench
from drivers.bench.left_on import LeftOn
from drivers.errors import BenchctlError, InputError
from drivers.specs.bench_spec import BenchSpec
from sequences.engine.checkpoint import Checkpoint, resting_window_V
from sequences.engine.engine import Engine
from sequences.engine.run_state import RunControl, RunOutcome
from sequences.runfile.journal import DAMAGED_REASON
from sequences.runfile.layout import DAMAGE_EVENT, Batch, Columns, RunHeader, Status, companion_path
from sequences.runfile.locking import lock_run
from sequences.runfile.reader import has_lost_its_file, read_run, read_sealed
from sequences.runfile.recovery import describe_recovery, recover
from sequences.runfile.sealing import UNSEALED_PREFIX, create, seal, unsealed_reason
from sequences.runfile.writer import JournalWriter

_PACE_POLL_S = 0.05


@dataclass(frozen=True)
class RunResult:
    """How a run ended, or how it stands. `benchctl.read(result.path)` gives its data.

    Attributes:
        path: The run file.
        status: "complete", "stopped" (by `stop` or `off`), "tripped" (on a limit), "fault" (of an
            instrument, the wiring or the computer) or "interrupted" (by a signal or a crash). For
            a run that goes on after `pause`, `resume`, `skip` or `note`, "paused" or "running".
        reason: Why the run ended, or what was done to one that goes on, in words.
        duration_s: The run's time in seconds, counted from its first start.
        notices: Warnings from the end of the run, such as a hook that failed.
    """

    path: Path
    status: Status | Literal["paused"]
    reason: str
    duration_s: float
    notices: tuple[str, ...] = ()


def require_new(path: Path) -> None:
    """Raises `InputError` if `path` is a folder, or if it or its journal exists."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'run.h5'}.")
    if path.exists() or companion_path(path, "journal").exists():
        raise InputError(
            f"{path} exists, and no run is ever overwritten. Choose another name, or continue it "
            f"with `benchctl resume {path}`."
        )


@dataclass
class Job:
    """A run that is ready to start or to resume: its plan, its file and the engine's state."""

    plan: Plan
    path: Path
    simulation: SimulationSetup | None
    state: Checkpoint
    notices: tuple[str, ...]
    resumed_header: RunHeader | None = None
    """The header of the run that is resumed, or None for a new run."""
    checks_voltage: bool = True
    left_flowing_A: float | None = None
    """The last current of a run to resume, unless it was confirmed to be switched off."""
    report: Callable[[str], None] | None = None
    """Receives at once what the user would otherwise learn only from the result's notices."""
    _findings: tuple[str, ...] = ()

    def add_labels(self, serial: str | None, operator: str | None, note: str | None) -> None:
        """Gives a new run the texts that are recorded with it."""
        in_file, self.plan = self.plan.cell.serial, self.plan.with_labels(serial, operator, note)
        if in_file and in_file != self.plan.cell.serial:
            self.notices += (
                f"The cell file is that of serial '{in_file}', but the run is recorded as of "
                f"'{self.plan.cell.serial}'. Any masses and metadata still come from that file.",
            )

    def make_control(self, hooks: Hooks, *, try_hooks: bool) -> RunControlWithHooks:
        """Returns the run's control with its hooks. With `try_hooks` they are called once now."""
        names = self.plan.sequence.name, self.plan.cell.name
        subject = HookSubject(str(self.path.absolute()), *names, self.simulation is not None)
        if try_hooks:
            hooks.run_trial(subject)
        return RunControlWithHooks(hooks, subject)

    def execute(self, control: RunControlWithHooks) -> RunResult:
        """Connects to the bench, runs the test, seals the run file and calls the hooks."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder of {self.path}: {error.strerror}.") from None
        with nullcontext() if self.simulation else keep_awake():
            return self._run_and_notify(control)

    def _run_and_notify(self, control: RunControlWithHooks) -> RunResult:
        with lock_run(self.path), end_on_signals(control):
            self._prepare_file()
            writer, outcome, crash = self._run_engine(control)
            # The webhook does not wait for the sealing, which takes seconds for a week of rows.
            notification = Notification(
                control.subject, outcome.status, outcome.reason, control.is_safe
            )
            webhook_failures = control.hooks.call_webhook(notification)
            result = self._finish(writer, outcome)
        subject = notification.subject
        if result.path != self.path:
            subject = replace(subject, run=str(result.path.absolute()))
        notification = replace(
            notification, subject=subject, status=result.status, reason=result.reason
        )
        failures = control.hooks.run_command(notification)
        notices = (*result.notices, *webhook_failures(), *failures)
        if crash:
            raise crash
        return replace(result, notices=notices)

    def _run_engine(
        self, control: RunControlWithHooks
    ) -> tuple[JournalWriter, RunOutcome, BaseException | None]:
        """Runs the engine and releases the bench.

        The third value is any unexpected exception, to be raised after the file is sealed.
        """
        with self._connect_bench(control) as bench:
            control.subject = replace(control.subject, simulated=is_simulated(bench.identities()))
            self._adopt_figures(bench)
            events, gap_s = self._resume(bench) if self.resumed_header else self._begin(bench)
            writer = JournalWriter(self.path)
            engine = Engine(bench, self.plan.limits, self.plan.schedule, self.state, control)
            if self.simulation:
                control.operator.pace = partial(_keep_real_time, control)
            try:
                with serve_requests(self.path, control.operator, self.state, writer):
                    return writer, engine.run(writer, events=events, gap_s=gap_s), None
            except BaseException as crash:
                outcome = control.outcome or RunOutcome(
                    "fault", f"benchctl itself failed: {crash!r}"
                )
                return writer, outcome, crash

    def _adopt_figures(self, bench: Bench) -> None:
        """Plans again if the supply has turned out to have another output module."""
        before, self.plan = self.plan, self.plan.on_bench(bench.spec)
        if self.plan is not before:
            kept = (notice for notice in self.notices if notice not in before.notices)
            self.notices = (*self.plan.notices, *kept)

    def _prepare_file(self) -> None:
        """Checks, now that the run's lock is held, that no other process has written the run."""
        if self.resumed_header is None:
            require_new(self.path)
        else:
            seal(self.path)  # nothing to do, unless another process has resumed it meanwhile
            saved_unix_s = read_sealed(self.path).checkpoint.get("saved_unix_s", 0.0)
            if saved_unix_s != self.state.saved_unix_s:
                raise InputError(
                    f"{self.path} was resumed by another process in the meantime. Try again."
                )
        companion_path(self.path, "stop").unlink(missing_ok=True)
        discard_requests(self.path)

    def _connect_bench(self, control: RunControl) -> AbstractContextManager[Bench]:
        if self.simulation is None:
            return connect_hardware_bench(
                self.plan.bench,
                control,
                self.path,
                controls_temperature=self.plan.controls_temperature,
                note_left_on=None if self.left_flowing_A is None else self._note_left_on,
            )
        rig = self.simulation.virtual_rig(self.plan.cell, self.plan.bench)
        return connect_virtual_bench(rig, control, self.path)

    def _note_left_on(self, found: LeftOn | None) -> None:
        """Accounts for the charge that moved, or may have, since the run was cut off."""
        if (found and found.current_A) or self.left_flowing_A:
            last_A = self.left_flowing_A or 0.0
            self._findings = (record_gap_charge(self.path, self.plan, self.state, last_A, found),)
            if self.report:
                self.report(*self._findings)

    def _begin(self, bench: Bench) -> tuple[list[tuple[str, str]], float]:
        """Creates the run file. Returns the first events and a time gap of zero."""
        simulation = self.simulation.to_dict() if self.simulation else {}
        create(self.path, self.plan.header(bench.identities(), simulation))
        notes = [("note", self.plan.note)] if self.plan.note else []
        return [*notes, *(("notice", notice) for notice in self.notices)], 0.0

    def _resume(self, bench: Bench) -> tuple[list[tuple[str, str]], float]:
        """Checks that cell and bench match the run. Returns the events and the time gap in s."""
        assert self.resumed_header
        if is_simulated(bench.identities()) != self.resumed_header.simulated:
            raise InputError(f"{self.path} would mix simulated and real data. Start a new run.")
        if self.checks_voltage and OUTSIDE_WINDOW in (reason := read_sealed(self.path).reason):
            raise InputError(f"{reason} If you are sure that the cell is undamaged, add --force.")
        gap_s, voltage_V = self._gap_s(), float(bench.sampler.peek(1).voltage_V[0])
        window_V = resting_window_V(self.state, self.plan.cell, gap_s)
        if self.checks_voltage and window_V and not window_V[0] <= voltage_V <= window_V[1]:
            raise InputError(
                f"The cell reads {voltage_V:.3f} V, but the one that {self.path} left would read "
                f"{window_V[0]:.3f} to {window_V[1]:.3f} V. It was swapped, used or is badly "
                "connected. If you are sure of it, add --force."
            )
        events = [("resume", f"Resumed with the cell at {voltage_V:.3f} V.")]
        spec = self.plan.bench.model_dump(mode="json")
        changes = _changes_at_resume(self.resumed_header, bench, spec, gap_s)
        events += [("notice", notice) for notice in (*self.notices, *changes)]
        attributes = {"status": "interrupted", "reason": unsealed_reason(self.path)}
        seal(self.path, Batch(attributes=attributes | {"resumed_bench": json.dumps(spec)}))
        return events, gap_s

    def _gap_s(self) -> float:
        """Returns the time for which the run was down, which is 0 if it had no row yet."""
        if not self.state.time_s:
            return 0.0
        if self.simulation:
            return SIMULATED_GAP_S
        return max(time.time() - self.state.saved_unix_s, 0.1) * self.plan.bench.time_scale

    def _finish(self, writer: JournalWriter, outcome: RunOutcome) -> RunResult:
        """Closes the journal and seals the run. A write failure makes the status "fault"."""
        status, reason = outcome.status, outcome.reason
        journal = companion_path(self.path, "journal").name
        path, is_sealed, notices = self.path, False, self._findings
        if writer.close():
            with suppress(OSError, RuntimeError, BenchctlError):
                if has_lost_its_file(companion_path(path, "journal")):
                    path = recover(path)
                    notices += (describe_recovery(self.path, path),)
                else:
                    seal(path)
                is_sealed = True
                companion_path(self.path, "stop").unlink(missing_ok=True)
        if writer.failure and writer.failure not in reason:
            status, reason = "fault", f"{writer.failure} ({reason})"
        if is_sealed:
            record = read_run(path, ("events",))
            notices += _damage_messages(record.tables["events"])
            if record.reason == DAMAGED_REASON:
                status, reason = "fault", f"{reason} {DAMAGED_REASON}"
            elif record.reason.startswith(UNSEALED_PREFIX):
                status, reason = "fault", f"{reason} But the rows are lost, as {journal} is gone."
        else:
            remedy = f"Keep {journal} beside {self.path.name}: it holds the rows."
            notices += (f"The run file could not be sealed. {remedy}",)
        return RunResult(path, status, reason, self.state.time_s, notices)


def _changes_at_resume(
    header: RunHeader, bench: Bench, spec: dict[str, Any], gap_s: float
) -> Iterator[str]:
    """Yields a notice of each change since the run's start. `spec` is the bench's table now."""
    for role, identity in bench.identities().items():
        if identity != header.instruments.get(role):
            yield f"The {role} is now {identity}."
    if drained_Ah := bench.spec.drain_A * gap_s / 3600:
        yield (
            "If the cell stayed connected while the run was down, the supply drew up to "
            f"{drained_Ah:.3g} Ah from it, which charge_Ah and the SOC do not count."
        )
    # Validated again, since a run of an earlier version lacks the newer keys.
    if spec != BenchSpec.model_validate(header.bench).model_dump(mode="json"):
        yield f"From here on the bench is {json.dumps(spec)}"


def _keep_real_time(control: RunControl, duration_s: float) -> None:
    """Waits during a dry run's pause, as its virtual clock would otherwise fill the disk."""
    deadline = time.monotonic() + duration_s
    while time.monotonic() < deadline and control.operator.is_empty and not control.request:
        time.sleep(_PACE_POLL_S)


def _damage_messages(events: Columns) -> tuple[str, ...]:
    """Returns the messages of the events that say which rows were lost."""
    logged = zip(events.get("kind", ()), events.get("message", ()), strict=True)
    return tuple(message for kind, message in logged if kind == DAMAGE_EVENT)
