"""Decides how a fitted model gets its uncertainty, and adds a notice if it gets none."""

from collections.abc import Sequence

from analysis.data.recording import Recording
from analysis.fitting.bootstrap import Refit, bootstrap_uncertainty, fitted_recordings
from analysis.models.core.base import Model, with_notices
from analysis.models.core.covariance import with_uncertainty
from analysis.uncertainty.stated_accuracy import UNKNOWN_ACCURACY
from drivers.errors import InputError

_DEFAULT_REFITS = 10
_MIN_REFITS, _MAX_REFITS = 4, 1000
_MAX_ROWS_FOR_DEFAULT_REFITS = 1_000_000
_TOO_SLOW = (
    "No uncertainty is given, since the fit would take about 20 times as long. --refits "
    f"{_DEFAULT_REFITS} adds it."
)
_PART_ON_REQUEST = f"--refits {_DEFAULT_REFITS} gives the uncertainty from noise and misfit."
_UNSTABLE_STRUCTURE = (
    "No uncertainty is given: errors as small as the instruments' or the misfit change the "
    "model's form. Its parameters are then not determined, though its voltage may be."
)


def check_refits(refits: int | None, *, is_linearized: bool) -> None:
    """Refuses a number of refits that is out of range, or any for a fit that needs none."""
    if refits is None:
        return
    if is_linearized:
        raise InputError("A least-squares Thevenin fit needs no --refits. Leave it out.")
    if type(refits) is not int or not (refits == 0 or _MIN_REFITS <= refits <= _MAX_REFITS):
        raise InputError(f"--refits must be 0, or {_MIN_REFITS} to {_MAX_REFITS}, not {refits}.")


def assess_uncertainty(
    model: Model, recordings: Sequence[Recording], refit: Refit, refits: int | None, coverage: float
) -> Model:
    """Returns the model with its uncertainty at the given coverage, or with a notice of why not.

    If `refits` is None, the bootstrap runs only when it takes no more than seconds and gives a
    complete uncertainty, which requires the instruments' accuracy.
    """
    if model.fit is None or not recordings:
        if refits:
            raise InputError(
                "A model from --points has no residuals to refit. Leave out --refits, or fit "
                "curves."
            )
        return model
    is_stated = all(each.accuracy for each in recordings)
    uncertainty, notices = model.uncertainty, [] if is_stated else [UNKNOWN_ACCURACY]
    is_complete = uncertainty is not None and (uncertainty.instruments is not None or not is_stated)
    if not is_complete:
        rows, uncertainty = fitted_recordings(model, recordings), None
        is_slow = (
            model.model == "hybrid" or sum(len(x.data) for x in rows) > _MAX_ROWS_FOR_DEFAULT_REFITS
        )
        if refits is None and (is_slow or not is_stated):
            notices.append(_TOO_SLOW if is_stated else _PART_ON_REQUEST)
        elif refits != 0:
            uncertainty = bootstrap_uncertainty(model, rows, refit, refits or _DEFAULT_REFITS)
            notices += [] if uncertainty else [_UNSTABLE_STRUCTURE]
    if uncertainty is None:
        model = model.model_copy(update={"uncertainty": None})
    elif not is_complete or coverage != uncertainty.coverage:
        model = with_uncertainty(model, uncertainty.model_copy(update={"coverage": coverage}))
    return with_notices(model, notices)
