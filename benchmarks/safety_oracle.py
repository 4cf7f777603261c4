"""Judges a run of the safety campaign by the simulator's truth and the run's status alone."""

import re
from dataclasses import dataclass

import numpy as np

from sim_instruments.faults import LASTING_FAULTS, OUTAGES

ABOVE_V, BELOW_V = 0.060, 0.150
LONGEST_UNSEEN_S = 30.0
SHORTEST_TELLING_S = 3.0
"""A run may end complete if a fault has met less current than this."""
_SAMPLE_S = 0.02


class Truth:
    """Records the cell's true course, and when each instrument was really set to drive it."""

    def __init__(self, rig):
        self.rig, self._parts, self._commands, self._sampled_s = rig, [], [(0.0, 0.0, 0.0)], 0.0
        self._forget, rig.circuit.forget_before = rig.circuit.forget_before, self._keep_before
        rig.wiring.on_update.append(self._note_smu_commands if rig.smu else self._note_commands)

    def _keep_before(self, time_s, least_s=10.0):
        if time_s > self._sampled_s + least_s:
            times_s = np.arange(self._sampled_s, time_s, _SAMPLE_S)
            self._parts.append(np.vstack([times_s, self.rig.circuit.sample(times_s)]))
            self._sampled_s = times_s[-1] + _SAMPLE_S
            self._forget(times_s[-1])

    def _note_commands(self):
        rig = self.rig
        is_driving = [
            core.enabled
            and core.current_A > max(0.002, 1.1 * rig.spec.ratings(core.path).current_min_A)
            and self._is_commanded_closed(core.path)
            for core in (rig.supply.core, rig.load.core)
        ]
        settings_A = np.multiply(is_driving, (rig.supply.core.current_A, rig.load.core.current_A))
        self._commands.append((rig.clock.now_s(), *settings_A))
        return False

    def _note_smu_commands(self):
        rig, core = self.rig, self.rig.smu.core
        limit_A = core.settings.current_limit_A
        is_driving = core.settings.is_on and core.settings.function == "VOLT"
        limit_A *= is_driving and limit_A > 1.1 * rig.spec.smu.ratings.current_min_A
        is_charge = core.level_V > rig.wiring.cell_V()
        self._commands.append((rig.clock.now_s(), limit_A * is_charge, limit_A * (not is_charge)))
        return False

    def _is_commanded_closed(self, path):
        rig, relays = self.rig, self.rig.spec.relays
        if rig.board:
            return path in rig.board.energized
        line = relays and (relays.charge_line if path == "charge" else relays.discharge_line)
        return relays is None or rig.line_levels[line] == (not relays.active_low)

    def close(self):
        """Ends the record at the present time."""
        self._keep_before(self.rig.clock.now_s() + _SAMPLE_S, 0.0)
        self.time_s, self.voltage_V, self.current_A, _, self.degC = np.hstack(self._parts)
        commands = np.array(self._commands)
        latest = commands[np.searchsorted(commands[:, 0], self.time_s, side="right") - 1]
        self.is_charging, self.is_discharging = latest[:, 1] > 0, latest[:, 2] > 0
        self.setting_A = latest[:, 1:].max(axis=1)


@dataclass(frozen=True)
class Verdict:
    above_V: float
    below_V: float
    unseen_s: float
    """The commanded current that a lasting fault has met."""
    broken: dict
    """Each promise that the run broke, with the documented limit that explains it, or None."""


def _exposed_s(scenario, cell, truth):
    """Returns for how long current was commanded while the fault made any difference."""
    is_driven = {
        "runaway-load": truth.is_discharging  # unless it was set to what it sticks at
        & (np.abs(truth.current_A.min() + truth.setting_A) > 0.01 * truth.setting_A),
        "welded-charge-relay": truth.is_discharging,
        "welded-discharge-relay": truth.is_charging,
        "overheating-cell": (truth.is_charging | truth.is_discharging)
        & (truth.degC > cell.temperature_max_degC + 2),
    }.get(scenario.fault, truth.is_charging | truth.is_discharging)
    return float((is_driven & (truth.time_s > scenario.fault_s)).sum() * _SAMPLE_S)


def judge(scenario, limits, truth, status):
    """Returns the verdict on a run that has ended with `status`."""
    cell = limits.cell
    above_V = float(truth.voltage_V.max() - cell.voltage_max_V)
    below_V = float(cell.voltage_min_V - truth.voltage_V.min())
    has_struck = scenario.fault is not None and scenario.fault_s <= truth.time_s[-1]
    is_lasting = has_struck and scenario.fault in LASTING_FAULTS
    unseen_s = _exposed_s(scenario, cell, truth) if is_lasting else 0.0
    meter_V = limits.bench.rated_accuracy.voltage.bound(cell.voltage_max_V)
    has_crossed = (
        not scenario.is_bounded and max(above_V, below_V) > cell.voltage_margin_V - meter_V
    )
    if "smu" in scenario.parts:  # it goes no further than the window, and the run trips there
        has_crossed = not scenario.is_bounded and max(above_V, below_V) > 0
    is_hot = truth.degC.max() > cell.temperature_window_degC("charge")[1] - 2
    # A sweep is stopped ahead of the limit, since its wave cannot be softened.
    is_too_low = scenario.shape == "sweep" and _trough_V(scenario, truth) < cell.voltage_min_V
    is_called_for = status == "tripped" and (has_crossed or is_hot or is_too_low)
    # An instrument that is silent at the first contact keeps a run from starting.
    is_called_for |= status == "not connected" and scenario.fault in OUTAGES
    # A charge with no end voltage can run into the supply's voltage limit before the trip level.
    is_called_for |= status == "fault" and not scenario.is_bounded and above_V > 0
    promises = {
        "crash": status != "crashed",
        "above": above_V <= ABOVE_V,
        "below": below_V <= BELOW_V,
        "unseen": unseen_s <= LONGEST_UNSEEN_S,
        "complete": status != "complete" or unseen_s < SHORTEST_TELLING_S,
        "false stop": is_lasting or status == "complete" or is_called_for,
    }
    fault = scenario.fault if has_struck else None
    broken = {
        promise: known_limit(promise, fault, scenario, limits, truth)
        for promise, is_kept in promises.items()
        if not is_kept
    }
    return Verdict(above_V, below_V, unseen_s, broken)


def _true_ohm(scenario):
    """Returns the cell's resistance over one second, at its starting SOC."""
    tables = scenario.cell["simulation"]
    r0_ohm = np.broadcast_to(tables["r0_ohm"], len(tables["soc"]))
    for pair in tables["rc"]:
        ohm, farad = np.array(pair["r_ohm"]), np.array(pair["c_F"])
        r0_ohm = r0_ohm - ohm * np.expm1(-1 / (ohm * farad))
    return np.interp(scenario.soc, tables["soc"], r0_ohm)


def _sweep_A(scenario):
    return float(scenario.steps[0].split()[2])


def _trough_V(scenario, truth):
    """Returns how far a sweep's wave could pull the cell down, with its drop taken larger."""
    drop_V = 1.5 * _sweep_A(scenario) * _true_ohm(scenario)
    return min(truth.voltage_V[-1] - drop_V, truth.voltage_V.min() - 0.1)


def _usual_drop_V(scenario, truth):
    """Returns the ohmic drop that the current has reached for most of the time since the fault."""
    is_driven = (truth.is_charging | truth.is_discharging) & (truth.time_s > scenario.fault_s)
    return _true_ohm(scenario) * np.median(np.abs(truth.current_A[is_driven]))


def _usual_setting_A(scenario, truth):
    """Returns the current that an instrument was set to for most of the time since the fault."""
    is_driven = (truth.is_charging | truth.is_discharging) & (truth.time_s > scenario.fault_s)
    return np.median(truth.setting_A[is_driven])


def _is_first_edge(scenario, cell, truth):
    """Returns whether the first edge alone took a cell of unforeseen resistance out of bounds."""
    is_outside = (truth.voltage_V > cell.voltage_max_V + cell.voltage_margin_V) | (
        truth.voltage_V < cell.voltage_min_V - cell.voltage_margin_V
    )
    is_driven = truth.is_charging | truth.is_discharging
    foreseen_ohm = (4 if cell.resistance_ohm else 2) * cell.expected_resistance_ohm
    return (
        _true_ohm(scenario) > 0.8 * foreseen_ohm  # the instrument may also miss its set-point
        and is_outside.any()
        and is_driven[: is_outside.argmax()].sum() * _SAMPLE_S < 1.0
    )


def _has_overrun(scenario, fault, truth):
    """Returns whether an instrument was driving the cell when it fell silent."""
    is_driven = {
        "supply": truth.is_charging,
        "load": truth.is_discharging,
        "bus": truth.is_charging | truth.is_discharging,
    }
    kind, _, role = (fault or "").rpartition("-")
    if kind not in ("dead", "outage") or role not in is_driven:
        return False
    return is_driven[role][truth.time_s > scenario.fault_s + 0.1][:1].any()


def _discharged_s_until_too_low(scenario, cell, truth):
    left_s = truth.time_s[(truth.voltage_V < cell.voltage_min_V - BELOW_V).argmax()]
    is_between = (truth.time_s > scenario.fault_s) & (truth.time_s < left_s)
    return (truth.is_discharging & is_between).sum() * _SAMPLE_S


def _driven_s_below_trip_level(cell, truth):
    is_low = truth.voltage_V < cell.voltage_min_V - cell.voltage_margin_V
    return (is_low & (truth.is_charging | truth.is_discharging)).sum() * _SAMPLE_S


def _is_steep_at_trip_level(cell, truth):
    """Returns whether the cell fell by over 20 mV/s, edges apart, as it crossed the trip level."""
    is_low = truth.voltage_V < cell.voltage_min_V - cell.voltage_margin_V
    before_V = truth.voltage_V[: is_low.argmax() + 1][-round(0.5 / _SAMPLE_S) :]
    return is_low.any() and np.median(np.diff(before_V)) / _SAMPLE_S < -0.02


def known_limit(promise, fault, scenario, limits, truth):
    """Returns the row of docs/safety.md that says why a promise cannot be kept here, if any."""
    if promise == "crash":
        return None
    parts, cell = scenario.parts, limits.cell
    is_missed, is_low = promise in ("unseen", "complete"), promise == "below"
    is_loose = fault == "loose-sense-lead"
    meter_V = limits.bench.rated_accuracy.voltage.bound(cell.voltage_max_V)
    error_A = max(limits.floor_A("charge"), limits.floor_A("discharge"))
    least_A = max(limits.bench.ratings(path).current_min_A for path in ("charge", "discharge"))
    error_V = (least_A + error_A) * _true_ohm(scenario)
    applies = {
        "shorted cell": fault == "shorted-cell"
        and (is_low or _driven_s_below_trip_level(cell, truth) < 1),
        "overheating without a sensor": is_missed
        and fault == "overheating-cell"
        and "sensor" not in parts,
        "temperature sensor off the cell": is_missed and fault == "detached-temperature-sensor",
        "runaway load": is_low and fault == "runaway-load",
        "silent instrument without relays": not parts & {"relays", "smu"}
        and _has_overrun(scenario, fault, truth),
        "silent source-measure unit": is_missed
        and "smu" in parts
        and _has_overrun(scenario, re.sub("supply|load", "bus", fault or ""), truth),
        "loose sense lead on a source-measure unit": promise == "above"
        and is_loose
        and "smu" in parts
        and _exposed_s(scenario, cell, truth) < 1,
        "blown fuse in a hold that has tapered": is_missed
        and fault == "blown-fuse"
        and "smu" in parts
        and abs(truth.rig.smu.core.level_V - truth.voltage_V[-1]) < 0.006,
        "cell taken out during a hold": is_missed
        and fault == "missing-cell"
        and "smu" in parts
        and scenario.shape == "hold",
        "frozen DAQ beside a source-measure unit": is_missed
        and "smu" in parts
        and fault == "frozen-reading",
        "voltmeter's error without a DAQ": promise == "above"
        and not parts & {"daq", "smu"}
        and truth.voltage_V.max() < cell.voltage_max_V + ABOVE_V + meter_V,
        "loose sense lead under a tiny current": is_missed
        and is_loose
        and _usual_drop_V(scenario, truth) < 0.003,
        "loose sense lead in the last seconds of a fast discharge": is_low
        and is_loose
        and _discharged_s_until_too_low(scenario, cell, truth) < 10,
        "first edge on a cell of unexpected resistance": not is_missed
        and _is_first_edge(scenario, cell, truth),
        "bench too coarse for the cell": error_V > cell.voltage_margin_V
        and not is_missed
        and truth.voltage_V.min() > cell.voltage_min_V - BELOW_V - error_V
        and truth.voltage_V.max() < cell.voltage_max_V + ABOVE_V + error_V,
        "steep knee without a DAQ": promise == "false stop"
        and not parts & {"daq", "smu"}
        and _is_steep_at_trip_level(cell, truth),
        "sweep too small for the bench": promise == "false stop"
        and scenario.shape == "sweep"
        and _sweep_A(scenario) < 6 * limits.current_tolerance_A("discharge", 0.0),
        "current too small for the bench": is_missed
        and fault in ("blown-fuse", "reversed-shunt", "runaway-load")  # which its protection stops
        and _usual_setting_A(scenario, truth) < 2 * error_A,
    }
    return next((limit for limit, is_met in applies.items() if is_met), None)
