"""Writes a model for another tool, with notes on what the export leaves out."""

from collections.abc import Iterator
from pathlib import Path

from analysis.exports import c_and_csv, python_modules, spice
from analysis.exports.lookup_tables import Hysteresis, LookupTables, tabulate
from analysis.exports.source_text import identifier, sanitize
from analysis.files.output import text_output
from analysis.models.core.base import Model
from drivers.errors import InputError, suggest

_HYSTERESIS: dict[str, Hysteresis] = {
    "pybamm": "none",
    "thevenin": "lagging",
    "spice": "exact",
    "c": "exact",
    "csv": "exact",
}
_FORMAT_BY_SUFFIX = {".csv": "csv", ".h": "c"} | dict.fromkeys(
    (".cir", ".lib", ".sub", ".sp"), "spice"
)
_HYSTERESIS_LOST = {
    "none": "hysteresis: the OCV is midway between its branches",
    "lagging": "hysteresis exactly: it starts midway, and lags behind its table",
}
_WHOLE_AND_LINEAR = {
    "pybamm": ("model()", "linear_model()"),
    "c": ("The step function", "The set of look-up tables"),
}
_MARK = "A cell model exported by benchctl"


def export_model(model: Model, path: Path, to: str | None) -> list[str]:
    """Writes the model in the format that `to` names, or else the suffix of `path`.

    Returns the notes for the user. Those on what the export leaves out are in the file too. If it
    holds the whole model, only the file lists what the linear circuit beside that leaves out.
    """
    kind = _kind(path, to)
    lookup = tabulate(model)
    printed, written = _circuit_notes(lookup, kind)
    general = list(_model_notes(model))
    notes = printed + general
    # Python would obey an encoding named in the first two lines, so a user's text follows them.
    about, name = (
        [f"{_MARK} for {kind}.", "", *_origin(model), *written, *general],
        identifier(path),
    )
    if kind == "csv":
        text = c_and_csv.csv_table(lookup, notes)
    elif kind == "c":
        text = c_and_csv.c_header(lookup, name, about)
    elif kind == "spice":
        text = spice.subcircuit(model, name, about)
    else:
        module = (
            python_modules.pybamm_module if kind == "pybamm" else python_modules.thevenin_module
        )
        text = module(lookup, about)
        if path.suffix != ".py":
            notes.append(f"{path.name} is a Python module. To import it, end its name in .py.")
        elif path.stem in ("pybamm", "thevenin", "numpy"):
            notes.append(f"Rename {path.name} before use: it would hide the library of that name.")
    inputs = [*model.inputs, *filter(None, [model.path])]
    mark = c_and_csv.CSV_START if kind == "csv" else _MARK
    with text_output(path, inputs, replaces=mark) as file:
        file.write(text)
    return notes


def _kind(path: Path, to: str | None) -> str:
    kind = to.lower() if to else _FORMAT_BY_SUFFIX.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path} names no format. Give --to pybamm, thevenin, spice, c or csv.")
    if kind not in _HYSTERESIS:
        raise InputError(f"A model cannot go to '{to}'. {suggest(kind, _HYSTERESIS)}")
    return kind


def _origin(model: Model) -> Iterator[str]:
    yield f"From {sanitize(model.name)}: a {model.model} model of {model.capacity_Ah:.5g} Ah."
    if fit := model.fit:
        names = ", ".join(
            sanitize(f"{file.name} (serial {file.serial})" if file.serial else file.name)
            for file in fit.files
        )
        ranges = "{:.2f} to {:.2f} and {:.3g} to {:.3g}".format(
            *fit.soc_range, *fit.current_range_A
        )
        yield f"Fitted to {names}, over SOC {ranges} A (positive is charge)."


def _circuit_notes(lookup: LookupTables, kind: str) -> tuple[list[str], list[str]]:
    """Returns notes on how the linear circuit differs: those to print, and those for the file."""
    hysteresis, omitted = _HYSTERESIS[kind], list(lookup.omitted)
    if lookup.hysteresis_soc and hysteresis != "exact":
        omitted.append(_HYSTERESIS_LOST[hysteresis])
    if not omitted or kind == "spice":  # SPICE gets the full equations, not the tables
        return [], []
    error_mV = 1000 * lookup.largest_error_V(hysteresis)
    error = f"up to {error_mV:.1f} mV from the model in 1C pulses between SOC 0.9 and 0.1"
    if kind in _WHOLE_AND_LINEAR:
        whole, linear = _WHOLE_AND_LINEAR[kind]
        note = f"{whole} is the whole model. {linear} is its nearest linear circuit, {error}."
        details = [f"That circuit does not carry {each}." for each in omitted]
        return [f"{note} The file's opening comment lists what that leaves out."], [note, *details]
    holder = "NREL's thevenin cannot hold" if kind == "thevenin" else "The export does not carry"
    last = f"The export is {error}. The exports to pybamm, spice and c carry the whole model."
    notes = [*(f"{holder} {each}." for each in omitted), last]
    return notes, notes


def _model_notes(model: Model) -> Iterator[str]:
    if "L" in model.parameters:
        yield "The export does not carry the inductance, which `simulate` does not use either."
    known = [each.u for part in (model.parameters, model.tables) for each in part.values()]
    if model.capacity.u or any(known):
        yield "The export does not carry the uncertainties."
    if model.simulated:
        yield "The model was fitted to simulated data."
