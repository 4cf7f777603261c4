"""The uncertainty of a circuit's parameters, from the residuals of its fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from analysis.arrays import Flags, Floats
from analysis.impedance.solver import Problem

_MOST_CORRELATION = 0.9
_FAINT = 1e-7  # a pull that makes an unknown of no effect very uncertain, where it would be 0 / 0
_LEAST_SCATTER = 1e-7


@dataclass(frozen=True)
class Spread:
    covariance: Floats
    """Of the parameters' logarithms."""
    degrees_of_freedom: float


def spreads(problems: Sequence[Problem], logs: Floats, shared: Flags) -> list[Spread]:
    """Misfit is smooth over frequency, so the residuals are taken as a first-order autoregression.

    Taken as independent they would make the uncertainty several times too small on a real cell.
    """
    own, parts = ~shared, []
    for problem, row in zip(problems, logs, strict=True):
        residuals, jacobian = problem.linearized(row)
        inverse = _inverse(jacobian[own])
        coupling = inverse @ jacobian[own] @ jacobian[shared].T
        left = jacobian[shared] - coupling.T @ jacobian[own]
        gains = np.vstack([inverse @ jacobian[own], left])
        spare = len(residuals) - int(own.sum())
        variance = max(float(residuals @ residuals) / spare, _LEAST_SCATTER**2)
        rho = float(residuals[2:] @ residuals[:-2]) / (variance * spare)
        rho = min(max(rho, 0.0), _MOST_CORRELATION)
        covariance = variance * _correlated(gains, rho)
        covariance[: len(inverse), : len(inverse)] += variance * _FAINT**2 * inverse @ inverse
        parts.append((covariance, coupling, left, max(spare * (1 - rho) / (1 + rho), 2.0)))
    common = _inverse(np.hstack([left for _, _, left, _ in parts]))
    count = int(own.sum())
    all_pulls = sum(covariance[count:, count:] for covariance, *_ in parts)
    results = []
    for covariance, coupling, _, freedom in parts:
        covariance[count:, count:] = all_pulls  # every spectrum's residuals move what is shared
        to_logs = np.zeros_like(covariance)
        to_logs[own] = np.hstack([np.eye(count), -coupling @ common])
        to_logs[shared, count:] = common
        results.append(Spread(to_logs @ covariance @ to_logs.T, freedom))
    return results


def _inverse(jacobian: Floats) -> Floats:
    """Of the normal matrix, by singular values, which keep the smallest ones."""
    if not len(jacobian):
        return np.zeros((0, 0))
    vectors, sizes, _ = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(vectors / (sizes**2 + _FAINT**2) @ vectors.T)


def _correlated(gains: Floats, rho: float) -> Floats:
    """`gains @ C @ gains.T`, where C has rho^distance among real parts and among imaginary ones."""
    bands = np.zeros((3, gains.shape[1]), order="F")
    bands[2] = -rho
    one_sided = gains @ dtbtrs(bands, gains.T, uplo="L", diag="U")[0]
    return np.asarray(one_sided + one_sided.T - gains @ gains.T)
