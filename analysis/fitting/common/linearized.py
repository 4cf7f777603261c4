"""Turns a circuit's solutions into a model's tables and parameters, with their uncertainty."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.fitting.common.error_propagation import ErrorPropagation
from analysis.fitting.common.gauss_newton import Solution
from analysis.fitting.common.knots import increment_weights, interpolation_weights
from analysis.models.core.covariance import ErrorSource, Uncertainty, serialize_changes
from analysis.models.core.parameters import (
    Axes,
    Parameter,
    Table,
    round_for_file,
    rounded_parameter,
)
from analysis.uncertainty.quantity import Contribution

UNDETERMINED_RELATIVE_U = 0.5
"""A value is undetermined if its relative standard uncertainty reaches this."""

_TABLE_UNITS = {"hysteresis": "V", "diffusion_time": "s", "entropic": "V/K"}
_UNITS = {"voltage": "V", "time": "s", "resistance": "K/W"}


class Linearized(NamedTuple):
    """A solution's numbers, with their derivatives by its unknowns and then by ln(capacity)."""

    solution: Solution[Any]
    tables: dict[str, Table]
    parameters: dict[str, Parameter]
    gradients: dict[str, Floats]
    """By each number's path in the model file: a row for each value."""


def block_values(solution: Solution[Any], name: str) -> tuple[Floats, Floats]:
    """A block's values, and their gradients."""
    place = solution.problem.slices[name]
    values, gradients = solution.unknowns[place], np.eye(len(solution.unknowns) + 1)[place]
    if solution.problem.blocks[name].is_log:
        return np.exp(values), np.exp(values)[:, None] * gradients
    if name == "ocv":
        return np.cumsum(values), np.cumsum(gradients, axis=0)
    return values, gradients


def linearize(solution: Solution[Any], parameters: Sequence[str], prefix: str = "") -> Linearized:
    """The named parameters, and all tables. All but the OCV are given on the knots of R0."""
    blocks, found = solution.problem.blocks, Linearized(solution, {}, {}, {})

    def add(name: str, unit: str, values: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        listed = tuple(None if np.isnan(each) else round_for_file(each) for each in values)
        axes = Axes(soc=tuple(blocks["ocv" if name == "ocv" else "R0"].knots.tolist()))
        found.tables[name] = Table(unit=unit, axes=axes, value=listed)
        found.gradients[f"{prefix}tables.{name}"] = np.nan_to_num(gradients)
        return values, gradients

    def fitted(name: str) -> tuple[Floats, Floats]:
        weights = interpolation_weights(blocks["R0"].knots, blocks[name].knots)
        values, gradients = block_values(solution, name)
        return weights @ values, weights @ gradients

    add("ocv", "V", *block_values(solution, "ocv"))
    add("R0", "ohm", *fitted("R0"))
    for pair in range(1, sum(name.startswith("tau") for name in blocks) + 1):
        ohm, to_ohm = add(f"R{pair}", "ohm", *fitted(f"R{pair}"))
        (tau_s, to_tau), siemens = fitted(f"tau{pair}"), 1 / np.where(ohm > 0, ohm, np.nan)
        farads = tau_s * siemens
        add(f"C{pair}", "F", farads, siemens[:, None] * (to_tau - farads[:, None] * to_ohm))
        add(f"tau{pair}", "s", tau_s, to_tau)
    for name, unit in _TABLE_UNITS.items():
        if name in blocks and name not in parameters:
            add(name, unit, *fitted(name))
    for name in parameters:
        (value,), found.gradients[f"{prefix}parameters.{name}"] = block_values(solution, name)
        unit = _UNITS.get(name.rpartition("_")[2].rstrip("12"), "1")
        unit = {"activation": "J/mol", "curvature": "1"}.get(name.partition("_")[0], unit)
        found.parameters[name] = rounded_parameter(value, unit)
    return found


def propagate(
    parts: Sequence[Linearized], recordings: Sequence[Recording], empty_soc: float | None
) -> Uncertainty:
    """The uncertainty of a model that consists of these solutions.

    If the capacity was measured, it is whatever keeps the OCV at `empty_soc` where it is.
    """
    residuals: list[dict[str, Floats]] = []
    errors: dict[Hashable, tuple[Contribution, dict[str, Floats]]] = {}
    dof = np.inf
    for index, (solution, _, _, gradients) in enumerate(parts):
        empty_ocv, identity = None, np.eye(len(solution.unknowns) + 1)
        if empty_soc is not None:
            weights = increment_weights(np.array([empty_soc]), solution.problem.blocks["ocv"].knots)
            empty_ocv = weights[0] @ identity[solution.problem.slices["ocv"], :-1]
            gradients = gradients | {"capacity": solution.problem.capacity_Ah * identity[-1:]}
        propagation = ErrorPropagation(solution, recordings, empty_ocv)
        residuals += _independent_changes(gradients, propagation.covariance)
        dof = min(dof, propagation.dof)
        for number, shift in enumerate(propagation.shifts):
            key = shift.source.source if shift.is_shared else (index, number)
            changes = errors.setdefault(key, (shift.source, {}))[1]
            changes |= {at: each @ shift.parameters for at, each in gradients.items()}
    is_stated = all(each.accuracy for each in recordings)
    return Uncertainty(
        instruments=tuple(ErrorSource.of(*x) for x in errors.values()) if is_stated else None,
        residuals=tuple(filter(None, map(serialize_changes, residuals))),
        residuals_dof=round(dof, 1),
    )


def _independent_changes(
    gradients: dict[str, Floats], covariance: Floats
) -> Iterator[dict[str, Floats]]:
    """Independent changes whose outer products add up to the covariance of the model's values."""
    sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    root = sizes[:, None] * axes * np.sqrt(variances.clip(0))
    # Its triangular form has half the numbers to store.
    for column in np.linalg.qr(root.T, mode="r"):
        yield {at: each @ column for at, each in gradients.items()}
