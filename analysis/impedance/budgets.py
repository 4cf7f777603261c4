"""Uncertainty budgets of a fitted circuit's parameters, from the instruments and the residuals."""

import math

import numpy as np

from analysis.data.arrays import Floats
from analysis.impedance.circuits import ImpedanceCircuit
from analysis.impedance.covariance import LogCovariance
from analysis.impedance.elements import EXPONENT
from analysis.models.core.covariance import RESIDUALS
from analysis.uncertainty.error_terms import as_contribution, clock_terms
from analysis.uncertainty.quantity import Contribution, Quantity
from drivers.accuracy import BenchAccuracy, ErrorTerm


def parameter_quantities(
    circuit: ImpedanceCircuit,
    values: Floats,
    log_covariance: LogCovariance,
    accuracy: BenchAccuracy | None,
    coverage: float,
) -> tuple[dict[str, Quantity], Floats]:
    """The parameters as quantities by name, and their correlation matrix.

    Without an accuracy they have a budget, but no `u`.
    """
    errors = _shared_errors(circuit, values, accuracy) if accuracy else []
    covariance, found = log_covariance.covariance.copy(), {}
    np.fill_diagonal(covariance, np.diag(covariance).clip(1e-30))
    for n, (name, unit) in enumerate(zip(circuit.names, circuit.units, strict=True)):
        value, unit = float(values[n]), "1" if unit == EXPONENT else unit
        u, dof = value * math.sqrt(covariance[n, n]), float(log_covariance.degrees_of_freedom[n])
        parts = [
            as_contribution(term, "1", value * float(sensitivities[n]))
            for term, sensitivities in errors
        ]
        parts.append(Contribution(RESIDUALS, "normal", u, unit, 1.0, dof, is_misfit=True))
        if accuracy:
            found[name] = Quantity.of(value, unit, parts, coverage)
        else:
            found[name] = Quantity(value, unit, budget=tuple(parts), coverage=coverage)
    for term, sensitivities in errors:
        covariance += term.standard_uncertainty**2 * np.outer(sensitivities, sensitivities)
    sizes = np.sqrt(np.diag(covariance))
    return found, np.clip(covariance / np.outer(sizes, sizes), -1, 1)


def split_uncertainty(quantity: Quantity) -> tuple[float | None, float]:
    """The standard uncertainties from the instruments, if known, and from the residuals."""
    instruments, residuals = (
        math.hypot(*(each.u for each in quantity.budget if each.is_misfit == kind))
        for kind in (False, True)
    )
    return None if quantity.u is None else instruments, residuals


def gain_terms(accuracy: BenchAccuracy) -> list[tuple[ErrorTerm, int]]:
    """The gain errors, each with its exponent in Z = V / I. Offsets cancel in an AC signal."""
    channels = ((accuracy.voltage, 1), (accuracy.discharge_current, -1))
    return [(term, power) for each, power in channels for term in each.terms if term.kind == "gain"]


def _shared_errors(
    circuit: ImpedanceCircuit, values: Floats, accuracy: BenchAccuracy
) -> list[tuple[ErrorTerm, Floats]]:
    """The gain and clock errors, each with the sensitivities of the parameters' logarithms.

    These are exact, because a fit weighted by modulus follows a factor on all impedances, or on all
    times, exactly.
    """
    by_ohm = _log_sensitivities(circuit, values, math.e, 1.0)
    by_time = _log_sensitivities(circuit, values, 1.0, math.e)
    every = [(term, power * by_ohm) for term, power in gain_terms(accuracy)]
    every += [(term, by_time) for term in clock_terms(accuracy)]
    errors: dict[str, tuple[ErrorTerm, Floats]] = {}
    for term, sensitivities in every:  # terms with one label are one error, in whichever channel
        so_far = errors[term.label][1] if term.label in errors else 0
        errors[term.label] = term, sensitivities + so_far
    return list(errors.values())


def _log_sensitivities(
    circuit: ImpedanceCircuit, values: Floats, ohm: float, tau_s: float
) -> Floats:
    """The change in each parameter's logarithm if impedances and times are scaled by factors."""
    sensitivities, one = np.zeros(len(values)), np.ones(1)
    for leaf in circuit.series.leaves():
        places = slice(leaf.first, leaf.first + len(leaf.element.units))
        parameters_from, exponent = leaf.element.parameters_from, values[places][-1:].clip(max=1.0)
        ratios = np.divide(
            parameters_from(ohm * one, tau_s * one, exponent), parameters_from(one, one, exponent)
        )
        sensitivities[places] = np.log(ratios)[:, 0]
    return sensitivities
