"""Replays a recording on a model, with each CC/CV charge driven as its charger would drive it."""

from dataclasses import replace

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.data.temperature import is_surface_temperature
from analysis.models.core.base import Model
from analysis.preprocessing.segments import find_segments
from analysis.preprocessing.trace import Trace
from analysis.simulation.closed_loop import ModelStepper
from drivers.errors import InputError


def with_model_charge_current(
    model: Model, recording: Recording, soc: float, degC: Floats | None
) -> Recording:
    """Returns the recording with the current that the model draws in each CC/CV charge.

    The model gets the charge's constant current until it reaches the held voltage itself, and then
    that voltage for as long as the charge lasted. All other rows keep their measured current.
    """
    charges = [
        each
        for each in find_segments(Trace(recording), recording.gaps[:0])
        if each.sign > 0 and each.is_held and not each.is_test_pulse
    ]
    if not charges:
        raise InputError(
            f"{recording.name} holds no charge that ends at a constant voltage. Leave out --hold."
        )
    if len(recording.gaps):
        raise InputError(
            f"{recording.name} has gaps, in which the charger's current is not known. Leave out "
            "--hold."
        )
    stepper = ModelStepper(model, model.rested(soc), is_surface=is_surface_temperature(degC))
    measured_A, interval_s = recording.column("current_A"), recording.intervals_s()
    for charge in charges:
        held = slice(charge.held_from, charge.rows.stop)
        hold_V = float(np.median(recording.column("voltage_V")[held]))
        # If the model is slower to reach the voltage than the cell, the constant current goes on.
        level_A = measured_A.copy()
        constant_A = measured_A[charge.constant]
        level_A[held] = np.median(constant_A) if len(constant_A) else measured_A[held.start]
        _drive(stepper, interval_s[: charge.rows.start], level_A, degC)
        _drive(stepper, interval_s[: held.stop], level_A, degC, until_V=hold_V)
        if not stepper.hold("voltage", np.full(held.stop, hold_V), interval_s, degC):
            raise InputError(
                f"The model cannot hold {hold_V:.3f} V after {stepper.time_s:.1f} s, at SOC "
                f"{stepper.soc:.3f}. Check --soc, or leave out --hold."
            )
    _drive(stepper, interval_s, measured_A, degC)
    current_A = stepper.column("current_A")
    more_Ah = np.cumsum((current_A - measured_A) * interval_s) / 3600
    data = recording.data.assign(
        current_A=current_A, charge_Ah=recording.column("charge_Ah") + more_Ah
    )
    return replace(recording, data=data)


def _drive(
    stepper: ModelStepper,
    interval_s: Floats,
    current_A: Floats,
    degC: Floats | None,
    until_V: float = np.inf,
) -> None:
    """Applies the current up to the end of `interval_s`, or as long as it stays below a voltage."""
    stop = len(interval_s)
    while stepper.rows < stop:
        rows = slice(stepper.rows, stop)
        own_degC = None if degC is None else degC[rows]
        found = stepper.solve("current", current_A[rows], interval_s[rows], own_degC)
        assert found  # a given current needs no solving
        if (is_above := found[0].voltage_V > until_V).any():
            stop = rows.start + int(is_above.argmax())
        else:
            stepper.accept(*found)
