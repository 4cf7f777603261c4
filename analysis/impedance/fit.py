"""Fits an equivalent circuit to each of several impedance spectra."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import stdtrit

from analysis.data.arrays import Floats
from analysis.data.spectrum import Spectrum
from analysis.impedance.budgets import gain_terms, parameter_quantities
from analysis.impedance.circuits import ImpedanceCircuit, parse_circuit, zarc_circuit
from analysis.impedance.covariance import LogCovariance, estimate_covariances
from analysis.impedance.kramers_kronig import kramers_kronig
from analysis.impedance.results import CircuitFits, SpectrumFit
from analysis.impedance.solver import CircuitProblem, shared_parameters, solve, solve_shared
from analysis.readers import Source
from analysis.readers.mixed_sources import load_spectra
from analysis.uncertainty.coverage import DEFAULT_COVERAGE
from drivers.accuracy import BenchAccuracy
from drivers.errors import InputError
from drivers.text import counted

_MIN_VALID, _MAX_VALID = 1e-12, 1e15  # of an impedance in ohms, and of a frequency in Hz


def fit_zarc(
    sources: Sequence[Source | Spectrum],
    *,
    arcs: int | None = None,
    warburg: bool = False,
    circuit: str | None = None,
    freq_min_Hz: float = 0.0,
    freq_max_Hz: float = math.inf,
    shared: bool = False,
    drt: bool = False,
    coverage: float = DEFAULT_COVERAGE,
    accuracy: BenchAccuracy | None = None,
) -> CircuitFits:
    """Fits a chain of ZARC elements, or the given `circuit`, to each spectrum in `sources`.

    The options are those of `benchctl.fit("zarc", ...)`. `accuracy` applies to the spectra that
    carry none: a run keeps its own.
    """
    if accuracy and not gain_terms(accuracy):
        raise InputError(
            "--accuracy gives only offsets, which cancel in an impedance. Give the errors as "
            "shares of the reading, as in voltage=0.1%,current=0.2%."
        )
    if circuit is None:
        chosen = zarc_circuit(2 if arcs is None else arcs, warburg=warburg)
    elif arcs is not None or warburg:
        raise InputError("--circuit gives the whole circuit. Leave out --arcs and --warburg.")
    else:
        chosen = parse_circuit(circuit)
    if not sources:
        raise InputError("A fit needs at least one file.")
    common = shared_parameters(chosen) & shared
    if shared and not common.any():
        raise InputError("The circuit has no inductance or exponent to share. Leave out --shared.")
    spectra, left_out = select_usable_spectra(
        load_spectra(sources), len(chosen.names), freq_min_Hz, freq_max_Hz
    )
    spectra = [_with_accuracy(each, accuracy) for each in spectra]
    problems = [
        CircuitProblem.of(chosen, each.frequency_Hz, each.impedance_ohm) for each in spectra
    ]
    logs = solve_shared(problems) if shared else np.array([solve(each) for each in problems])
    results = zip(
        spectra,
        _spectrum_names(spectra),
        logs,
        estimate_covariances(problems, logs, common),
        strict=True,
    )
    return CircuitFits(
        chosen.text,
        tuple(compress(chosen.names, common)),
        tuple(_spectrum_fit(chosen, coverage, *each) for each in results),
        tuple(left_out),
        drt,
    )


def select_usable_spectra(
    spectra: Sequence[Spectrum], parameters: int, low_Hz: float = 0.0, high_Hz: float = math.inf
) -> tuple[list[Spectrum], list[str]]:
    """The spectra cut to the frequency window, and a notice for each that was left out.

    The points are sorted from the highest frequency down. A sweep with too few of them is left out
    if its file has a usable one, and otherwise raises InputError.
    """
    if not 0 <= low_Hz < high_Hz:
        raise InputError("--freq-min must be 0 or more, and below --freq-max. Both are in Hz.")
    kept, short, needed = [], [], parameters // 2 + 2
    for each in spectra:
        hertz, ohm = each.frequency_Hz, np.abs(each.impedance_ohm)
        is_valid = (np.minimum(ohm, hertz) > _MIN_VALID) & (np.maximum(ohm, hertz) < _MAX_VALID)
        rows = np.flatnonzero(is_valid & (hertz >= low_Hz) & (hertz <= high_Hz))
        rows = rows[np.argsort(-hertz[rows], kind="stable")]
        if (count := len(np.unique(hertz[rows]))) < needed:
            short.append((each, count))
            continue
        notice = (
            f"Left out {counted((~is_valid).sum(), 'point')} with an impedance that is zero or not "
            "finite."
        )
        notices = (*each.notices, *[notice] * (not is_valid.all()))
        points = np.asarray(each.impedance_ohm[rows], complex)
        kept.append(replace(each, frequency_Hz=hertz[rows], impedance_ohm=points, notices=notices))
    for each, count in short:
        if not any(other.path == each.path for other in kept):
            is_cut = low_Hz > 0 or high_Hz < math.inf
            usable = counted(count, "usable frequency", "usable frequencies")
            raise InputError(
                f"{each.path} has {usable}{' in the window' * is_cut}, and {parameters} "
                f"parameters need {needed}. "
                f"{'Widen the window' if is_cut else 'Measure more'}, or fit a smaller circuit."
            )
    return kept, [
        f"Sweep {each.sweep} of {each.path.name} is left out: it has only "
        f"{counted(count, 'frequency', 'frequencies')}."
        for each, count in short
    ]


def _with_accuracy(spectrum: Spectrum, stated: BenchAccuracy | None) -> Spectrum:
    if stated is None or spectrum.accuracy:
        return spectrum
    channels = {"voltage": stated.voltage, "current": stated.discharge_current}
    unused = " and ".join(name for name, each in channels.items() if each.size("offset"))
    notice = (
        f"The stated offset of the {unused} is not used, since an offset cancels in an impedance. "
        "If it is an error of the amplitude, give it as a share of the reading, as in 0.2%."
    )
    return replace(spectrum, accuracy=stated, notices=(*spectrum.notices, *[notice] * bool(unused)))


def _spectrum_names(spectra: Sequence[Spectrum]) -> list[str]:
    """A name for each spectrum, just long enough to tell them apart."""
    name_counts = Counter(path.name for path in {each.path for each in spectra})
    swept = {each.path for each in spectra if each.sweep > 1}
    return [
        (str(each.path) if name_counts[each.path.name] > 1 else each.path.name)
        + f" #{each.sweep}" * (each.path in swept)
        for each in spectra
    ]


def _spectrum_fit(
    circuit: ImpedanceCircuit,
    coverage: float,
    spectrum: Spectrum,
    name: str,
    logs: Floats,
    log_covariance: LogCovariance,
) -> SpectrumFit:
    parameters, correlations = parameter_quantities(
        circuit, np.exp(logs), log_covariance, spectrum.accuracy, coverage
    )
    k = stdtrit(log_covariance.degrees_of_freedom, (1 + DEFAULT_COVERAGE) / 2)
    reaches_zero = k**2 * np.diag(log_covariance.covariance) >= 1
    undetermined = tuple(compress(circuit.names, reaches_zero))
    test = kramers_kronig(spectrum.frequency_Hz, spectrum.impedance_ohm)
    return SpectrumFit(spectrum, name, circuit, parameters, undetermined, correlations, test)
