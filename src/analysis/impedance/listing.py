"""Fits to spectra as tables of ASCII text, for the terminal and the report alike."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.impedance.results import SpectrumFit
from analysis.listing import Listing, marked
from analysis.uncertainty.quantity import significant

UNDETERMINED = "? marks a value that the spectrum does not determine."

_PREFIXES = {-4: "p", -3: "n", -2: "u", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}
_VERDICTS = {True: "pass", False: "FAIL", None: "-"}


def prefixed(unit: str, size: float) -> tuple[str, float]:
    """The unit in which `size` is from 1 to 1000, and the factor that leads to it."""
    if not unit.startswith(("ohm", "H", "F")) or unit.startswith("ohm^"):
        return unit, 1.0
    power = min(max(math.floor(math.log10(size) / 3), min(_PREFIXES)), max(_PREFIXES))
    return _PREFIXES[power] + unit, 1000.0**-power


def parameters(fits: Sequence[SpectrumFit]) -> Listing:
    """A row for each spectrum."""
    columns = {"Spectrum": [marked(each.name, each.spectrum.simulated) for each in fits]}
    for label, name, form in (("SOC", "soc", ".2f"), ("degC", "temperature_degC", ".1f")):
        values = [getattr(each.spectrum, name) for each in fits]
        if any(each is not None for each in values):
            columns[label] = ["-" if each is None else format(each, form) for each in values]
    columns["Residual / %"] = [f"{each.residual_percent:.2f}" for each in fits]
    columns["K-K"] = [_VERDICTS[each.kramers_kronig.passed] for each in fits]
    for name, first in fits[0].parameters.items():
        sure = [each for each in fits if name not in each.undetermined] or fits
        size = float(np.median([each.parameters[name].value or 0.0 for each in sure]))
        unit, factor = prefixed(first.unit, size)
        columns[name if unit == "1" else f"{name} / {unit}"] = [
            f"{factor * (each.parameters[name].value or 0.0):.2g} ?"
            if name in each.undetermined
            else each.parameters[name].text(factor)
            for each in fits
        ]
    return Listing(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def peaks(fits: Sequence[SpectrumFit]) -> Listing:
    """Of the distributions of relaxation times."""
    found = [(each.name, peak) for each in fits for peak in each.relaxation_times.peaks]
    sizes_ohm = [peak.resistance_ohm for _, peak in found] or [1.0]
    unit, factor = prefixed("ohm", float(np.median(sizes_ohm)))
    rows = [
        [name, f"{peak.tau_s:.2g}", significant(factor * peak.resistance_ohm, 3)]
        for name, peak in found
    ]
    return Listing(["Spectrum", "Peak at tau / s", f"R / {unit}"], rows)
