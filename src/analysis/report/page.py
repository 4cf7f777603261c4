"""What the report says, and in which order."""

from collections.abc import Iterator, Sequence

from analysis import digest, listing, model_listing
from analysis.models.base import FittedFile, Model
from analysis.recording import Recording
from analysis.report import impedance, plots, result_plots
from analysis.report.drawing import house_style
from analysis.report.markup import Html, document, fields, figure, notes, table, tag
from analysis.results.gauge import check_scale
from analysis.spectrum import Spectrum
from analysis.summary import TABLES, Analysis, analyze
from analysis.validation import Validation, validate
from drivers.errors import InputError

_MOST_FOLDED_ROWS = 1000
_ONLY_IN_FILES = ("steps", "dqdv")


def page(
    recordings: Sequence[Recording],
    models: Sequence[Model],
    capacity_Ah: float | None,
    soc: float | None,
    spectra: Sequence[Spectrum] = (),
) -> str:
    check_scale(capacity_Ah, soc)
    analyses = [analyze(each, capacity_Ah=capacity_Ah, soc=soc) for each in recordings]
    validations, failures = _compare(recordings, models, soc)
    cells = dict.fromkeys(str(each.header.cell.get("name")) for each in recordings if each.header)
    title = f"Cell report: {', '.join(cells)}" if cells else "Cell report"
    with house_style():
        return document(
            title,
            tag("h1", title),
            _simulated_banner([*recordings, *models]),
            tag("section", *_headlines(analyses, models, validations), notes(failures)),
            *(tag("section", *_recording(analysis)) for analysis in analyses),
            tag("section", *impedance.of_spectra(spectra)),
            *(tag("section", *_model(model)) for model in models),
            tag("section", *_comparisons(validations)),
        )


def _compare(
    recordings: Sequence[Recording], models: Sequence[Model], soc: float | None
) -> tuple[list[Validation], list[str]]:
    validations, failures = [], []
    for model in models:
        for recording in recordings:
            fitted = _as_fitted(model, recording)
            start = fitted.initial_soc if fitted and soc is None else soc
            try:
                validations.append(validate(model, recording, soc=start))
            except InputError as error:  # one model that does not suit a file spoils nothing else
                failures.append(f"{model.name} is not compared with {recording.name}: {error}")
    return validations, failures


def _as_fitted(model: Model, recording: Recording) -> FittedFile | None:
    files = model.fit.files if model.fit else ()
    wanted = (recording.name, len(recording.data))
    return next((each for each in files if (each.name, each.rows) == wanted), None)


def _name(source: Recording | Model) -> str:
    return listing.marked(source.name, source.simulated)


def _simulated_banner(sources: Sequence[Recording | Model]) -> Html:
    names = ", ".join(each.name for each in sources if each.simulated)
    text = f" No real cell was measured for {names}."
    return tag("p", tag("strong", "Simulated data."), text, class_="simulated") if names else Html()


def _headlines(
    analyses: Sequence[Analysis], models: Sequence[Model], validations: Sequence[Validation]
) -> Iterator[Html]:
    if not analyses and not models:
        return
    yield tag("h2", "Results")
    for analysis in analyses:
        yield tag("h3", _name(analysis.recording))
        yield fields(listing.totals(analysis), "cards")
        yield fields(digest.findings(analysis))
    for model in models:
        yield tag("h3", f"Model {_name(model)}")
        yield fields(model_listing.provenance(model))
    if validations:
        heading, rows = model_listing.errors(validations)
        for row, each in zip(rows, validations, strict=True):
            fitted = _as_fitted(each.simulation.model, each.simulation.recording)
            row.insert(2, "used in the fit" if fitted else "not used in the fit")
        yield tag("h3", "Error of the predicted voltage")
        yield table(listing.Listing([*heading[:2], "Data", *heading[2:]], rows), left=3)
    legend = f"The number after {listing.COVERAGE} Where there is none, it is not known."
    yield tag("p", legend, class_="aside")


def _recording(analysis: Analysis) -> Iterator[Html]:
    recording = analysis.recording
    yield tag("h2", f"Recording {_name(recording)}")
    yield fields(_origin(recording))
    yield notes(digest.notices(analysis, (each.table for each in digest.sections(analysis))))
    yield figure(plots.traces(recording), f"{recording.name}. Positive current is charge.")
    yield from _results(analysis)


def _results(analysis: Analysis) -> Iterator[Html]:
    pictures, sections = result_plots.pictures(analysis), digest.sections(analysis)
    for section in sections:
        yield tag("h3", section.title)
        if picture := pictures.pop(section.table, None):
            yield figure(*picture)
        yield table(section.listing)
        if section.note:
            yield tag("p", section.note, class_="aside")
    shown = {
        each.table for each in sections if len(each.rows) == len(getattr(analysis, each.table))
    }
    whole = [
        tag(
            "details", tag("summary", f"{name}: {len(rows)} rows"), table(listing.table(name, rows))
        )
        for name in TABLES
        if name not in (*shown, *_ONLY_IN_FILES)
        and 0 < len(rows := getattr(analysis, name)) <= _MOST_FOLDED_ROWS
    ]
    if whole:
        yield tag("div", tag("h3", "Whole tables"), *whole, class_="folded")


def _origin(recording: Recording) -> Iterator[tuple[str, str]]:
    yield "Format", f"{recording.format}, {len(recording.data):,} rows"
    if header := recording.header:
        yield "Test", f"{header.name} ({recording.status})"
        yield "Cell", f"{header.cell.get('name')}, rated {header.capacity_Ah:g} Ah"
        yield "Started", f"{header.start_time_utc}, with benchctl {header.benchctl_version}"
        yield "Current from", header.current_source
        for role, identity in header.instruments.items():
            yield "DAQ" if role == "daq" else role.capitalize(), identity


def _model(model: Model) -> Iterator[Html]:
    yield tag("h2", f"Model {_name(model)}")
    yield notes(model.notices)
    banded = any(each.U is not None for each in model.tables.values())
    caption = "Parameters over SOC" + (", with their 95 % intervals." if banded else ".")
    yield figure(plots.parameters(model), caption)
    yield table(model_listing.parameters(model))


def _comparisons(validations: Sequence[Validation]) -> Iterator[Html]:
    if validations:
        yield tag("h2", "Measured against predicted")
    for each in validations:
        simulation = each.simulation
        yield tag("h3", f"{simulation.model.name} on {_name(simulation.recording)}")
        yield notes(n for n in each.notices if n not in simulation.recording.notices)
        caption = (
            f"Predicted from the current alone, from SOC {simulation.initial_soc:.3f}. The error "
            f"is predicted minus measured: {listing.millivolts(each.rmse_V)} mV RMSE."
        )
        yield figure(plots.comparison(each), caption)
