"""The peers' side of model_speed.py, run by their own Python: `model_peers.py TASK IN.npz`.

Prints the processor seconds and the voltage as JSON. Imports are not timed.
"""

import json
import sys
import time

import numpy as np
import pybamm

EDGE_S = 1e-3


def sharp(time_s, current_A):
    """A row's current flowed since the row before, so each step gets a point just after that."""
    steps = np.flatnonzero(np.abs(np.diff(current_A)) > 0.1)
    return np.insert(time_s, steps + 1, time_s[steps] + EDGE_S), steps + 1


def circuit(data, pairs, soc):
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": pairs})
    model.events = []
    values = pybamm.ParameterValues("ECM_Example")
    fixed = {
        "Cell capacity [A.h]": float(data["capacity_Ah"]),
        "Initial SoC": min(soc, 1 - 1e-9),
        "Entropic change [V/K]": 0,
        "Open-circuit voltage [V]": lambda s: pybamm.Interpolant(data["ocv_soc"], data["ocv_V"], s),
        "Element-2 initial overpotential [V]": 0,
    }
    values.update(fixed)
    return model, values


def fit(data):
    """Five parameters for each block of pulses, with the OCV given."""
    import pybop

    start, predicted_V = time.process_time(), []
    for first, stop in data["blocks"]:
        time_s = data["time_s"][first:stop] - data["time_s"][first]
        current_A, voltage_V = data["current_A"][first:stop], data["voltage_V"][first:stop]
        times_s, added = sharp(time_s, current_A)
        columns = {"Current [A]": -current_A, "Voltage [V]": voltage_V}
        columns = {name: np.insert(each, added, each[added]) for name, each in columns.items()}
        dataset = pybop.Dataset({"Time [s]": times_s} | columns)
        model, values = circuit(data, 2, float(data["soc"][first]))
        guesses = {"R0 [Ohm]": 0.02, "R1 [Ohm]": 0.004, "R2 [Ohm]": 0.015}
        guesses |= {"C1 [F]": 500.0, "C2 [F]": 2500.0}
        unknowns = {
            name: pybop.Parameter(
                bounds=[guess / 30, guess * 30],
                initial_value=guess,
                transformation=pybop.LogTransformation(),
            )
            for name, guess in guesses.items()
        }
        values.update(unknowns)
        solver = pybamm.IDAKLUSolver(options={"dt_max": 2.0})
        simulator = pybop.pybamm.Simulator(model, values, protocol=dataset, solver=solver)
        problem = pybop.Problem(simulator, pybop.RootMeanSquaredError(dataset))
        options = pybop.SciPyMinimizeOptions(method="L-BFGS-B", jac=True, tol=1e-6, maxiter=100)
        result = pybop.SciPyMinimize(problem, options).run()
        solved_V = problem.simulate(result.best_inputs)["Voltage [V]"].data
        predicted_V.append(np.delete(solved_V, added + np.arange(len(added))))
        print(f"block at SOC {data['soc'][first]:.2f}: {result.best_cost:.4f} V", file=sys.stderr)
    return time.process_time() - start, np.concatenate(predicted_V)


def simulate(data):
    """Only the solver is timed, not the building of the model."""
    model, values = circuit(data, 2, 1.0)

    def table(name):
        return lambda degC, amperes, s: pybamm.Interpolant(data["knots"], data[name], s)

    def farads(pair):
        return lambda *state: table(f"tau{pair}")(*state) / table(f"R{pair}")(*state)

    time_s, current_A = data["time_s"], data["current_A"]
    times_s, added = sharp(time_s, current_A)
    drawn_A = -np.insert(current_A, added, current_A[added])
    tables = {f"R{n} [Ohm]": table(f"R{n}") for n in range(3)}
    tables |= {f"C{n} [F]": farads(n) for n in (1, 2)}
    tables["Current function [A]"] = pybamm.Interpolant(times_s, drawn_A, pybamm.t)
    values.update(tables)
    solver = pybamm.IDAKLUSolver(options={"dt_max": 2.0})
    simulation = pybamm.Simulation(model, parameter_values=values, solver=solver)
    simulation.build()
    start = time.process_time()
    solution = simulation.solve([0, time_s[-1]], t_interp=time_s)
    voltage_V = solution["Voltage [V]"](time_s)
    return time.process_time() - start, voltage_V


if __name__ == "__main__":
    seconds, voltage_V = {"fit": fit, "simulate": simulate}[sys.argv[1]](dict(np.load(sys.argv[2])))
    print(json.dumps({"seconds": seconds, "voltage_V": voltage_V.tolist()}))
