"""Loads a report's sources, and computes the analyses, fits and predictions that it shows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from analysis.data.curve import Curve
from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.files.short_names import short_names
from analysis.impedance.budgets import gain_terms
from analysis.impedance.results import CircuitFits
from analysis.models.core.base import Model
from analysis.models.core.covariance import with_uncertainty
from analysis.models.load import is_model_file, load_model
from analysis.preprocessing.soc import check_capacity_and_soc
from analysis.presentation.cycle_curves import check_chosen
from analysis.presentation.labels import mark_simulated
from analysis.readers import Source, read, read_any
from analysis.readers.fit_inputs import load_recordings
from analysis.readers.mixed_sources import collect_spectra
from analysis.report.soc_scale import share_scale
from analysis.results.analyze import Analysis, analyze
from analysis.results.cycling import masses_for_each
from analysis.simulation.validate import Validation, validate
from analysis.uncertainty.coverage import check_coverage
from analysis.uncertainty.stated_accuracy import AccuracyOption, parse_accuracy, with_accuracy
from drivers.accuracy import BenchAccuracy
from drivers.errors import InputError

ReportSource = Source | Spectrum | Curve | Model
LoadedSource = Recording | Spectrum | Model


def load(
    *sources: ReportSource,
    current_A: float | Sequence[float] | None = None,
    accuracy: AccuracyOption = None,
    capacity_Ah: float | None = None,
    **read_options: Any,
) -> list[LoadedSource]:
    """Reads the sources as recordings, spectra and models. Datasheet curves become recordings.

    `current_A` is the current of curves that state none: one value for all, or one for each.
    `capacity_Ah` is what SOC and C-rates in the files refer to.
    `read_options` are the readers' `columns`, `units` and `sign`.
    """
    if not sources:
        raise InputError("A report needs at least one recording, spectrum or model.")
    stated = parse_accuracy(accuracy)
    found = [each for source in sources for each in _read_source(source, read_options)]
    curves = [each for each in found if isinstance(each, Curve)]
    if isinstance(current_A, int | float):
        current_A = [current_A for each in curves if each.current_A is None]
    curve_recordings = iter(load_recordings(curves, current_A, capacity_Ah))
    loaded = (next(curve_recordings) if isinstance(each, Curve) else each for each in found)
    return [_apply_stated_accuracy(each, stated) for each in loaded]


def _apply_stated_accuracy(source: LoadedSource, stated: BenchAccuracy | None) -> LoadedSource:
    if isinstance(source, Spectrum) and stated and gain_terms(stated):  # offsets cancel in Z
        return replace(source, accuracy=source.accuracy or stated)
    return with_accuracy(source, stated) if isinstance(source, Recording) else source


def _read_source(
    source: ReportSource, read_options: dict[str, Any]
) -> Sequence[LoadedSource | Curve]:
    if isinstance(source, Spectrum | Curve | Model):
        return [source]
    if isinstance(source, str | Path) and is_model_file(Path(source)):
        return [load_model(source)]
    recording, spectra, curves = read_any(source, **read_options)
    return spectra or curves or [recording or read(source, **read_options)]


def _with_coverage(model: Model, coverage: float) -> Model:
    """Restates a model's uncertainty at the page's coverage, whichever it was fitted with."""
    if model.uncertainty is None or model.coverage == coverage:
        return model
    return with_uncertainty(model, model.uncertainty.model_copy(update={"coverage": coverage}))


class Prediction(NamedTuple):
    """One model's predicted voltage for one recording, compared with the measurement."""

    model: Model
    recording: Recording
    validation: Validation
    was_fitted: bool
    """Whether the fit used a file of this name and length, or curves from one of this name."""


@dataclass(frozen=True, eq=False)
class Study:
    """A report's sources, and all results that are computed from them."""

    analyses: tuple[Analysis, ...]
    models: tuple[Model, ...]
    spectra: tuple[Spectrum, ...]
    impedance: CircuitFits | None
    spectra_failure: str | None
    capacity_Ah: float | None
    soc: float | None
    chosen_cycles: tuple[int, ...] | None
    """The numbers of the cycles whose curves are plotted, if the user chose them."""

    @classmethod
    def from_sources(
        cls,
        loaded: Sequence[LoadedSource],
        capacity_Ah: float | None,
        soc: float | None,
        coverage: float,
        mass_g: float | Sequence[float] | None = None,
        cycles: Sequence[int] | None = None,
    ) -> Self:
        """Analyzes each recording, and fits the default ZARC circuit to the spectra."""
        check_capacity_and_soc(capacity_Ah, soc)
        coverage, chosen = check_coverage(coverage), check_chosen(cycles)
        recordings = [each for each in loaded if isinstance(each, Recording)]
        masses_g = masses_for_each(mass_g, len(recordings))
        analyses = tuple(
            analyze(each, capacity_Ah=capacity_Ah, soc=soc, coverage=coverage, mass_g=own_g)
            for each, own_g in zip(recordings, masses_g, strict=True)
        )
        models = tuple(_with_coverage(x, coverage) for x in loaded if isinstance(x, Model))
        spectra, impedance, failure = tuple(collect_spectra(loaded)), None, None
        if spectra:
            from analysis.impedance.fit import fit_zarc

            try:
                impedance = fit_zarc(spectra, coverage=coverage)
            except InputError as error:  # an incomplete sweep must not stop the rest of the report
                failure = f"The spectra could not be fitted: {error}"
        study = cls(analyses, (), spectra, impedance, failure, capacity_Ah, soc, chosen)
        return study.with_models(models)

    def with_models(self, models: Sequence[Model]) -> Self:
        """Returns the study with these models. Without a given capacity, SOC refers to theirs."""
        is_given = self.capacity_Ah is not None
        analyses = self.analyses if is_given else share_scale(self.analyses, models, self.soc)
        return replace(self, analyses=analyses, models=tuple(models))

    @property
    def recordings(self) -> list[Recording]:
        return [each.recording for each in self.analyses]

    @property
    def sources(self) -> list[LoadedSource]:
        return [*self.recordings, *self.spectra, *self.models]

    @property
    def cells(self) -> list[str]:
        """The distinct cell names in the run headers."""
        names = (str(each.header.cell.get("name")) for each in self.recordings if each.header)
        return list(dict.fromkeys(names))

    @property
    def simulated(self) -> list[str]:
        """The names of the simulated sources."""
        return list(dict.fromkeys(self.name(each) for each in self.sources if each.simulated))

    def name(self, source: LoadedSource) -> str:
        """Returns a source's display name, which is unique among the recordings and models."""
        return self._names[id(source)]

    def title(self, source: LoadedSource) -> str:
        """Returns a source's display name, marked if it is simulated."""
        return mark_simulated(self.name(source), source.simulated)

    @cached_property
    def _names(self) -> dict[int, str]:
        file_names = short_names([each.path for each in self.sources if each.path])
        names = {id(each): file_names[each.path] for each in self.spectra}
        seen = Counter[str]()
        numbered: list[Recording | Model] = [*self.recordings, *self.models]
        for each in numbered:
            name = file_names[each.path] if each.path else each.name
            seen[name] += 1
            names[id(each)] = name if seen[name] == 1 else f"{name} #{seen[name]}"
        return names

    @property
    def predictions(self) -> list[Prediction]:
        """Each model's prediction for each recording that it suits."""
        return self._comparisons[0]

    @property
    def failures(self) -> list[str]:
        """A message for each prediction that failed, and for a failed fit of the spectra."""
        return [*self._comparisons[1], *filter(None, [self.spectra_failure])]

    @cached_property
    def _comparisons(self) -> tuple[list[Prediction], list[str]]:
        predictions, failures = [], []
        for recording in self.recordings:
            for model in self.models:
                try:
                    predictions.append(self._predict(model, recording))
                except InputError as error:
                    pair = f"{self.name(model)} is not compared with {self.name(recording)}"
                    failures.append(f"{pair}: {error}")
        return predictions, failures

    def _predict(self, model: Model, recording: Recording) -> Prediction:
        files = [x for x in model.fit.files if x.name == recording.name] if model.fit else []
        fitted_file = next((each for each in files if each.rows == len(recording.data)), None)
        start = fitted_file.initial_soc if fitted_file and self.soc is None else self.soc
        was_fitted = bool(fitted_file or (files and model.fit and model.fit.curves))
        return Prediction(model, recording, validate(model, recording, soc=start), was_fitted)
