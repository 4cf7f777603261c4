"""Finds a model's parameters, and their uncertainties, from recordings."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from analysis.data.recording import Recording
from analysis.fitting.common.isotherms import with_temperatures
from analysis.fitting.hybrid.inputs import split_recordings_and_spectra
from analysis.fitting.model_uncertainty import assess_uncertainty, check_refits
from analysis.models import model_kind
from analysis.models.core.base import Model
from analysis.models.load import load_model
from analysis.preprocessing.drift_correction import correct_coulomb_count_drift
from analysis.preprocessing.soc import check_capacity_and_soc
from analysis.readers.fit_inputs import load_recordings
from analysis.uncertainty.coverage import DEFAULT_COVERAGE
from analysis.uncertainty.stated_accuracy import with_accuracy
from drivers.accuracy import BenchAccuracy
from drivers.errors import InputError, suggest
from drivers.text import counted

_MOST_NAMED = 3
# Named as text, so that only the fit in use is imported. Each takes recordings, then keywords.
_FIT_FUNCTIONS = {
    "thevenin": "analysis.fitting.thevenin.fit:fit_thevenin",
    "shepherd": "analysis.fitting.empirical.shepherd:fit_shepherd",
    "rint": "analysis.fitting.empirical.rint:fit_rint",
    "tremblay": "analysis.fitting.empirical.tremblay:fit_tremblay",
    "rate-2rc": "analysis.fitting.empirical.rate_2rc:fit_rate_2rc",
    "kibam": "analysis.fitting.empirical.rint:fit_kibam",
    "hybrid": "analysis.fitting.hybrid.fit:fit_hybrid",
}
_METHODS = ("least-squares", "direct")
_COULOMB_COUNTING_MODELS = ("thevenin", "hybrid", "tremblay")  # the others fit single discharges


def fit_model(
    model: str,
    sources: Sequence[Any],
    given: Mapping[str, Any],
    *,
    temperature_degC: float | Sequence[float] | None = None,
    current_A: float | Sequence[float] | None = None,
    stated: BenchAccuracy | None = None,
    coverage: float = DEFAULT_COVERAGE,
    refits: int | None = None,
) -> Model:
    """Fits a cell model and assesses its uncertainty, on behalf of `benchctl.fit`.

    `given` holds the options for the model's own fit function, with None for those that are not
    set. `stated` is the instruments' accuracy as the user gave it.
    """
    model_kind(model)  # refuses an unknown name
    function: Callable[..., Model] = resolve_name(_FIT_FUNCTIONS[model])
    method, kibam = given.get("method"), given.get("kibam")
    options = select_options(model, function, given)
    if method is not None and method not in _METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, _METHODS)}")
    if method != "direct" and "degree" in options:
        raise InputError("--degree applies only to the direct method. Add --method direct.")
    check_capacity_and_soc(given.get("capacity_Ah"), None)
    check_refits(refits, is_linearized=model == "thevenin" and method != "direct")
    if not sources and given.get("points") is None:
        raise InputError("A fit needs at least one file.")
    if kibam is not None:
        options["kibam"] = load_model(kibam)
        if options["kibam"].wells is None:
            raise InputError(
                f"{options['kibam'].name} is not a KiBaM model. Make one with `fit kibam`."
            )
    if model == "hybrid":
        rows, options["spectra"], options["soc"], temperature_degC = split_recordings_and_spectra(
            sources, given.get("soc"), temperature_degC
        )
        sources = tuple(rows)
    loaded = load_recordings(sources, current_A, given.get("capacity_Ah"))
    recordings = [with_accuracy(each, stated) for each in loaded]
    for recording in recordings:
        recording.require_rows()
        if not recording.column("voltage_V").mean() > 0:
            raise InputError(
                f"{recording.path} holds no positive voltage to fit. `benchctl info` shows which "
                "column was taken for it."
            )
    if model in _COULOMB_COUNTING_MODELS:
        recordings = [correct_coulomb_count_drift(each) for each in recordings]
    recordings = with_temperatures(recordings, temperature_degC)

    def refit(changed: Sequence[Recording], impedance_factor: float) -> Model:
        spectra = [
            replace(each, impedance_ohm=each.impedance_ohm * impedance_factor)
            if any(each.path == recording.path for recording in changed)
            else each
            for each in options.get("spectra", ())
        ]
        return function(changed, **(options | ({"spectra": spectra} if spectra else {})))

    with _naming_the_files(model, recordings):
        fitted = function(recordings, **options)
    return assess_uncertainty(fitted, recordings, refit, refits, coverage)


@contextmanager
def _naming_the_files(model: str, recordings: Sequence[Recording]) -> Iterator[None]:
    """Adds the files' names to a refusal that names none of them."""
    try:
        yield
    except InputError as error:
        names = list(dict.fromkeys(each.name for each in recordings))
        if not names or any(name in str(error) for name in names):
            raise
        more = len(names) - _MOST_NAMED
        some = ", ".join(names[:_MOST_NAMED]) + f" and {counted(more, 'more file')}" * (more > 0)
        raise InputError(f"Cannot fit {model} to {some}: {error}") from error


def select_options(
    model: str, function: Callable[..., Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Returns the options that are set, and refuses one that the fit function does not take."""
    options = {name: value for name, value in given.items() if value is not None}
    for name in sorted(options.keys() - inspect.signature(function).parameters.keys()):
        flag = name.rsplit("_", 1)[0].replace("_", "-")
        raise InputError(f"{model} takes no --{flag}. Leave it out.")
    return options
