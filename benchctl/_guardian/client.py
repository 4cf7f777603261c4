"""The runner's side of the watchdog: starts a guardian, sends heartbeats, replaces a dead one."""

import json
import os
import sys
import threading
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import psutil

from benchctl._guardian import DONE, HEARTBEAT, HEARTBEAT_TIMEOUT_S, PING, RESCUE
from benchctl._hooks.run_control import RunControlWithHooks
from benchctl._system.detach import start_detached
from drivers.bench.bench import SHUTDOWN_DEADLINE_S, Bench
from drivers.clock import awake_s
from drivers.errors import BenchFault
from sequences.engine.run_state import RunControl
from sim_instruments.devices.scpi_device import MARK

_PERIOD_S = 0.2
_START_UP_S = 30.0
_MAX_REPLACEMENTS_PER_MINUTE = 3


class _GuardianProcess:
    """One guardian process and the pipes to it."""

    def __init__(self) -> None:
        # -P keeps the working folder off the path, where a user's file could hide one of ours.
        # The last argument shows in a list of processes which runner is guarded.
        arguments = ["-P", "-m", "benchctl._guardian", str(os.getpid())]
        self._pipes, process_id = start_detached(arguments)
        self._process: psutil.Process | None = None
        with suppress(psutil.Error):  # it may have died already
            self._process = psutil.Process(process_id)
        self._last_reply_at: float | None = None
        self._has_ended = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def configure(self, config: bytes) -> bool:
        """Sends the configuration, and returns whether the guardian acknowledged it in time."""
        self.send(config)
        deadline = awake_s() + _START_UP_S
        while self._last_reply_at is None and awake_s() < deadline:
            if self._has_ended.wait(0.01):
                break
        return self.is_responsive

    @property
    def is_responsive(self) -> bool:
        """Whether the process is alive and has answered within the heartbeat timeout."""
        last_reply_at = self._last_reply_at
        is_recent = last_reply_at is not None and awake_s() - last_reply_at < HEARTBEAT_TIMEOUT_S
        return is_recent and not self._has_ended.is_set()

    def send(self, line: bytes) -> None:
        assert self._pipes.stdin
        with suppress(OSError, ValueError):
            self._pipes.stdin.write(line)

    def send_final(self, message: bytes) -> None:
        """Sends `DONE` or `RESCUE`, and waits up to a second for the process to end."""
        self.send(message)
        self._has_ended.wait(1.0)

    def kill(self) -> None:
        if self._process:
            with suppress(psutil.Error):
                self._process.kill()
        self._has_ended.wait(1.0)

    def _listen(self) -> None:
        assert self._pipes.stdout
        with suppress(OSError), self._pipes:
            while self._pipes.stdout.read(64):
                self._last_reply_at = awake_s()
        self._has_ended.set()


class GuardianClient:
    """Keeps a guardian process alive during a run, and passes the engine's heartbeat to it."""

    def __init__(self, control: RunControl) -> None:
        """Starts the process at once, so that it loads while the instruments are connected."""
        self._control = control
        self._guardian = _GuardianProcess()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._send_heartbeats, daemon=True)

    def arm(self, bench: Bench, run: Path | None) -> None:
        """Configures the guardian for this connected bench, and returns once it is monitoring."""
        spec = bench.spec.model_dump(mode="json")
        if spec["supply"]:  # this saves the guardian a query at shutdown
            spec["supply"]["output"] = bench.supply.output
        config: dict[str, Any] = {
            "bench": spec,
            "controls_temperature": bench.controls_temperature,
            "runner": os.getpid(),
            "run": run and str(run.resolve()),
        }
        if isinstance(control := self._control, RunControlWithHooks):
            # The sampler has not started, so its identity is not known yet.
            is_simulated = all(MARK in part.identity for part in bench.instruments.values())
            subject = replace(control.subject, simulated=is_simulated)
            config |= {"hooks": asdict(control.hooks), "subject": asdict(subject)}
        self._config = f"{json.dumps(config)}\n".encode("ascii")
        if not self._guardian.configure(self._config):
            raise BenchFault(
                "The guardian process did not start, so nothing was switched on. To see why, run: "
                f"{sys.executable} -m benchctl._guardian"
            )
        self._thread.start()

    def release(self, *, is_safe: bool) -> None:
        """Ends the monitoring. Unless `is_safe`, the guardian then switches the bench off."""
        self._done.set()
        if self._thread.ident is None:
            self._guardian.kill()
        else:
            self._thread.join()
            self._guardian.send_final(DONE if is_safe else RESCUE)

    def _send_heartbeats(self) -> None:
        control, beats = self._control, 0
        grace_deadline = awake_s() + _START_UP_S
        replaced_at: list[float] = []
        while not self._done.wait(_PERIOD_S):
            now = awake_s()
            # No rows are checked before the first, nor while the bench is being made safe.
            if control.heartbeats != beats:
                is_beating, beats = True, control.heartbeats
                grace_deadline = now + SHUTDOWN_DEADLINE_S + 2.0
            else:
                is_beating = (beats == 0 or control.is_winding_down) and now < grace_deadline
            self._guardian.send(HEARTBEAT if is_beating else PING)
            if not self._guardian.is_responsive:
                replaced_at = [now, *(then for then in replaced_at if now - then < 60)]
                if len(replaced_at) > _MAX_REPLACEMENTS_PER_MINUTE or not self._replace():
                    control.end("fault", "The guardian process died and could not be replaced.")
                    return

    def _replace(self) -> bool:
        self._guardian.kill()
        try:
            self._guardian = _GuardianProcess()
        except OSError:
            return False
        self._control.events.append(("guardian", "The guardian process died and was replaced."))
        return self._guardian.configure(self._config)
