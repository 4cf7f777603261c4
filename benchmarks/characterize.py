"""Time, memory and file size of the seven-step dry run, beside a pulse test for scale."""

import tempfile
from pathlib import Path

from measure import measure
from served import BENCHCTL

CASES = {
    "pdt": ["pdt"],
    "characterize at 25 degC": ["characterize", "--set", "temperatures=25degC"],
    "characterize at four temperatures": ["characterize"],
}

with tempfile.TemporaryDirectory() as folder:
    scale_s = None
    for number, (title, test) in enumerate(CASES.items()):
        path = Path(folder) / f"{number}.h5"
        took_s, peak_MB = measure(
            [*BENCHCTL, "run", *test, "--cell", "lg-hg2", "--sim", "-o", path]
        )
        scale_s = scale_s or took_s
        print(
            f"{title}: {took_s:.1f} s ({took_s / scale_s:.0f} x pdt), {peak_MB:.0f} MB of memory, "
            f"a file of {path.stat().st_size / 1e6:.0f} MB"
        )
