"""Finds a model's parameters, and their uncertainties, from recordings."""

from collections.abc import Sequence

from analysis.models import model_kind
from analysis.models.base import Model
from analysis.readers import Source, read
from drivers.errors import InputError


def fit(
    model: str,
    *sources: Source,
    rc: int | None = None,
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
) -> Model:
    """Fits one model to all the sources together. No starting guess is needed.

    `rc` is the number of RC pairs; by default one, or two where the data call for it.
    `capacity_Ah` and `soc` (at the start; one for all sources or one for each) serve files that
    do not state them, and override those that do.
    """
    kind = model_kind(model)
    if not sources:
        raise InputError("A fit needs at least one file.")
    recordings = [read(source) for source in sources]
    return kind.fit_function()(recordings, rc=rc, capacity_Ah=capacity_Ah, soc=soc)
