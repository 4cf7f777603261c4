"""Dry runs with random benches, cells, sequences and faults, judged by the simulator's truth.

python benchmarks/safety_campaign.py                    # 2,000 with a fault and 500 without
python benchmarks/safety_campaign.py --first-seed 17 --faulty 1 --healthy 0 --verbose
python benchmarks/safety_campaign.py --operator         # with pauses, skips and notes as well
python benchmarks/safety_campaign.py --first-seed 2000000  # multimeters and serial relay boards
python benchmarks/safety_campaign.py --first-seed 3000000  # source-measure units and coin cells
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import safety_operator
from safety_oracle import Truth, judge
from safety_scenarios import draw

from benchctl._bench.connect import connect_virtual_bench
from benchctl._bench.simulated import SimulationSetup
from benchctl._settings.plan import make_plan
from drivers.errors import BenchFault
from sequences.engine.checkpoint import Checkpoint
from sequences.engine.engine import Engine
from sequences.engine.run_state import RunControl, RunOutcome


class Discard:
    """Takes a run's record, which the oracle must not read."""

    def append(self, batch):
        pass


def play(scenario, requests=()):
    """Returns how a scenario's run ends, and the verdict on it."""
    plan = make_plan(scenario.steps, scenario.cell, scenario.bench, None, scenario.soc, is_dry=True)
    faults = [f"{scenario.fault}@{scenario.fault_s}"] if scenario.fault else []
    setup = SimulationSetup.for_cell(plan.cell, scenario.soc, scenario.seed, faults)
    rig, control = setup.virtual_rig(plan.cell, plan.bench), RunControl()
    truth, state = Truth(rig), Checkpoint.fresh(plan.cell, scenario.soc)
    submitted = safety_operator.schedule(requests, rig, control)
    try:
        with connect_virtual_bench(rig, control, None) as bench:
            outcome = Engine(bench, plan.limits, plan.schedule, state, control).run(Discard())
    except BenchFault as error:
        outcome, status = RunOutcome("fault", str(error)), "not connected"
    except Exception as error:  # one crash must not hide the other runs' verdicts
        outcome, status = RunOutcome("fault", repr(error)), "crashed"
    else:
        status = outcome.status
    truth.close()
    verdict = judge(scenario, plan.limits, truth, status)
    verdict.broken.update(safety_operator.broken_promises(scenario, submitted, truth))
    return outcome, verdict


def one_run(job, *, with_operator=False):
    started_s, scenario = time.process_time(), draw(job[0], with_fault=job[1])
    requests = safety_operator.draw_requests(scenario) if with_operator else ()
    return scenario, *play(scenario, requests), time.process_time() - started_s


def describe(scenario, outcome, verdict):
    roles = [role for role, part in scenario.bench.items() if "model" in part]
    models = "+".join(scenario.bench[role]["model"] for role in roles)
    fault = f"{scenario.fault}@{scenario.fault_s}" if scenario.fault else "healthy"
    return (
        f"seed {scenario.seed}, {fault}: {verdict.broken}; {scenario.shape}, "
        f"{scenario.cell['name']} at SOC {scenario.soc:.3f}, {models} {sorted(scenario.parts)}; "
        f"{1000 * verdict.above_V:.0f} mV above, {1000 * verdict.below_V:.0f} mV below, "
        f"{verdict.unseen_s:.1f} s unseen; {outcome.status}: {outcome.reason[:110]}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faulty", type=int, default=2000, help="runs with a fault or a glitch")
    parser.add_argument("--healthy", type=int, default=500, help="runs with none")
    parser.add_argument("--operator", action="store_true", help="pause, skip and note in each run")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--verbose", action="store_true", help="print every run and its steps")
    options = parser.parse_args()
    jobs = sorted(
        (options.first_seed + number, with_fault)
        for with_fault, count in ((True, options.faulty), (False, options.healthy))
        for number in range(count)
    )
    kept, limited, failures, cpu_s = [], Counter(), 0, 0.0
    run = partial(one_run, with_operator=options.operator)
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(run, jobs, chunksize=5) if options.jobs > 1 else map(run, jobs)
        for scenario, outcome, verdict, spent_s in results:
            cpu_s += spent_s
            has_failed = None in verdict.broken.values()
            failures += has_failed
            limited.update(set() if has_failed else set(verdict.broken.values()))
            if not verdict.broken:
                kept.append(verdict)
            if has_failed or options.verbose:
                print(describe(scenario, outcome, verdict), flush=True)
            if options.verbose:
                print(f"  {scenario.steps}")
            if options.verbose and options.operator:
                print(f"  {safety_operator.draw_requests(scenario)}")
    print(f"{len(jobs)} runs in {cpu_s:.0f} CPU-seconds. {len(kept)} kept every promise:")
    for words, scale, name in (
        ("mV above the window", 1000, "above_V"),
        ("mV below the window", 1000, "below_V"),
        ("s of current with a lasting fault", 1, "unseen_s"),
    ):
        print(f"  at most {scale * max((getattr(v, name) for v in kept), default=0):.1f} {words}")
    print(f"{limited.total()} met a documented limit:")
    for limit, count in limited.most_common():
        print(f"  {count:4d} {limit}")
    print(f"{failures} failed.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
