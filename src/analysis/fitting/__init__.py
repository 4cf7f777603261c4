"""Finds a model's parameters, and their uncertainties, from recordings."""

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analysis.curve import Curve
from analysis.fitting.temperatures import with_temperatures
from analysis.models import model_kind
from analysis.models.base import Model
from analysis.models.storage import ModelSource, load_model
from analysis.readers import Source
from analysis.sources import recordings_of
from drivers.errors import InputError, suggest

_METHODS = ("least-squares", "direct")


def fit(
    model: str,
    *sources: Source | Curve,
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
    temperature_degC: float | Sequence[float] | None = None,
    current_A: float | Sequence[float] | None = None,
    rc: int | None = None,
    effects: str | Iterable[str] | None = None,
    method: str | None = None,
    degree: int | None = None,
    points: str | Mapping[str, float] | None = None,
    resistance_ohm: float | None = None,
    kibam: ModelSource | None = None,
    seed: int | None = None,
) -> Model:
    """Fits one model to all the sources together. No starting guess is needed.

    `capacity_Ah`, `soc` (at the start) and `temperature_degC` serve files that do not state them,
    and override those that do; the last two are one for all sources or one for each. `current_A`
    serves datasheet curves. The other options belong to some models: see `benchctl fit --help`.
    """
    function = model_kind(model).fit_function()
    given: dict[str, Any] = {"capacity_Ah": capacity_Ah, "soc": soc, "rc": rc, "effects": effects}
    given |= {"method": method, "degree": degree, "points": points, "kibam": kibam, "seed": seed}
    given |= {"resistance_ohm": resistance_ohm}
    options = {name: value for name, value in given.items() if value is not None}
    if method is not None and method not in _METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, _METHODS)}")
    if capacity_Ah is not None and not 0 < capacity_Ah < math.inf:
        raise InputError(f"The capacity must be a positive number of Ah, not {capacity_Ah:g}.")
    for name in sorted(options.keys() - inspect.signature(function).parameters.keys()):
        raise InputError(f"{model} takes no --{name.partition('_')[0]}. Leave it out.")
    if not sources and points is None:
        raise InputError("A fit needs at least one file.")
    if kibam is not None:
        options["kibam"] = load_model(kibam)
        if options["kibam"].wells is None:
            raise InputError(f"{options['kibam'].name} has no wells. Make it with `fit kibam`.")
    recordings = recordings_of(sources, current_A)
    for recording in recordings:
        recording.require_rows()
        if not recording.column("voltage_V").mean() > 0:
            raise InputError(
                f"{recording.path} holds no positive voltage to fit. `benchctl info` shows which "
                "column was taken for it."
            )
    return function(with_temperatures(recordings, temperature_degC), **options)
