"""Measured against predicted voltage: the comparison that opens a report, and the others."""

from collections.abc import Iterator

import numpy as np

from analysis.data.temperature import row_temperatures
from analysis.models.tremblay import Tremblay
from analysis.presentation import model_tables
from analysis.presentation.overview import TextTable
from analysis.report import zoom
from analysis.report.chapters.figure_names import stem
from analysis.report.markup import CaptionedFigure, Card, Html, aside, cards, heading, table
from analysis.report.page_layout import ChapterBlock
from analysis.report.plots import traces as plots
from analysis.report.plots.models import plot_errors
from analysis.report.study import Prediction, Study

_MAX_PREDICTIONS = 24


def leading(study: Study) -> Prediction | None:
    """Returns the first prediction of data that the fit did not use, which opens the report."""
    return next((each for each in study.predictions if not each.was_fitted), None)


def opening(study: Study, prediction: Prediction) -> Iterator[ChapterBlock]:
    """Yields the main errors and the figure of the leading prediction."""
    validation = prediction.validation
    yield heading(3, f"Measured against predicted: {_title(study, prediction)}")
    shown = [
        Card("RMS error", f"{1e3 * validation.rmse_V:.1f}", "mV", "on data not used in the fit"),
        Card("Largest error", f"{1e3 * validation.max_error_V:.1f}", "mV"),
        Card(
            "Mean error",
            f"{1e3 * validation.mean_error_V:+z.1f}",
            "mV",
            "predicted \u2212 measured",
        ),
    ]
    if (share := validation.within_band_percent) is not None:
        shown.append(Card("Within the 95 % band", f"{share:.1f}", "%", "of the readings"))
    yield cards(shown)
    yield from _figures(study, prediction)


def errors(study: Study) -> Iterator[ChapterBlock]:
    """Yields the errors of all predictions, unless the opening has shown the only one."""
    predictions = study.predictions
    if len(predictions) > (leading(study) is not None):
        yield heading(3, "Error of the predicted voltage")
        yield _error_table(study)
    if len({id(each.model) for each in predictions}) > 1:
        yield plot_errors(study)


def chapter(study: Study) -> Iterator[ChapterBlock]:
    """Yields the predictions other than the leading one."""
    first = leading(study)
    others = [each for each in study.predictions if each is not first]
    if others:
        yield heading(2, "More predictions" if first else "Measured against predicted")
    if len(others) > _MAX_PREDICTIONS:
        yield aside(f"The first {_MAX_PREDICTIONS} of {len(others)}. Results lists them all.")
    for each in others[:_MAX_PREDICTIONS]:
        yield heading(3, _title(study, each))
        use = "used" if each.was_fitted else "did not use"
        error = (
            f" The RMS error is {1e3 * each.validation.rmse_V:.1f} mV, on data that the fit {use}."
        )
        yield from _figures(study, each, error)


def _title(study: Study, prediction: Prediction) -> str:
    title = f"{study.name(prediction.model)} on {study.title(prediction.recording)}"
    degC = row_temperatures(prediction.recording)
    if degC is None or not prediction.model.depends_on_temperature:
        return title
    ends = dict.fromkeys(f"{each:z.0f}" for each in (np.nanmin(degC), np.nanmax(degC)))
    return f"{title}, at {' to '.join(ends)} degC"


def _figures(study: Study, prediction: Prediction, error: str = "") -> Iterator[ChapterBlock]:
    model, recording, validation, _ = prediction
    start = validation.simulation.initial_soc
    caption = f"The voltage is predicted from the measured current, starting at SOC {start:z.2f}."
    caption += error
    if validation._band_V is not None:
        caption += " The shaded band is the 95 % interval for the measured voltage."
    name = f"{stem(study.name(model))}-on-{stem(study.name(recording))}"
    picture = CaptionedFigure(name, plots.plot_prediction(validation), caption)
    yield zoom.of_prediction(picture, validation)
    if isinstance(model, Tremblay):
        caption = "The share of the capacity that the model can use at each moment's current."
        figure = plots.plot_efficiency(model, recording)
        yield CaptionedFigure(f"{name}-efficiency", figure, caption)


def _error_table(study: Study) -> Html:
    predictions = study.predictions
    headings, rows = model_tables.errors([each.validation for each in predictions])
    for row, each in zip(rows, predictions, strict=True):
        use = "yes" if each.was_fitted else "no"
        row[:2] = study.name(each.model), study.name(each.recording), use
    return table(TextTable([*headings[:2], "In the fit", *headings[2:]], rows), left=3)
