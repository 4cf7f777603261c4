"""`benchctl.fit`, and its result for impedance spectra."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, Literal, overload

from analysis.data.curve import Curve
from analysis.data.spectrum import Spectrum
from analysis.files.json_text import json_text
from analysis.files.output import check_output, text_output
from analysis.fitting import fit_model, select_options
from analysis.impedance.results import FORMAT, CircuitFits
from analysis.models.core.base import Model
from analysis.models.load import ModelSource, load_model
from analysis.readers import Source
from analysis.uncertainty.coverage import DEFAULT_COVERAGE, check_coverage
from analysis.uncertainty.stated_accuracy import AccuracyOption, parse_accuracy
from benchctl._fit_folder import as_folders, fit_folders
from drivers.errors import InputError


class ImpedanceFit(CircuitFits):
    """The result of `benchctl.fit("zarc", ...)`: an equivalent circuit fitted to each spectrum.

    It adds `save` to `CircuitFits`, which cannot import the report code that saving needs.

    Attributes:
        circuit: The circuit in impedance.py's notation, such as "L0-R0-Zarc1-Zarc2".
        shared: The names of the parameters that all spectra have in common.
        spectra: The fit of each spectrum, with its parameters and their uncertainties.
        left_out: A notice for each sweep that was not fitted, with the reason.
        drt: Whether `to_dict` includes the distributions of relaxation times.
        notices: All warnings about the fits, including those in `left_out`.
        coverage: The coverage probability of each expanded uncertainty, such as 0.95.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the fit as JSON, or as an HTML page with plots.

        Args:
            path: The file to write. A name that ends in .html or .htm gives the page, and any other
                gives JSON. An existing file is replaced only if it is of the same kind.

        Raises:
            InputError: The name ends in .png, .svg, .pdf or .csv, or it names an input of the fit
                or an existing file of another kind.
        """
        target, inputs = Path(path), [each.spectrum.path for each in self.spectra]
        marker = check_fit_output(target, inputs)
        if marker == FORMAT:
            text = json_text(self.to_dict()) + "\n"
        else:
            from analysis.report.chapters.spectra import page

            text = page(self)
        with text_output(target, inputs, replaces=marker) as file:
            file.write(text)


def check_fit_output(path: Path, inputs: list[Path]) -> str:
    """Refuses a path that a fit cannot be saved to, and returns the marker of its file format.

    An existing file may be replaced only if it contains that marker.
    """
    marker = FORMAT
    if path.suffix.lower() in (".html", ".htm"):
        from analysis.report.markup import GENERATOR

        marker = GENERATOR
    elif path.suffix.lower() in (".png", ".svg", ".pdf", ".csv"):
        raise InputError(f"{path}: end the name in .json for numbers, or in .html for plots.")
    check_output(path, inputs, replaces=marker)
    return marker


@overload
def fit(model: Literal["zarc"], *sources: Source | Spectrum, **options: Any) -> ImpedanceFit: ...
@overload
def fit(model: str, *sources: Source | Curve | Spectrum, **options: Any) -> Model: ...
def fit(  # type: ignore[misc]
    model: str,
    *sources: Any,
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
    extrapolate: bool = False,
    arcs: int | None = None,
    warburg: bool = False,
    circuit: str | None = None,
    freq_min_Hz: float | None = None,
    freq_max_Hz: float | None = None,
    shared: bool = False,
    drt: bool = False,
    accuracy: AccuracyOption = None,
    coverage: float = DEFAULT_COVERAGE,
    refits: int | None = None,
) -> Model | ImpedanceFit:
    """Fits one model to all the sources together. No starting guess is needed.

    An option that the chosen model does not use is refused. docs/models.md and docs/impedance.md
    describe the models, and docs/uncertainty.md their uncertainties.

    Args:
        model: A cell model ("thevenin", "hybrid", "shepherd", "tremblay", "rint", "kibam" or
            "rate-2rc"), or "zarc" for an equivalent circuit of each impedance spectrum.
        *sources: Paths of files, or what `read`, `read_curves` and `read_spectra` return. Spectra
            are for "zarc" and "hybrid" only. "thevenin" also takes folders of one cell's tests,
            and then says in the model's `survey` what it made of each file.
        capacity_Ah: The cell's capacity in Ah. It overrides what the files state. Not for "rint",
            "kibam" or "zarc".
        soc: The state of charge at the start, 0 to 1: one value, or one for each source. It
            overrides what the files state. For "thevenin", "hybrid", "shepherd" and "tremblay".
        temperature_degC: The cell's temperature in degC: one value, or one for each source. It
            overrides what the files state. Not for "zarc".
        current_A: The current in A of each datasheet curve that states none.
        rc: For "thevenin": the number of RC pairs, 1 to 3. Without `effects`, this gives a plain
            circuit with no effects.
        effects: For "thevenin": "none", or any of "diffusion", "kinetics", "saturation", "heating"
            and "hysteresis", as a list or separated by commas. "all" is the electro-thermal
            circuit, which is also the default unless a linear circuit leaves only noise.
        method: For "thevenin", "tremblay" and "shepherd": "least-squares" (the default), or
            "direct", which reads the parameters off each pulse, or off three points of a curve.
        degree: For the direct method. For "thevenin": the degree, 0 to 10, of a polynomial over SOC
            that smooths each table. For "tremblay": 0 keeps Rd and tau constant; the default is 1.
        points: For "shepherd" with no source: the datasheet's V_full, V_exp and V_nom in V, Q_exp
            and Q_nom in Ah, and I in A, as a mapping or as "V_full=4.135,Q_exp=2.592,...". It needs
            `capacity_Ah` and `resistance_ohm`, and may add B in 1/Ah.
        resistance_ohm: For "shepherd": the series resistance in ohms, which is then not fitted.
        kibam: For "thevenin" and "rate-2rc": a "kibam" model, or its path, whose charge wells the
            new model uses. Its capacity is used too, unless `capacity_Ah` is given.
        seed: For "rate-2rc": the random seed of the particle swarm search. The default is 0.
        extrapolate: For "rate-2rc": whether the trends go on to a third of the lowest and three
            times the highest fitted current. Otherwise they hold their value beyond those currents.
        arcs: For "zarc": the number of ZARC elements, 1 to 4. The default is 2.
        warburg: For "zarc": whether to add a Warburg element.
        circuit: For "zarc": any circuit in impedance.py's notation, such as "L0-R0-p(R1,CPE1)-Wo1",
            in place of `arcs` and `warburg`.
        freq_min_Hz: For "zarc" and "hybrid": the lowest frequency to fit, in Hz.
        freq_max_Hz: For "zarc" and "hybrid": the highest frequency to fit, in Hz.
        shared: For "zarc": whether all spectra share their inductances and exponents.
        drt: For "zarc": whether to add the distribution of relaxation times.
        accuracy: The instruments' limits of error, as in `read`. A benchctl run keeps its own.
        coverage: The coverage probability of the expanded uncertainties, as a fraction (0.5 to
            0.999) or in percent.
        refits: The number of bootstrap refits for the model's uncertainty: 4 to 1000, or 0 to skip
            them. By default there are 10 if the accuracy is known, but none for "hybrid" or for
            over a million rows. Not for "zarc" or a least-squares "thevenin".

    Returns:
        The fitted `Model`. For "zarc", an `ImpedanceFit` with the parameters of each spectrum.

    Raises:
        InputError: The model is unknown, an option is invalid or does not apply to it, a source
            cannot be read, or the data do not suffice for the model.
    """
    given: dict[str, Any] = {
        "capacity_Ah": capacity_Ah,
        "soc": soc,
        "rc": rc,
        "effects": effects,
        "method": method,
        "degree": degree,
        "points": points,
        "kibam": kibam,
        "seed": seed,
        "resistance_ohm": resistance_ohm,
        "arcs": arcs,
        "circuit": circuit,
        "freq_min_Hz": freq_min_Hz,
        "freq_max_Hz": freq_max_Hz,
    }
    flags = {"warburg": warburg, "shared": shared, "drt": drt, "extrapolate": extrapolate}
    given |= {name: is_set or None for name, is_set in flags.items()}  # None means not given
    stated, coverage = parse_accuracy(accuracy), check_coverage(coverage)
    if model == "zarc":
        from analysis.impedance.fit import fit_zarc

        given |= {"temperature_degC": temperature_degC, "current_A": current_A, "refits": refits}
        given |= {
            "accuracy": stated,
            "coverage": None if coverage == DEFAULT_COVERAGE else coverage,
        }
        fits = fit_zarc(sources, **select_options(model, fit_zarc, given))
        return ImpedanceFit(**{each.name: getattr(fits, each.name) for each in fields(fits)})
    fit_files = partial(fit_model, model, stated=stated, coverage=coverage, refits=refits)
    if model == "thevenin" and (folders := as_folders(sources)):
        if soc is not None or current_A is not None:
            raise InputError("--soc and --current are for files that you name, not for a folder.")
        return fit_folders(
            folders,
            lambda found, Ah, socs: fit_files(found, given | {"capacity_Ah": Ah, "soc": socs}),
            load_model(kibam).capacity_Ah if kibam and not capacity_Ah else capacity_Ah,
            temperature_degC,
        )
    return fit_files(sources, given, temperature_degC=temperature_degC, current_A=current_A)
