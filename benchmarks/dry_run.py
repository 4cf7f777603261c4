"""A dry run of ten pulses against PyBaMM's Thevenin model, each as a whole process.

Needs the `peers` extra, or the path of a Python that has PyBaMM as its argument.
"""

import os
import statistics
import sys
import tempfile

from measure import measure
from served import BENCHCTL

PYBAMM = """
import pybamm
values = pybamm.ParameterValues("ECM_Example")
values.update({"Initial SoC": 0.99, "Cell capacity [A.h]": 110})
steps = [("Discharge at 1C for 360 seconds", "Rest for 1 hour")] * 10
experiment = pybamm.Experiment(steps, period="0.1 seconds")
model = pybamm.equivalent_circuit.Thevenin()
solution = pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve()
assert len(solution["Voltage [V]"].entries) > 390_000
"""

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
peer = sys.argv[1] if len(sys.argv) > 1 else sys.executable
times_s = {"benchctl": [], "PyBaMM": [], "benchctl --help": []}
with tempfile.TemporaryDirectory() as folder:
    for n in range(5):
        run = ["run", "pdt", "--cell", "lg-hg2", "--sim", "--set", "pulses=10", "-o", f"{n}.h5"]
        times_s["benchctl"].append(measure([*BENCHCTL, *run], folder)[0])
        times_s["PyBaMM"].append(measure([peer, "-c", PYBAMM], folder)[0])
        times_s["benchctl --help"].append(measure([*BENCHCTL, "--help"], folder)[0])
medians_s = {name: statistics.median(values) for name, values in times_s.items()}
for name, median_s in medians_s.items():
    print(f"{name}: {median_s:.2f} s")
print(f"ratio to PyBaMM: {medians_s['benchctl'] / medians_s['PyBaMM']:.2f}")
