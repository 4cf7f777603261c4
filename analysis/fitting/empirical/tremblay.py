"""Fits Tremblay's model to pulses or a drive cycle."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import nnls

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.fitting.common.decimation import Points, decimate, require_current_steps
from analysis.fitting.common.pulse_readings import read_pulses
from analysis.fitting.common.record import with_fit_record
from analysis.fitting.empirical.capacity_pole import CapacityPole
from analysis.fitting.empirical.variable_projection import fit_separable, with_residual_uncertainty
from analysis.models.core.usable_soc import rate_dependent_soc_offset
from analysis.models.tremblay import LINEAR_PARAMETERS, Tremblay, regressors
from analysis.preprocessing.initial_soc import FitSocScale, determine_soc_scale
from drivers.errors import InputError

_TAU_RANGE_S = (1.0, 1000.0)
_MIN_POINTS = 30
_MIN_RESTS = 5
_SEVERAL_CURRENTS = 1.2
_MAX_ROUNDS = 8
_TOLERANCE = 1e-5  # of the capacity


def fit_tremblay(
    recordings: Sequence[Recording],
    *,
    method: str = "least-squares",
    degree: int | None = None,
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
) -> Tremblay:
    """Fits Tremblay's model by variable projection, or by the direct method.

    The efficiencies follow from the parameters and in turn shift the SOC, so the fit is repeated
    until the SOC converges.
    """
    require_current_steps(recordings)
    scale = determine_soc_scale(recordings, capacity_Ah, soc)
    if method == "direct":
        return _fit_directly(recordings, scale, 1 if degree is None else degree)
    points = decimate(recordings, scale.initial_socs, scale.capacity_Ah)
    measured = points.is_measured
    if measured.sum() < _MIN_POINTS:
        raise InputError(
            f"Too few rows: tremblay needs {_MIN_POINTS} distinct points, and the data give "
            f"{measured.sum()}. Log faster around the steps in current, and record more pulses."
        )
    counted_Ah = points.removed_Ah(scale.capacity_Ah)
    removed_Ah, start = counted_Ah, None
    for _ in range(_MAX_ROUNDS):
        pole = CapacityPole(scale, max(float(removed_Ah.max()), 0.01 * scale.capacity_Ah))
        ranges = [(0.1 / scale.capacity_Ah, 300 / scale.capacity_Ah), _TAU_RANGE_S, _TAU_RANGE_S]
        ranges += pole.ranges
        found = fit_separable(
            partial(_design_matrix, points, removed_Ah, pole),
            points.voltage_V[measured],
            ranges,
            None if start is None else np.append(start, 0.01)[: len(ranges)],
        )
        start = found.nonlinear
        values = dict(zip(LINEAR_PARAMETERS, found.linear, strict=True))
        values |= {"B": start[0], "t0": start[1], "t1": start[2] - start[1]}
        try:
            model = Tremblay.of(pole.capacity_Ah(start[-1]), **values)
        except ValueError:
            raise InputError(
                "These data give tremblay no positive OCV. Check --capacity and --soc, or add "
                "pulses over a wider range of SOC."
            ) from None
        before_Ah = removed_Ah
        removed_Ah = counted_Ah - _efficiency_offset_Ah(model, points, counted_Ah)
        if np.abs(removed_Ah - before_Ah).max() < _TOLERANCE * model.capacity_Ah:
            break
    # t1 is the difference of the two fitted time constants, and so is its gradient.
    gradients = np.eye(len(found.covariance))[: len(values)]
    gradients[-1] -= gradients[-2]
    u = np.sqrt(np.abs(np.diag(gradients @ found.covariance @ gradients.T)))
    model, notices = with_residual_uncertainty(model, dict(zip(values, u.tolist(), strict=True)))
    return with_fit_record(model, recordings, pole.rescaled(model.capacity_Ah), notices)


def _fit_directly(recordings: Sequence[Recording], scale: FitSocScale, degree: int) -> Tremblay:
    """Reads Ri, Rd and tau off each pulse, and fits the OCV's formula to the rested voltages.

    Rd is a line over the C-rate and tau one over SOC, or with `degree` 0 both are constants.
    """
    if type(degree) is not int or degree not in (0, 1):
        raise InputError("tremblay's Rd and tau are constants or lines. Give --degree 0 or 1.")
    readings = read_pulses(recordings, scale.initial_socs, scale.capacity_Ah)
    removed_Ah, rested_V = (1 - readings["ocv"][:, 0]) * scale.capacity_Ah, readings["ocv"][:, 1]
    if len(np.unique(readings["ocv"][:, 0].round(2))) < _MIN_RESTS:
        raise InputError(f"The OCV's formula needs rests at {_MIN_RESTS} values of SOC. Add more.")
    pole, no_A = CapacityPole(scale, float(removed_Ah.max())), np.zeros(len(rested_V))

    def columns(nonlinear: Floats) -> Floats:
        capacity_Ah = pole.capacity_Ah(nonlinear[-1])
        every = regressors(1 - removed_Ah / capacity_Ah, no_A, no_A, capacity_Ah, nonlinear[0])
        return every[:, :3]

    per_Ah = (0.1 / scale.capacity_Ah, 300 / scale.capacity_Ah)
    ocv = fit_separable(columns, rested_V, [per_Ah, *pole.ranges])
    capacity_Ah, (soc, ohm, _, current_A) = pole.capacity_Ah(ocv.nonlinear[-1]), readings["R1"].T
    soc, rate = 1 - (1 - soc) * scale.capacity_Ah / capacity_Ah, np.abs(current_A) / capacity_Ah
    tau_s, has_rates = ohm * readings["C1"][:, 1], rate.max() > _SEVERAL_CURRENTS * rate.min()
    p0, p1 = nnls(np.c_[np.ones(len(ohm)), rate * degree * has_rates], ohm)[0]
    ends_s = nnls(np.c_[1 - soc, soc], tau_s)[0] if degree else np.full(2, tau_s.mean())
    empty_s, full_s = ends_s.clip(_TAU_RANGE_S[0])
    values = dict(zip(("E0", "A", "K", "B"), [*ocv.linear, ocv.nonlinear[0]], strict=True))
    values |= {"Ri": readings["R0"][:, 1].mean(), "p0": p0, "p1": p1}
    model = Tremblay.of(capacity_Ah, **values, t0=empty_s, t1=full_s - empty_s)
    notices = ["Pulses at one current do not determine p1, which is left at 0."]
    return with_fit_record(
        model, recordings, pole.rescaled(capacity_Ah), notices * (degree and not has_rates)
    )


def _efficiency_offset_Ah(model: Tremblay, points: Points, removed_Ah: Floats) -> Floats:
    """The model's charge minus that by coulomb counting, which the efficiencies cause."""
    soc, soc_per_s = 1 - removed_Ah / model.capacity_Ah, points.current_A / 3600 / model.capacity_Ah
    efficiency = model.efficiency(points.current_A)
    return rate_dependent_soc_offset(points.follow, soc, soc_per_s, efficiency) * model.capacity_Ah


def _design_matrix(
    points: Points, removed_Ah: Floats, pole: CapacityPole, nonlinear: Floats
) -> Floats:
    """The design matrix. `nonlinear` is B, tau when empty and when full, and the pole's margin."""
    capacity_Ah = pole.capacity_Ah(nonlinear[-1])
    soc = 1 - removed_Ah / capacity_Ah
    filtered_A = points.follow("filtered", points.current_A, np.interp(soc, [0, 1], nonlinear[1:3]))
    every = regressors(soc, points.current_A, filtered_A, capacity_Ah, nonlinear[0])
    return np.asarray(every[points.is_measured])
