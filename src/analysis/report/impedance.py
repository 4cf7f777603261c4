"""The report's part on spectra: Nyquist, Bode and residual plots, and relaxation times."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from analysis.arrays import Floats
from analysis.impedance import listing
from analysis.impedance.fit import fit_zarc
from analysis.impedance.results import ImpedanceFit, SpectrumFit
from analysis.listing import COVERAGE, marked
from analysis.report.drawing import BLUE, GREY, ORANGE, as_svg, house_style, new_figure
from analysis.report.markup import Html, document, figure, notes, table, tag
from analysis.spectrum import Spectrum
from drivers.errors import InputError

_MOST_FIGURES = 12  # each takes most of a second to draw
_LINE_POINTS = 200


def page(fit: ImpedanceFit) -> str:
    with house_style():
        return document("Cell report", tag("h1", "Cell report"), tag("section", *section(fit)))


def of_spectra(spectra: Sequence[Spectrum]) -> Iterator[Html]:
    """With the default fit."""
    try:
        yield from section(fit_zarc(spectra)) if spectra else ()
    except InputError as error:  # a sweep that was cut short spoils nothing else
        yield notes([f"The spectra are not shown: {error}"])


def section(fit: ImpedanceFit) -> Iterator[Html]:
    yield tag("h2", "Impedance")
    shared = f", with {', '.join(fit.shared)} in common" if fit.shared else ""
    yield tag("p", f"Fitted with the circuit {fit.circuit}{shared}.")
    yield table(listing.parameters(fit.spectra), left=1)
    legend = f"The number after {COVERAGE} {listing.UNDETERMINED} K-K is the Kramers-Kronig test."
    yield tag("p", legend, class_="aside")
    yield notes(fit.notices)
    count = len(fit.spectra)
    shown = np.linspace(0, count - 1, min(count, _MOST_FIGURES)).round().astype(int)
    if count > 1:
        yield figure(_together(fit), "All spectra, from the first (dark) to the last, with fits.")
    if count > len(shown):
        yield tag("p", f"{len(shown)} of the {count} spectra follow, evenly spread.")
    for each in (fit.spectra[n] for n in shown):
        yield tag("h3", marked(each.name, each.spectrum.simulated))
        caption = (
            f"Measured points and the fitted line: {each.residual_percent:.2f} % RMS apart. "
            "Relaxation times in the grey ranges lie outside the measured band."
        )
        yield figure(_one(each), caption)


def _unit(size_ohm: float) -> tuple[str, float]:
    unit, factor = listing.prefixed("ohm", size_ohm)
    return unit.replace("ohm", "\u03a9").replace("u", "\u00b5"), factor


def _line_Hz(fit: SpectrumFit) -> Floats:
    measured = fit.spectrum.frequency_Hz
    return np.geomspace(measured[0], measured[-1], _LINE_POINTS)


def _nyquist(panel: Axes, fit: SpectrumFit, size_ohm: float, dots: str, line: str) -> None:
    unit, factor = _unit(size_ohm)
    measured, fitted = fit.spectrum.impedance_ohm, fit.impedance_ohm(_line_Hz(fit))
    panel.plot(factor * measured.real, -factor * measured.imag, ".", color=dots, markersize=4)
    panel.plot(factor * fitted.real, -factor * fitted.imag, color=line)
    panel.set(xlabel=f"Re Z / {unit}", ylabel=f"\u2212Im Z / {unit}")
    panel.set_aspect("equal", adjustable="datalim")


def _together(fit: ImpedanceFit) -> bytes:
    drawing = new_figure(4.0)
    panel = drawing.subplots()
    size_ohm = max(float(np.abs(each.spectrum.impedance_ohm).max()) for each in fit.spectra)
    for each, along in zip(fit.spectra, np.linspace(0, 0.85, len(fit.spectra)), strict=True):
        color = colors.to_hex(colormaps["viridis"](float(along)))
        _nyquist(panel, each, size_ohm, color, color)
    return as_svg(drawing, any(each.spectrum.simulated for each in fit.spectra))


def _one(fit: SpectrumFit) -> bytes:
    drawing = new_figure(5.0)
    panels = drawing.subplot_mosaic("NM;NP;DR")
    hertz, measured, line_Hz = fit.spectrum.frequency_Hz, fit.spectrum.impedance_ohm, _line_Hz(fit)
    size_ohm, fitted = float(np.abs(measured).max()), fit.impedance_ohm(line_Hz)
    unit, factor = _unit(size_ohm)
    _nyquist(panels["N"], fit, size_ohm, BLUE, ORANGE)
    panels["N"].legend(["Measured", "Fitted"])
    for key, label, dots, line in (
        ("M", f"|Z| / {unit}", factor * np.abs(measured), factor * np.abs(fitted)),
        ("P", "Phase / \u00b0", np.angle(measured, deg=True), np.angle(fitted, deg=True)),
    ):
        panels[key].semilogx(hertz, dots, ".", color=BLUE, markersize=4)
        panels[key].semilogx(line_Hz, line, color=ORANGE)
        panels[key].set_ylabel(label)
        panels[key].tick_params(labelbottom=False)
    if size_ohm > 30 * np.abs(measured).min():
        panels["M"].set_yscale("log")
    residuals = panels["R"]
    residuals.semilogx(hertz, 100 * fit.residuals.real, color=BLUE, label="Re")
    residuals.semilogx(hertz, 100 * fit.residuals.imag, color=ORANGE, label="Im")
    residuals.semilogx(hertz, 100 * np.abs(fit.kramers_kronig.residuals), color=GREY, label="K-K")
    residuals.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.95), borderpad=0)
    residuals.set(xlabel="Frequency / Hz", ylabel="Residual / %")
    times, panel = fit.relaxation_times, panels["D"]
    panel.semilogx(times.tau_s, factor * times.density_ohm, color=BLUE)
    for edge_s, end_Hz in zip(times.tau_s[[0, -1]], hertz[[0, -1]], strict=True):
        panel.axvspan(edge_s, 1 / (2 * np.pi * end_Hz), color=GREY, alpha=0.12, linewidth=0)
    panel.set(xlabel="Relaxation time / s", ylabel=f"dR / d ln \u03c4 / {unit}", xmargin=0)
    drawing.align_ylabels()
    return as_svg(drawing, fit.spectrum.simulated)
