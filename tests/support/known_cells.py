"""What a simulated cell really did, to hold the results of its run against."""

import numpy as np
import pandas as pd

import benchctl
from dry_runs import table
from sequences.runfile.reader import read_run


class Case:
    """A dry run, its analysis, and what the simulated cell really did."""

    def __init__(self, path, cell):
        self.result = benchctl.analyze(path)
        self.cell = table(f"cells/{cell}.toml")
        self.tables = self.cell["simulation"]
        run = read_run(path, ("truth", "steps"))
        self.steps = pd.DataFrame(run.tables["steps"])
        self.truth = pd.DataFrame(run.tables["truth"])
        self.truth["time_s"] = self.result.recording.data.time_s
        self.truth["hours"] = self.result.recording.intervals_s() / 3600

    def before(self, time_s):
        return self.truth.iloc[np.searchsorted(self.truth.time_s, time_s + 1e-6) - 1]

    def moved(self, start_s, duration_s, sign):
        """True Ah and Wh in one direction."""
        rows = self.truth[self.truth.time_s.between(start_s, start_s + duration_s + 1e-3)]
        charge_Ah = (sign * rows.current_A).clip(lower=0) * rows.hours
        return charge_Ah.sum(), charge_Ah @ rows.voltage_V

    def at(self, soc, values):
        return np.interp(soc, self.tables["soc"], np.broadcast_to(values, len(self.tables["soc"])))

    def ocv_V(self, soc, branch):
        hysteresis_V = self.tables.get("hysteresis_V", [0.0])
        return self.at(soc, self.tables["ocv_V"]) + branch * self.at(soc, hysteresis_V)

    def warmth(self, degC):
        return np.exp(self.tables["activation_K"] * (1 / (degC + 273.15) - 1 / 298.15))

    def pairs(self, soc, current_A, degC):
        """Each RC pair's final voltage and time constant."""
        one_c_A, exchange_A = self.cell["capacity_Ah"], self.tables["exchange_current_A"]
        driving_A = one_c_A * np.arcsinh(current_A / exchange_A) / np.arcsinh(one_c_A / exchange_A)
        ohms = np.array([self.at(soc, pair["r_ohm"]) for pair in self.tables["rc"]])
        farads = np.array([self.at(soc, pair["c_F"]) for pair in self.tables["rc"]])
        return driving_A * ohms * self.warmth(degC), ohms * farads

    def step_response_ohm(self, pulse, after_s):
        start, now = self.before(pulse.start_s), self.before(pulse.start_s + after_s + 0.15)
        current_A = self.before(pulse.start_s + min(1.2, pulse.duration_s - 0.1)).current_A
        soc = start.soc + current_A * after_s / 3600 / self.cell["capacity_Ah"]
        warm_degC = (start.temperature_degC + now.temperature_degC) / 2
        final_V, tau_s = self.pairs((start.soc + soc) / 2, current_A, warm_degC)
        change_V = final_V @ -np.expm1(-after_s / tau_s)
        change_V += self.ocv_V(soc, self.branch(pulse.start_s + after_s))
        change_V -= self.ocv_V(start.soc, self.branch(pulse.start_s))
        ohmic = self.at(soc, self.tables["r0_ohm"]) * self.warmth(now.temperature_degC)
        return ohmic + change_V / current_A

    def branch(self, time_s):
        """The hysteresis state, from -1 to 1, which follows the path of the SOC."""
        if "hysteresis_V" not in self.tables:
            return 0.0
        turns_s = [*(each.start_s for each in self.result.steps if each.start_s < time_s), time_s]
        state = 0.0
        for moved in np.diff(np.interp(turns_s, self.truth.time_s, self.truth.soc)):
            state += (np.sign(moved) - state) * -np.expm1(-abs(moved) / 0.01)
        return state
