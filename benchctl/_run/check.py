"""The public function `check`: a dry run that writes no file and keeps only its totals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from analysis.uncertainty import forecast
from analysis.uncertainty.forecast import Forecast
from benchctl._bench.connect import connect_virtual_bench
from benchctl._bench.simulated import SimulationSetup, cell_notices
from benchctl._run.extrapolation import Extrapolator
from benchctl._run.totals import Sums
from benchctl._settings.load import SequenceLike, Settings
from benchctl._settings.plan import Plan, make_plan
from sequences.engine.engine import Engine
from sequences.engine.recorder import FLUSH_EVERY_S, IDLE_FLUSH_EVERY_S
from sequences.engine.run_state import RunControl, RunOutcome
from sequences.language.steps import EndCondition
from sequences.planning.current_limits import OperatingLimits
from sequences.runfile.layout import Status
from sim_instruments.rig import Rig

_JOURNAL_RECORD_BYTES = 640  # mostly bookkeeping, and with room to spare


@dataclass(frozen=True)
class CheckResult:
    """What a test would do, according to a dry run on a simulated cell.

    Attributes:
        name: The test's name.
        status: "complete", unless a limit or a fault would stop the test.
        reason: Why the dry run ended. If it ended early, this names the step.
        initial_soc: The state of charge at the start, 0 to 1, as given or assumed.
        final_soc: The simulated cell's state of charge at the end.
        duration_s: The test's duration in seconds.
        steps: The number of steps that would be run.
        rows: The number of rows that would be recorded.
        charged_Ah: The total charge into the cell, in ampere-hours.
        discharged_Ah: The total charge out of the cell, in ampere-hours, as a positive number.
        voltage_min_V: The lowest cell voltage in volts.
        voltage_max_V: The highest cell voltage in volts.
        current_min_A: The lowest current in amperes. Discharge is negative.
        current_max_A: The highest current in amperes. Charge is positive.
        temperature_max_degC: The highest cell temperature in degrees Celsius.
        file_bytes: The estimated size of the finished run file.
        disk_bytes: The free disk space that a real run needs, including its journal.
        capacity: The measurement uncertainty to expect of a capacity, or None if no step moves
            enough charge. Its `result` is a `Quantity` that holds at its `current_A`.
        resistance: The same for a pulse resistance, or None if no current starts from rest.
        notices: Warnings about the test and the simulated cell.
        extrapolated_steps: How many of the steps were not simulated, but worked out from other
            rounds of a long repeat. The totals include them.
    """

    name: str
    status: Status
    reason: str
    initial_soc: float
    final_soc: float
    duration_s: float
    steps: int
    rows: int
    charged_Ah: float
    discharged_Ah: float
    voltage_min_V: float
    voltage_max_V: float
    current_min_A: float
    current_max_A: float
    temperature_max_degC: float
    file_bytes: int
    disk_bytes: int
    capacity: Forecast | None
    resistance: Forecast | None
    notices: tuple[str, ...]
    extrapolated_steps: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as the dictionary that `benchctl check --json` prints."""
        return {k: x.to_dict() if isinstance(x, Forecast) else x for k, x in vars(self).items()}


def check(
    sequence: SequenceLike,
    *,
    cell: Settings,
    bench: Settings | None = None,
    options: Mapping[str, Any] | None = None,
    soc: float | None = None,
) -> CheckResult:
    """Runs the pre-flight checks and a dry run. It writes no file and touches no instrument.

    Of a repeat with ten or more rounds that are alike, it simulates only some: the first, the last,
    and enough between to follow the cell's ageing and to find the round that meets a limit.

    Args:
        sequence: A built-in test's name, a sequence file, a dictionary of what such a file would
            hold, or a list of steps.
        cell: A built-in cell's name, a cell file, a dictionary of what it would hold, or a fitted
            model's JSON file.
        bench: The bench to simulate, as a file or a dictionary. The default is the fully equipped
            simulated bench.
        options: Options of a built-in test, such as `{"current": "1.5A"}`. See `catalog`.
        soc: The state of charge at the start, 0 to 1. The default is 0.1 if the test begins by
            charging, and otherwise 1.

    Returns:
        A `CheckResult`. A limit that would stop the test shows in its `status` and `reason`.

    Raises:
        InputError: An argument or a file was refused, or the test failed the pre-flight checks.
    """
    return check_plan(make_plan(sequence, cell, bench, options, soc, is_dry=True))


def check_plan(plan: Plan) -> CheckResult:
    """Does the dry run of `check`, given a plan that was made for a dry run."""
    assert plan.soc is not None
    setup = SimulationSetup.for_cell(plan.cell, plan.soc, seed=0)
    progress, limits = Extrapolator(plan, setup.tables), plan.limits
    while True:
        rig = setup.virtual_rig(plan.cell, plan.bench)
        outcome = _simulate(plan, limits, rig, progress)
        if not progress.take_back(has_stopped=outcome.status != "complete"):
            break
        limits = _past_first_edge(plan.limits)
    return _summarize(plan, outcome, progress, rig.state())


def _summarize(
    plan: Plan, outcome: RunOutcome, progress: Extrapolator, end: Mapping[str, Any]
) -> CheckResult:
    """`end` is the true state of the simulated bench at the end of the dry run."""
    assert plan.soc is not None
    state, totals = progress.state, progress.totals
    reason, sums = outcome.reason, totals.sums(state)
    if outcome.status != "complete" and state.position < len(plan.schedule):
        scheduled = plan.schedule.steps[state.position]
        rounds = f" (round {scheduled.rounds})" if scheduled.rounds else ""
        reason = f"In '{scheduled.step.text}'{rounds}: {reason}"
    extrapolated_steps = round(Sums(*totals.extrapolated).steps)
    records = min(sums.duration_s / FLUSH_EVERY_S, sums.rows + sums.duration_s / IDLE_FLUSH_EVERY_S)
    flows, accuracy, cell = totals.flows(), plan.bench.accuracy, plan.cell
    notices = plan.notices + cell_notices(cell)
    if outcome.status == "complete" and not (state.cycles and state.cycles.ending):
        notices += _unreached_capacity_notices(plan)
    return CheckResult(
        name=plan.sequence.name,
        status=outcome.status,
        reason=reason,
        initial_soc=plan.soc,
        final_soc=end["soc"],
        duration_s=sums.duration_s,
        steps=round(sums.steps),
        rows=round(sums.rows),
        charged_Ah=sums.charged_Ah,
        discharged_Ah=sums.discharged_Ah,
        voltage_min_V=totals.lowest.get("truth/voltage_V", end["voltage_V"]),
        voltage_max_V=totals.highest.get("truth/voltage_V", end["voltage_V"]),
        current_min_A=totals.lowest.get("truth/current_A", 0.0),
        current_max_A=totals.highest.get("truth/current_A", 0.0),
        temperature_max_degC=totals.highest.get("truth/temperature_degC", end["temperature_degC"]),
        file_bytes=round(sums.file_bytes),
        disk_bytes=round(sums.file_bytes + records * _JOURNAL_RECORD_BYTES),
        capacity=forecast.capacity(flows, accuracy, cell.capacity_Ah),
        resistance=forecast.resistance(
            flows, accuracy, cell.middle_V, cell.expected_resistance_ohm
        ),
        notices=notices + _extrapolation_notices(extrapolated_steps, sums),
        extrapolated_steps=extrapolated_steps,
    )


def _simulate(plan: Plan, limits: OperatingLimits, rig: Rig, progress: Extrapolator) -> RunOutcome:
    """Runs the engine from where `progress` stands, until it ends or a jump is to be taken back."""
    control = RunControl()

    def after_step(position: int, condition: EndCondition) -> None:
        if not control.request and not progress.after_step(position, condition, engine.flush):
            control.end("stopped", "A jump has gone too far.")

    progress.begin(rig)
    with connect_virtual_bench(rig, control, None) as bench:
        engine = Engine(bench, limits, plan.schedule, progress.state, control)
        outcome = engine.run(progress.totals, after_step=after_step)
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    return outcome


def _past_first_edge(limits: OperatingLimits) -> OperatingLimits:
    """Returns the limits for starting again in mid-run, where an aged cell is no wrong cell."""
    disabled = (*limits.cell.disabled_checks, "first-edge-resistance")
    return replace(limits, cell=limits.cell.model_copy(update={"disabled_checks": disabled}))


def _unreached_capacity_notices(plan: Plan) -> tuple[str, ...]:
    """Explains the totals of a test that could have ended on a capacity, but did not."""
    limit = max(map(plan.schedule.retention_limit, range(len(plan.schedule))), default=0.0)
    notice = (
        f"The simulated cell did not fall below {100 * limit:g} % of its first capacity, so these "
        "totals are for the whole test, and a real cell may end it sooner. To try a rate of fade, "
        "set fade_percent_per_cycle or fade_percent_per_day under [simulation] in the cell file."
    )
    return (notice,) if limit else ()


def _extrapolation_notices(steps: int, sums: Sums) -> tuple[str, ...]:
    notice = (
        f"{steps:,} of the {sums.steps:,.0f} steps were not simulated, but worked out from other "
        "rounds of their repeat, so the totals are estimates. `run --sim` simulates every step."
    )
    return (notice,) if steps else ()
