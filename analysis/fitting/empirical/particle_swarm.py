"""Global search by a particle swarm, and local refinement by Levenberg-Marquardt.

The swarm follows the continuous flock-of-starlings optimization (CFSO) as used by Lozito et al.,
"Improvement of an Equivalent Circuit Model for Li-Ion Batteries Operating at Variable Discharge
Conditions". Each particle's velocity also follows the mean velocity of its neighbours.
"""

from collections.abc import Callable

import numpy as np

from analysis.data.arrays import Floats
from analysis.fitting.common.least_squares import solve_box_qp

Residuals = Callable[[Floats], Floats]
"""Maps each row of parameters to a row of residuals."""

_PARTICLES = 50
_SWARM_ITERATIONS = 150
_MAX_LM_ITERATIONS = 100
_NEIGHBOURS = 7
# The inertia and the neighbours' gain add up to less than 1, which keeps the swarm stable.
_INERTIA, _COGNITIVE_GAIN, _SOCIAL_GAIN, _NEIGHBOUR_GAIN = 0.55, 1.5, 1.5, 0.2
_DIFFERENCE_INCREMENT = 1e-7
_DAMPINGS = 10.0 ** np.arange(-2, 3)


def particle_swarm_minimize(
    residuals: Residuals, count: int, random: np.random.Generator
) -> Floats:
    """Returns the best vector of `count` parameters that the swarm finds, scaled to [0, 1]."""
    positions, velocities = random.random((_PARTICLES, count)), np.zeros((_PARTICLES, count))
    neighbours = (np.arange(_PARTICLES)[:, None] + np.arange(1, _NEIGHBOURS + 1)) % _PARTICLES
    own_best, own_cost = positions.copy(), np.full(_PARTICLES, np.inf)
    for _ in range(_SWARM_ITERATIONS):
        cost = np.sum(residuals(positions) ** 2, axis=1)
        better = cost < own_cost
        own_best[better], own_cost[better] = positions[better], cost[better]
        own, best = random.random((2, _PARTICLES, count))
        velocities = (
            _INERTIA * velocities
            + _COGNITIVE_GAIN * own * (own_best - positions)
            + _SOCIAL_GAIN * best * (own_best[own_cost.argmin()] - positions)
            + _NEIGHBOUR_GAIN * velocities[neighbours].mean(axis=1)
        )
        moved = np.clip(positions + velocities, 0, 1)
        positions, velocities = moved, moved - positions
    return np.asarray(own_best[own_cost.argmin()])


def residuals_and_jacobian(residuals: Residuals, position: Floats) -> tuple[Floats, Floats]:
    """Returns the residuals and their forward-difference Jacobian, with a row per parameter."""
    rows = residuals(
        position + _DIFFERENCE_INCREMENT * np.eye(len(position) + 1, len(position), -1)
    )
    return rows[0], (rows[1:] - rows[0]) / _DIFFERENCE_INCREMENT


def levenberg_marquardt(
    residuals: Residuals, position: Floats, low: float = 0.0, high: float = 1.0
) -> Floats:
    """Minimizes the squared residuals within bounds, for parameters whose size is about 1."""
    damping = 1e-3
    for _ in range(_MAX_LM_ITERATIONS):
        now, jacobian = residuals_and_jacobian(residuals, position)
        hessian, neg_gradient = jacobian @ jacobian.T, -jacobian @ now
        identity, bounds = np.eye(len(position)), (low - position, high - position)
        steps = [
            solve_box_qp(hessian + each * identity, neg_gradient, *bounds)
            for each in damping * _DAMPINGS
        ]
        costs = np.sum(residuals(position + np.array(steps)) ** 2, axis=1)
        best = int(costs.argmin())
        if costs[best] >= now @ now:
            damping *= 1e4
            if damping > 1e6:
                break
            continue
        position = np.clip(position + steps[best], low, high)
        damping = max(damping * _DAMPINGS[best], 1e-12)
        if costs[best] > (1 - 1e-4) * (now @ now):
            break
    return position
