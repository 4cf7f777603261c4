"""A `benchctl sim serve` process and runners on it, for the scripts that need real processes."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

BENCHCTL = [sys.executable, "-m", "benchctl"]


class Served:
    def __init__(self, folder):
        self.folder = folder

    def state(self):
        while True:
            with suppress(PermissionError):  # on Windows, while it is being replaced
                return json.loads((self.folder / "state.json").read_text(encoding="utf-8"))

    def is_safe(self):
        state = self.state()
        return not any(state[key] for key in ("supply_on", "load_on", "relays_closed", "current_A"))

    def spawn(self, *arguments):
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            [*BENCHCTL, *arguments], cwd=self.folder, stdin=quiet, stdout=quiet, stderr=quiet
        )

    def start(self, steps, output):
        (self.folder / "steps.toml").write_text(
            f"steps = {json.dumps(steps)}".replace('":', '" ='), encoding="utf-8"
        )
        bench = ("--cell", "lg-hg2", "--bench", "bench.toml")
        return self.spawn("run", "steps.toml", *bench, "-o", output, "--yes")


def wait_for(condition, patience_s=60.0):
    """The time that it took, or infinity."""
    start = time.monotonic()
    while not condition():
        if time.monotonic() - start > patience_s:
            return float("inf")
        time.sleep(0.005)
    return time.monotonic() - start


@contextmanager
def served(*options):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        bench = Served(Path(name))
        files = ("--write-bench", "bench.toml", "--state", "state.json")
        with bench.spawn("sim", "serve", "--cell", "lg-hg2", *files, *options) as server:
            try:
                wait_for((bench.folder / "bench.toml").exists)
                yield bench
            finally:
                server.terminate()
