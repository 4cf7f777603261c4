"""Wall time and peak memory of a whole process."""

import subprocess
import time
from contextlib import suppress

import psutil


def measure(command, folder=None):
    """Seconds and megabytes."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        with suppress(psutil.Error):
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                family = (watched, *watched.children())  # on Windows a launcher comes first
                peak = max(peak, *(member.memory_info().rss for member in family))
                time.sleep(0.02)
        if process.wait():
            raise SystemExit(f"{command} failed")
    return time.perf_counter() - start, peak / 1e6
