"""Accounts for the charge that moved while a run was down and nothing had switched it off."""

import json
import math
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from benchctl._settings.plan import Plan
from drivers.bench.bench import NOT_CONFIRMED
from drivers.bench.drain import DISCONNECT_NOW
from drivers.bench.left_on import LeftOn
from drivers.specs.bench_spec import BenchSpec
from drivers.text import with_prefix
from sequences.engine.checkpoint import Checkpoint
from sequences.language.steps import path_of
from sequences.language.value_parser import format_duration
from sequences.runfile.journal import DAMAGED_REASON
from sequences.runfile.layout import UNSUPERVISED_EVENT, Batch, event_columns, gap_columns
from sequences.runfile.reader import CUT_OFF_REASON, RunData
from sequences.runfile.sealing import seal

OUTSIDE_WINDOW = "The cell was driven outside its voltage window, and may be damaged."

_UNRECORDED_S = 2.0
"""How far the moments of the last command and of the switching off may lie from those known."""
_CAPACITY_MARGIN = 0.1  # a cell may hold this much more than its rating
_SMALL_CELL_AH = 0.05
_REMNANT_SHARE, _UNMOVED_V = 0.1, 0.01


@dataclass(frozen=True)
class GapCharge:
    """The signed charge that is counted for a gap, and the half-width of its possible values."""

    charge_Ah: float
    half_width_Ah: float
    message: str


def current_left_flowing_A(record: RunData, bench: BenchSpec) -> float | None:
    """Returns the current with which a run was left, or None if it was seen to be switched off."""
    reason = record.reason
    is_cut_off = reason in (CUT_OFF_REASON, DAMAGED_REASON)
    if is_cut_off or (NOT_CONFIRMED in reason and (bench.relays is None or "relays:" in reason)):
        last_A = record.tables["data"]["current_A"][-1:]
        return float(last_A[0]) if len(last_A) and math.isfinite(last_A[0]) else 0.0
    return -bench.drain_A if bench.drain_A and DISCONNECT_NOW in reason else None


def describe_left_flowing(current_A: float) -> str:
    """Returns the warning that comes before a resume asks whether to go on."""
    return (
        f"The run was left with {_amperes(current_A)} flowing, and that may still flow. Resuming "
        "switches it off and accounts for its charge."
    )


def estimate_gap_charge(
    plan: Plan, state: Checkpoint, last_A: float, found: LeftOn | None, gap_s: float
) -> GapCharge:
    """Bounds the charge by the currents at both ends of the gap, and by what the cell can hold.

    An instrument that is left alone keeps its current, or lets it fall as the cell nears its limit.
    So the mean current lies between the one that was found and the last one recorded.
    """
    sign = _direction(plan, state, last_A, found)
    meter = plan.bench.ratings("charge" if sign > 0 else "discharge").current_readback
    end_A, start_A = max(sign * found.current_A, 0.0) if found else 0.0, max(sign * last_A, 0.0)
    error_A, hours = meter.bound(max(start_A, end_A)), gap_s / 3600
    timing_Ah = max(abs(last_A), end_A) * _UNRECORDED_S * plan.bench.time_scale / 3600
    soc = state.gauge.soc
    room = 1.0 if soc is None else min(max(1 - soc if sign > 0 else soc, 0.0), 1.0)
    room_Ah, margin_Ah = room * state.gauge.capacity_Ah, _CAPACITY_MARGIN * state.gauge.capacity_Ah
    least_Ah = (end_A - error_A) * hours - timing_Ah
    most_Ah = (max(start_A, end_A) + error_A) * hours + timing_Ah
    # A current that still flows has moved its charge, whatever the cell was thought to hold.
    most_Ah = min(most_Ah, max(room_Ah, end_A * hours) + max(margin_Ah, error_A * hours))
    span = format_duration(gap_s)
    if found is None:
        return GapCharge(
            0.0,
            most_Ah,
            f"{_amperes(last_A)} was flowing when the run ended, and it is not known when that "
            f"stopped. So up to {with_prefix(sign * most_Ah, 'Ah', '+.4f')} in the gap of {span} "
            "is not counted, which widens the uncertainties of Ah and SOC.",
        )
    charge_Ah, half_width_Ah = sign * (least_Ah + most_Ah) / 2, (most_Ah - least_Ah) / 2
    scale, unit = (1e3, "mAh") if plan.cell.capacity_Ah < _SMALL_CELL_AH else (1, "Ah")
    return GapCharge(
        charge_Ah,
        half_width_Ah,
        f"The {_role(plan, found)} was found still on, at {_amperes(found.current_A)} "
        f"and {found.voltage_V:.2f} V, {span} after the last row, and was switched off. The charge "
        f"in that gap is estimated as {scale * charge_Ah:+.4f} +/- {scale * half_width_Ah:.4f} "
        f"{unit}. It is counted, and it widens the uncertainties of Ah and SOC.",
    )


def record_gap_charge(
    path: Path, plan: Plan, state: Checkpoint, last_A: float, found: LeftOn | None
) -> str:
    """Adds the gap's charge to `state` and to the run file, and returns the message for the user.

    It is saved at once, since the bench is off by now, and a later resume could not find out again.
    """
    end_unix_s = found.unix_s if found else time.time()
    gap_s = max(end_unix_s - state.saved_unix_s, 0.0) * plan.bench.time_scale
    flowing = found if found and found.current_A else None
    gap = estimate_gap_charge(plan, state, last_A, flowing, gap_s)
    message = gap.message
    if flowing:
        _advance(plan, state, flowing, gap.charge_Ah, gap_s)
        message += f" {OUTSIDE_WINDOW}" * _is_outside_window(plan, flowing)
    elif found:
        message = f"{_describe_without_current(plan, found)} {message}"
    columns = gap_columns(state.time_s, gap.charge_Ah, gap.half_width_Ah / math.sqrt(3))
    columns |= event_columns(state.time_s, UNSUPERVISED_EVENT, message)
    attributes = {"reason": message, "checkpoint": json.dumps(asdict(state))}
    seal(path, Batch(columns, attributes=attributes))
    return message


def _direction(plan: Plan, state: Checkpoint, last_A: float, found: LeftOn | None) -> float:
    """Returns 1 if the cell was charged in the gap, and -1 if it was discharged.

    A source-measure unit that has reached its voltage passes only noise and the cell's leakage,
    which may have either sign. A current that has truly reversed has also moved the voltage.
    """
    if found is None:
        return math.copysign(1.0, last_A)
    sign = math.copysign(1.0, found.current_A)
    is_small = abs(found.current_A) < _REMNANT_SHARE * abs(last_A)
    moved_V = sign * (found.voltage_V - (state.voltage_V or found.voltage_V))
    is_remnant = plan.bench.smu and is_small and moved_V < _UNMOVED_V
    return math.copysign(1.0, last_A) if is_remnant else sign


def _amperes(current_A: float) -> str:
    return with_prefix(current_A, "A", "+.3f")


def _role(plan: Plan, found: LeftOn) -> str:
    if plan.bench.smu:
        return "source-measure unit"
    return "supply" if found.path == "charge" else "load"


def _describe_without_current(plan: Plan, found: LeftOn) -> str:
    """Describes an instrument that was still on, but had run out of current."""
    text = (
        f"The {_role(plan, found)} was found still on, with no current "
        f"and {found.voltage_V:.2f} V at its terminals, and was switched off."
    )
    if _is_outside_window(plan, found):
        text += (
            " Unless a relay or a protection board has opened, the cell was driven to that voltage "
            "and may be damaged."
        )
    return text


def _advance(plan: Plan, state: Checkpoint, found: LeftOn, charge_Ah: float, gap_s: float) -> None:
    """Counts the charge for the run and for its step, which then does only what is left."""
    state.gauge.charge_Ah += charge_Ah
    state.gauge.just_filled = False  # so that no capacity is taken from an estimate
    if state.position < len(plan.schedule):
        step = plan.schedule.steps[state.position].step
        if step.path == path_of(charge_Ah):
            state.tally.charge_Ah += charge_Ah
            state.tally.energy_Wh += charge_Ah * (state.voltage_V or found.voltage_V)
            state.tally.elapsed_s += gap_s * (step.mode == "current")
    state.voltage_V = None  # it has moved on, and a cell that carried a current was not swapped


def _is_outside_window(plan: Plan, found: LeftOn) -> bool:
    """Returns whether the cell was beyond its limits even if the leads dropped all they can."""
    error_V = plan.bench.ratings(found.path).voltage_readback.bound(found.voltage_V)
    cell, cell_V = plan.cell, found.voltage_V - found.current_A * plan.bench.lead_resistance_ohm
    if found.path == "charge":
        return cell_V - error_V > cell.voltage_max_V + cell.voltage_margin_V
    return cell_V + error_V < cell.voltage_min_V - cell.voltage_margin_V
