import subprocess
import sys
from pathlib import Path


def test_a_short_soak_finds_nothing():
    script = Path(__file__).parents[2] / "benchmarks" / "soak.py"
    soak = subprocess.run([sys.executable, script, "--runs", "4"], capture_output=True, text=True)
    assert soak.returncode == 0, soak.stdout + soak.stderr
    assert "4 runs killed: 0 unsafe, 0 unreadable, 0 lost over 2 s, 0 not resumed" in soak.stdout
