"""Fits 11 parameters to each constant-current curve, and then their trends over current.

One curve cannot tell OCV from slow polarization, so parameters fitted curve by curve scatter and
show no trend. Each curve's parameters are therefore weakly regularized towards those of a joint fit
to all curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.data.recording import Recording
from analysis.fitting.common.least_squares import correlation_length
from analysis.fitting.common.linearized import UNDETERMINED_RELATIVE_U
from analysis.fitting.empirical.discharge_curves import (
    Discharge,
    require_discharges,
    with_curve_record,
)
from analysis.fitting.empirical.particle_swarm import (
    levenberg_marquardt,
    particle_swarm_minimize,
    residuals_and_jacobian,
)
from analysis.fitting.empirical.rint import unavailable_Ah
from analysis.models.core.base import Model
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.parameters import Capacity
from analysis.models.rate_2rc import (
    TREND_UNITS,
    Form,
    Rate2rc,
    Trend,
    basis,
    clip_to_physical,
    open_circuit_V,
)
from drivers.errors import InputError

_MAX_POINTS = 200
_REGULARIZATION = 0.001  # of the voltage, for a move across a parameter's whole range
_FLAT = 0.002  # of a parameter's range
_EXTRAPOLATION = 3.0  # as a factor on the outermost currents
_GOOD_TREND = 0.98  # R squared
_TRIAL_DECAYS = np.geomspace(0.5, 10, 12)  # over the range of currents
_IS_LOG = np.array([name in ("a1", "C1", "C2") for name in TREND_UNITS])


@dataclass(frozen=True)
class _Samples:
    """A discharge curve, subsampled to a few points."""

    current_A: float
    time_s: Floats
    soc: Floats
    voltage_V: Floats

    def errors_V(self, values: Floats) -> Floats:
        """A row of errors for each row of 11 parameters, scaled so that its norm is the RMSE."""
        every = clip_to_physical(list(values.T[:, :, None]))
        ohm = every[6]
        for pair_ohm, farads in (every[7:9], every[9:]):
            ohm = ohm - pair_ohm * np.expm1(-self.time_s / (pair_ohm * farads))
        errors_V = open_circuit_V(every, self.soc) - ohm * self.current_A - self.voltage_V
        return np.asarray(errors_V / np.sqrt(len(self.soc)))


class _ParameterSpace:
    """Maps the unit cube onto the parameters' bounds. In the cube, a pair has tau instead of C."""

    def __init__(self, samples: Sequence[_Samples], one_c_A: float) -> None:
        self.volts = volts = max(float(each.voltage_V.max()) for each in samples)
        ohm = 0.2 * volts / max(one_c_A, *(each.current_A for each in samples))
        polynomial = [(-1.5 * volts, 1.5 * volts)] * 3
        ocv = [(-4 * volts, 0.0), (2.0, 200.0), *polynomial, (0.4 * volts, 1.2 * volts)]
        pairs = [(1e-2 * ohm, ohm), (2.0, 200.0), (1e-2 * ohm, ohm), (200.0, 5000.0)]
        bounds = np.array([*ocv, (1e-3 * ohm, ohm), *pairs])
        bounds[_IS_LOG] = np.log(bounds[_IS_LOG])
        self._low, self._width = bounds[:, 0], np.ptp(bounds, axis=1)

    def values(self, positions: Floats) -> Floats:
        """The parameters, in their own units, at positions in the unit cube."""
        values: Floats = self._low + positions * self._width
        values[..., _IS_LOG] = np.exp(values[..., _IS_LOG])
        values[..., [8, 10]] /= values[..., [7, 9]]
        return values

    def positions(self, values: Floats) -> Floats:
        """The inverse of `values`, held within the unit cube."""
        values = values.copy()
        values[..., [8, 10]] *= values[..., [7, 9]]
        values[..., _IS_LOG] = np.log(values[..., _IS_LOG].clip(1e-9))
        return np.asarray(np.clip((values - self._low) / self._width, 0, 1))

    def sizes(self, values: Floats) -> Floats:
        """What counts as a large change in each parameter, near `values`."""
        return np.where(_IS_LOG | (np.arange(11) > 5), np.abs(values), self._width)

    def errors_V(
        self, samples: Sequence[_Samples], anchor: Floats | None, positions: Floats
    ) -> Floats:
        """The curves' voltage errors, followed by regularization terms towards any `anchor`."""
        penalty = [] if anchor is None else [_REGULARIZATION * self.volts * (positions - anchor)]
        return np.hstack([*(each.errors_V(self.values(positions)) for each in samples), *penalty])


def fit_rate_2rc(
    recordings: Sequence[Recording],
    *,
    kibam: Model | None = None,
    capacity_Ah: float | None = None,
    seed: int = 0,
    extrapolate: bool = False,
) -> Rate2rc:
    """Fits the rate-2RC model, and tests its trends by leaving out each inner curve in turn."""
    if isinstance(seed, float) or seed < 0:
        raise InputError(f"The seed must be a whole number from 0, not {seed}.")
    curves, notices = require_discharges(recordings, 1, "rate-2rc")
    deepest_Ah, wells = max(each.charge_Ah for each in curves), kibam.wells if kibam else None
    scale_Ah = capacity_Ah or (kibam.capacity_Ah if kibam else deepest_Ah)
    if not 0.5 * scale_Ah < deepest_Ah < 1.1 * scale_Ah:
        raise InputError(
            f"The longest discharge gives {deepest_Ah:.4g} Ah, which is far from a capacity of "
            f"{scale_Ah:g} Ah. Leave out --capacity, or give discharges from full to empty."
        )
    samples = [_subsample(each, scale_Ah, wells) for each in curves]
    space, random = _ParameterSpace(samples, scale_Ah), np.random.default_rng(seed)
    alone = []
    for each in samples:
        errors_V = partial(space.errors_V, [each], None)
        start = particle_swarm_minimize(errors_V, len(TREND_UNITS), random)
        alone.append(levenberg_marquardt(errors_V, start))

    extension = _EXTRAPOLATION if extrapolate else 1.0

    def model_of(chosen: Sequence[int]) -> Rate2rc:
        own = [samples[n] for n in chosen]
        rates = np.array([each.current_A for each in own]) / scale_Ah
        return Rate2rc(
            capacity=Capacity(value=float(scale_Ah)),
            wells=wells,
            trends=_fit_trends(space, own, [alone[n] for n in chosen], rates),
            rate_range=(float(rates[0] / extension), float(rates[-1] * extension)),
        )

    every = range(len(curves))
    model, misfits = model_of(every), []
    for n, curve in enumerate(curves):
        more = {"alone_rmse_V": _alone_rmse_V(curve, scale_Ah, wells, space.values(alone[n]))}
        if 0 < n < len(curves) - 1:
            more["left_out_rmse_V"] = curve.misfit(model_of([m for m in every if m != n])).rmse_V
        misfits.append(curve.misfit(model).model_copy(update=more))
    notices += _identifiability_notices(space, samples, alone)
    return with_curve_record(model, curves, notices, misfits, is_capacity_given=bool(capacity_Ah))


def parameters_of_each_curve(model: Rate2rc, curves: Sequence[Discharge]) -> dict[str, Floats]:
    """Fits each curve on its own, as for the trends. All start from the trends' mean values."""
    samples = [_subsample(each, model.capacity_Ah, model.wells) for each in curves]
    space = _ParameterSpace(samples, model.capacity_Ah)
    on_trends = np.transpose(model.at(np.array([each.current_A for each in curves])))
    values = _near_anchor(space, samples, space.positions(on_trends).mean(axis=0))
    return dict(zip(TREND_UNITS, values.T, strict=True))


def _near_anchor(space: _ParameterSpace, samples: Sequence[_Samples], anchor: Floats) -> Floats:
    """A row of parameters for each curve, weakly regularized towards a position."""
    found = [levenberg_marquardt(partial(space.errors_V, [x], anchor), anchor) for x in samples]
    return space.values(np.array(found))


def _subsample(
    curve: Discharge, capacity_Ah: float, wells: Wells | None, most: int = _MAX_POINTS
) -> _Samples:
    rows = np.unique(np.linspace(0, len(curve.voltage_V) - 1, most).round().astype(np.intp))
    used_Ah = curve.removed_Ah + (unavailable_Ah(wells, curve) if wells else 0.0)
    soc = 1 - used_Ah[rows] / capacity_Ah
    return _Samples(curve.current_A, curve.time_s[rows], soc, curve.voltage_V[rows])


def _alone_rmse_V(
    curve: Discharge, capacity_Ah: float, wells: Wells | None, values: Floats
) -> float:
    whole = _subsample(curve, capacity_Ah, wells, len(curve.voltage_V))
    return float(np.linalg.norm(whole.errors_V(values[None])))


def _fit_trends(
    space: _ParameterSpace, samples: Sequence[_Samples], alone: Sequence[Floats], rates: Floats
) -> dict[str, Trend]:
    together = partial(space.errors_V, samples, None)
    starts = np.array(alone)
    anchor = levenberg_marquardt(
        together, starts[np.linalg.norm(together(starts), axis=1).argmin()]
    )
    values, sizes = _near_anchor(space, samples, anchor), space.sizes(space.values(anchor))
    forms = [
        _choose_trend_form(rates, each, size) for each, size in zip(values.T, sizes, strict=True)
    ]
    bases = [basis(form, rates, decay) for form, decay in forms]
    start = [np.linalg.lstsq(b.T, each)[0] for b, each in zip(bases, values.T, strict=True)]
    # The coefficients are refined on the voltage, since a parameter's error alone says little.
    units = [size / np.abs(b).max(axis=1) for b, size in zip(bases, sizes, strict=True)]
    cuts = np.cumsum([len(b) for b in bases])[:-1]

    def coefficients(changes: Floats) -> list[Floats]:
        return np.split(np.concatenate(start) + changes * np.concatenate(units), cuts, axis=-1)

    def errors_V(changes: Floats) -> Floats:
        at = np.array([each @ b for each, b in zip(coefficients(changes), bases, strict=True)]).T
        rows = [each.errors_V(own) for each, own in zip(samples, at, strict=True)]
        return np.hstack([*rows, _REGULARIZATION * space.volts * changes])

    found = coefficients(levenberg_marquardt(errors_V, np.zeros(sum(map(len, bases))), -0.3, 0.3))
    return {
        name: Trend(unit=unit, form=form, coefficients=tuple(each.tolist()), decay=decay)
        for (name, unit), (form, decay), each in zip(TREND_UNITS.items(), forms, found, strict=True)
    }


def _choose_trend_form(rates: Floats, values: Floats, size: float) -> tuple[Form, float]:
    """The simplest form of trend that follows the values. Three coefficients need four currents."""
    if np.ptp(values) < _FLAT * size:
        return "constant", 0.0

    def misfit(choice: tuple[Form, float]) -> float:
        columns = basis(choice[0], rates, choice[1]).T
        return rms(columns @ np.linalg.lstsq(columns, values)[0] - values) ** 2

    if len(rates) < 4 or misfit(("linear", 0.0)) < (1 - _GOOD_TREND) * values.var():
        return "linear", 0.0
    choices: list[tuple[Form, float]] = [("quadratic", 0.0)]
    choices += [("exponential", float(each)) for each in _TRIAL_DECAYS / rates[-1]]
    return min(choices, key=misfit)


def _identifiability_notices(
    space: _ParameterSpace, samples: Sequence[_Samples], alone: Sequence[Floats]
) -> list[str]:
    """Warns of parameters that are uncertain or at a bound, and of too few currents."""
    undetermined = np.zeros(len(TREND_UNITS), bool)
    for each, position in zip(samples, alone, strict=True):
        errors_V, jacobian = residuals_and_jacobian(partial(space.errors_V, [each], None), position)
        variance = max(float(np.mean(errors_V**2)) * correlation_length(errors_V), 1e-12)
        covariance = np.linalg.inv(jacobian @ jacobian.T / variance + np.eye(len(position)))
        values, by_position = residuals_and_jacobian(space.values, position)
        u = np.sqrt(np.abs(np.diag(by_position.T @ covariance @ by_position)))
        is_at_bound = np.abs(position - 0.5) > 0.499
        undetermined |= is_at_bound | (u > UNDETERMINED_RELATIVE_U * np.abs(values))
    names = ", ".join(np.array(list(TREND_UNITS))[undetermined])
    notices = [
        f"A constant-current curve does not determine {names}: it cannot tell OCV from slow "
        "polarization. Trust the model for steady discharges, not for pulses or rests."
    ] * bool(names)
    if len(samples) < 3:
        notices.append(
            "The trends are not cross-validated. That needs curves at three or more currents."
        )
    return notices
