"""Estimates any model's uncertainty by refitting it to readings with errors added.

Noise and misfit are resampled by the dependent wild bootstrap (Shao, 2010). Each systematic error
of the instruments takes one more refit, which gives its sensitivity by a finite difference.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.data.temperature import row_temperatures
from analysis.fitting.common.least_squares import correlation_length
from analysis.fitting.empirical.discharge_curves import find_discharges
from analysis.models.core.base import Model
from analysis.models.core.covariance import ErrorSource, Uncertainty, serialize_changes
from analysis.models.core.parameter_paths import entries_by_path, entry_values
from analysis.models.core.parameters import Table
from analysis.models.rate_2rc import Rate2rc, basis
from analysis.preprocessing.drift_correction import remaining_systematic_errors
from analysis.uncertainty.systematic_errors import Readings, SystematicError
from drivers.errors import InputError

Refit = Callable[[Sequence[Recording], float], Model]
"""Fits again, given the recordings and a factor on the impedance of spectra measured with them."""

_MAX_ZEROINGS = 4

_Changes = dict[str, Floats]


def fitted_recordings(model: Model, recordings: Sequence[Recording]) -> list[Recording]:
    """Returns the recordings to refit: for a model of discharge curves, only those discharges.

    They are cut out beforehand, so that an added error cannot change which ones the fit picks.
    """
    if not (model.fit and model.fit.curves):
        return list(recordings)
    return [replace(each.recording, header=None) for each in find_discharges(recordings)[0]]


def bootstrap_uncertainty(
    model: Model, recordings: Sequence[Recording], refit: Refit, count: int
) -> Uncertainty | None:
    """Estimates the model's uncertainty from the changes in its parameters between refits.

    There is one refit for each systematic error, and `count` refits for the residuals unless the
    fit already gave that part. Returns None if the refits too often give a model of another
    structure, whose parameters cannot be compared.
    """
    assert model.fit is not None
    base = refit(recordings, 1.0) if model.fit.curves else model
    if _parameter_changes(model, base) is None:
        return None

    def try_refit(changed: Sequence[Recording], factor: float = 1.0) -> _Changes | None:
        with suppress(InputError):
            return _parameter_changes(base, refit(changed, factor))
        return None

    if (uncertainty := model.uncertainty) is None:
        trials = [
            x for x in map(try_refit, _resample_residuals(base, recordings, count)) if x is not None
        ]
        if 2 * len(trials) <= count:
            return None
        share = 1 / math.sqrt(len(trials))
        residuals = tuple(
            serialize_changes({at: share * x for at, x in each.items()}) for each in trials
        )
        uncertainty = Uncertainty(
            instruments=None,
            residuals=residuals,
            residuals_dof=float(len(trials)),
            from_refits=True,
        )
    errors = []
    for error in _systematic_errors(recordings):
        # If an error changes the model's structure, the opposite error seldom does.
        for sign in (1, -1):
            if (found := try_refit(*_add_systematic_error(recordings, error, sign))) is not None:
                break
        else:
            return None
        errors += [
            ErrorSource.of(x, {at: sign * x.sensitivity * each for at, each in found.items()})
            for x in error.sources
        ]
    is_stated = all(each.accuracy for each in recordings)
    return uncertainty.model_copy(update={"instruments": tuple(errors) if is_stated else None})


def _parameter_changes(base: Model, other: Model) -> _Changes | None:
    """The change in each parameter from `base` to `other`, or None if their structures differ.

    Tables are compared at the same SOC, since their knots may move too.
    """
    before, after = entries_by_path(base), entries_by_path(_match_trend_forms(other, base))
    if before.keys() != after.keys():
        return None
    changes = {}
    for place, entry in before.items():
        new = after[place]
        values = new.extended(entry.soc) if isinstance(entry, Table) else entry_values(new)
        if values.shape != entry_values(entry).shape:
            return None
        changes[place] = values - entry_values(entry)
    return changes


def _match_trend_forms(model: Model, base: Model) -> Model:
    """Expresses a rate-2RC refit's trends in the forms of `base`, so that coefficients compare."""
    if not (isinstance(model, Rate2rc) and isinstance(base, Rate2rc)):
        return model
    rates, trends = np.linspace(*base.rate_range, 20), {}
    for name, like in base.trends.items():
        columns = basis(like.form, rates, like.decay).T
        nearest = np.linalg.lstsq(columns, model.trends[name].at(rates))[0]
        trends[name] = like.model_copy(update={"coefficients": tuple(nearest.tolist())})
    return model.model_copy(update={"trends": trends})


def _resample_residuals(
    model: Model, recordings: Sequence[Recording], count: int
) -> Iterator[list[Recording]]:
    """The dependent wild bootstrap: adds each residual again, times a random factor.

    The factor is an AR(1) process that changes as slowly as the residuals do, which keeps their
    autocorrelation.
    """
    from scipy.signal import lfilter  # slow to import, and most fits do without

    assert model.fit is not None
    starts = (
        [1.0] * len(recordings) if model.fit.curves else [x.initial_soc for x in model.fit.files]
    )
    residuals_V = [
        each.column("voltage_V") - model.predict(each, soc, row_temperatures(each))[0]
        for each, soc in zip(recordings, starts, strict=True)
    ]
    ar_coefficients = [math.exp(-1 / correlation_length(each)) for each in residuals_V]
    generator = np.random.default_rng(0)
    for _ in range(count):
        changed = []
        for recording, residual_V, rho in zip(
            recordings, residuals_V, ar_coefficients, strict=True
        ):
            innovations = generator.standard_normal(len(residual_V))
            innovations[1:] *= math.sqrt(1 - rho**2)
            factor = lfilter([1.0], [1.0, -rho], innovations)
            voltage_V = recording.column("voltage_V") + residual_V * factor
            changed.append(replace(recording, data=recording.data.assign(voltage_V=voltage_V)))
        yield changed


def _systematic_errors(recordings: Sequence[Recording]) -> Iterator[SystematicError]:
    """The instruments' systematic errors, or none unless every recording states its accuracy."""
    if all(each.accuracy for each in recordings):
        rows = [np.arange(len(each.data)) for each in recordings]
        voltage_V, current_A = (
            np.concatenate([each.column(name) for each in recordings])
            for name in ("voltage_V", "current_A")
        )
        index = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        readings = Readings(recordings, index, np.concatenate(rows), voltage_V, current_A)
        intervals_s = np.concatenate([each.intervals_s() for each in recordings])
        yield from remaining_systematic_errors(readings, intervals_s, _MAX_ZEROINGS)


def _add_systematic_error(
    recordings: Sequence[Recording], error: SystematicError, sign: int
) -> tuple[list[Recording], float]:
    """The recordings with a systematic error added, and the factor that it puts on an impedance."""
    changed, stop, time_factor = [], 0, 1 + sign * error.time
    for each in recordings:
        rows = slice(stop, stop := stop + len(each.data))
        error_A = sign * error.current_A[rows]
        miscounted_Ah = np.cumsum(error_A * each.intervals_s()) / 3600
        data = each.data.assign(
            time_s=each.column("time_s") * time_factor,
            voltage_V=each.column("voltage_V") + sign * error.voltage_V[rows],
            current_A=each.column("current_A") + error_A,
            charge_Ah=(each.column("charge_Ah") + miscounted_Ah) * time_factor,
        )
        changed.append(replace(each, data=data, start_s=each.start_s * time_factor))
    source = error.sources[0]
    direction = int(error.voltage_V.any()) - int(error.current_A.any())
    return changed, 1 + sign * direction * source.u_source * (source.unit == "1")
