"""`report` and `figures`: a self-contained HTML page on recordings, spectra and models.

matplotlib is slow to import, so the plotting modules are imported only inside the functions.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.files.output import check_output, write_bytes
from analysis.report.markup import GENERATOR
from analysis.report.study import ReportSource, Study, load
from analysis.uncertainty.coverage import DEFAULT_COVERAGE
from analysis.uncertainty.stated_accuracy import AccuracyOption
from drivers.errors import InputError
from drivers.text import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_FORMATS = ("png", "svg")


def report(
    *sources: ReportSource,
    output: PathLike,
    figures: PathLike | None = None,
    figure_format: str = "png",
    capacity_Ah: float | None = None,
    soc: float | None = None,
    current_A: float | Sequence[float] | None = None,
    accuracy: AccuracyOption = None,
    coverage: float = DEFAULT_COVERAGE,
    mass_g: float | Sequence[float] | None = None,
    cycles: Sequence[int] | None = None,
) -> Path:
    """Writes an HTML report on each recording, each model, and each model's predictions.

    The page is one file that needs no network. An existing file is replaced only if it is one
    of benchctl's own reports or figures.

    Args:
        *sources: Recordings, spectra, datasheet curves and models, or their paths, in any order.
        output: The path of the page.
        figures: A folder in which each figure is also saved as a file.
        figure_format: The format of those files, "png" or "svg".
        capacity_Ah: The capacity that SOC refers to, in Ah, as in `analyze`.
        soc: The SOC at the start of each recording, from 0 to 1. Predictions start there too.
        current_A: The discharge current, in A, of datasheet curves that state none: one value
            for all, or one for each.
        accuracy: The instruments' limits of error, for files that state none, as in
            "voltage=0.02%+1mV,current=0.05%of10A" or a mapping.
        coverage: The coverage probability of the uncertainties, as in 0.99 or 99.
        mass_g: The mass for mAh/g and Wh/kg, in grams: one for all recordings, or one for each.
        cycles: The numbers of the cycles whose voltage and dQ/dV are plotted, at most 12. The
            default is five that are spread over the test.

    Returns:
        The path of the page.

    Raises:
        InputError: There is no source, a source cannot be read, an option is invalid, or an
            output would replace an input or a file that benchctl did not write.
    """
    from analysis.report import page
    from analysis.report.plots import figure_style

    if figure_format not in _FIGURE_FORMATS:
        raise InputError(f"Figures are saved as png or svg, not as '{figure_format}'.")
    path = Path(output)
    loaded = load(*sources, current_A=current_A, accuracy=accuracy, capacity_Ah=capacity_Ah)
    inputs = [each.path for each in loaded if each.path]
    _check_report_path(path, inputs)
    if figures is not None and Path(figures).is_file():
        raise InputError(f"{figures} is a file. Name a folder for the figures.")
    study = Study.from_sources(loaded, capacity_Ah, soc, coverage, mass_g, cycles)
    chapters = page.build_chapters(study)
    write_bytes(path, page.render_report(study, chapters), inputs, replaces=GENERATOR)
    if figures is not None:
        figure_style.save(page.collect_figures(chapters), Path(figures), figure_format)
    return path


def figures(
    *sources: ReportSource,
    capacity_Ah: float | None = None,
    soc: float | None = None,
    current_A: float | Sequence[float] | None = None,
    accuracy: AccuracyOption = None,
    coverage: float = DEFAULT_COVERAGE,
    mass_g: float | Sequence[float] | None = None,
    cycles: Sequence[int] | None = None,
) -> "dict[str, Figure]":
    """Returns the figures of `report` as matplotlib figures, and writes no file.

    Args:
        *sources: Recordings, spectra, datasheet curves and models, or their paths, in any order.
        capacity_Ah: The capacity that SOC refers to, in Ah, as in `analyze`.
        soc: The SOC at the start of each recording, from 0 to 1. Predictions start there too.
        current_A: The discharge current, in A, of datasheet curves that state none: one value
            for all, or one for each.
        accuracy: The instruments' limits of error, for files that state none, as in
            "voltage=0.02%+1mV,current=0.05%of10A" or a mapping.
        coverage: The coverage probability of the uncertainties, as in 0.99 or 99.
        mass_g: The mass for mAh/g and Wh/kg, in grams: one for all recordings, or one for each.
        cycles: The numbers of the cycles whose voltage and dQ/dV are plotted, at most 12. The
            default is five that are spread over the test.

    Returns:
        The figures by name, such as "pdt-traces" for the traces of pdt.h5.

    Raises:
        InputError: There is no source, a source cannot be read, or an option is invalid.
    """
    from analysis.report import page

    loaded = load(*sources, current_A=current_A, accuracy=accuracy, capacity_Ah=capacity_Ah)
    study = Study.from_sources(loaded, capacity_Ah, soc, coverage, mass_g, cycles)
    return page.collect_figures(page.build_chapters(study))


def _check_report_path(path: Path, inputs: Sequence[Path]) -> None:
    check_output(path, inputs, replaces=GENERATOR)
    if path.suffix.lower() in (".pdf", ".png", ".svg"):
        raise InputError(
            f"{path}: a report is a page, so end its name in .html. Print that for a PDF, or add "
            "--figures DIR for pictures."
        )
