"""Assembles the report's chapters in their order, and titles the page."""

import re
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from analysis.models.core.base import Model
from analysis.report.chapters import (
    assumptions,
    budgets,
    headlines,
    models,
    predictions,
    provenance,
    recordings,
    spectra,
)
from analysis.report.markup import CaptionedFigure
from analysis.report.page_layout import (
    Chapter,
    ChapterBlock,
    PageHeader,
    join_abbreviated,
    render_document,
)
from analysis.report.plots.figure_style import report_style
from analysis.report.study import Study
from analysis.report.zoom import ZoomChart
from drivers.text import counted


def build_chapters(study: Study) -> list[Chapter]:
    """Builds all chapters of the report, in the order in which they appear."""
    with report_style():
        parts: dict[str, Iterable[ChapterBlock]] = {
            "Results": headlines.chapter(study),
            "Assumptions": assumptions.chapter(study),
            "Models": models.chapter(study),
            "Predictions": predictions.chapter(study),
            "Measurements": recordings.chapter(study),
            "Impedance": spectra.chapter(study.impedance) if study.impedance else (),
            "Budgets": budgets.chapter(study),
            "Provenance": provenance.chapter(study),
        }
        return [Chapter(label, list(blocks)) for label, blocks in parts.items()]


def render_report(study: Study, content: Sequence[Chapter] | None = None) -> bytes:
    """Renders the report as HTML. `content` saves building the chapters a second time."""
    measured = [each for each in study.sources if not isinstance(each, Model)]
    subject = join_abbreviated(study.cells) or join_abbreviated(
        (study.name(x) for x in measured or study.sources), 2
    )
    is_all_simulated = all(each.simulated for each in study.sources)
    header = PageHeader("Cell report", subject, _subtitle(study), study.simulated, is_all_simulated)
    return render_document(header, content or build_chapters(study))


def collect_figures(content: Sequence[Chapter]) -> dict[str, Figure]:
    """Returns the chapters' figures by valid file names that are unique, ignoring case."""
    found: dict[str, Figure] = {}
    blocks = (x.picture if isinstance(x, ZoomChart) else x for each in content for x in each.blocks)
    for picture in (each for each in blocks if isinstance(each, CaptionedFigure)):
        name = plain = re.sub(r"[^\w.-]+", "_", picture.name).lstrip(".")[-100:]
        number = 1
        while name.casefold() in map(str.casefold, found):
            name = f"{plain}-{(number := number + 1)}"
        found[name] = picture.figure
    return found


def _subtitle(study: Study) -> str:
    headers = [each.header for each in study.recordings if each.header]
    counts = (
        (len(study.recordings), "recording", "recordings"),
        (len(study.spectra), "spectrum", "spectra"),
        (len(study.models), "model", "models"),
    )
    parts = [
        join_abbreviated(f"serial {each.serial}" for each in headers if each.serial),
        join_abbreviated(each.name for each in headers),
        min(map(provenance.format_start_time, headers), default=""),
        ", ".join(counted(count, one, many) for count, one, many in counts if count),
    ]
    return " \u00b7 ".join(filter(None, parts))
