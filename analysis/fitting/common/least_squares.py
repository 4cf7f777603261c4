"""A bounded least-squares problem with Gaussian priors, and the numerical tools that solve it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

from analysis.data.arrays import Flags, Floats
from analysis.fitting.common.decimation import Points
from analysis.fitting.common.dual import Dual
from analysis.fitting.common.knots import interpolation_weights, knots_over
from analysis.fitting.common.terms import Terms, Values
from analysis.models.core.parameters import interpolate_or_extrapolate

MIN_SIGMA_V = 1e-6

_MAX_PIVOTS = 30
_HIGHEST_CELL_V = 4.6
_MISFIT_KNOTS_PER_SOC, _MIN_MISFIT_V = 20, 0.001
_LEAST_WEIGHT_AT_REST = 0.15


@dataclass(frozen=True)
class ParameterBlock:
    """The unknowns of one table or parameter, with their bounds and their prior."""

    knots: Floats
    prior_root: Floats
    """The prior's cost is the square of `prior_root @ (unknowns - centre)`."""
    low: float = 0.0
    high: float = math.inf
    centre: float = 0.0
    is_log: bool = False

    @classmethod
    def of_logarithm(cls, low: float, centre: float, high: float, sigma: float) -> Self:
        """A single unknown that is a logarithm, with a normal prior."""
        return cls(np.zeros(1), np.eye(1) / sigma, low, high, centre, is_log=True)


class Problem(ABC):
    """The least-squares problem of a circuit, for given points and a capacity.

    The unknowns form one vector, in which `slices` locates each table and parameter. Those of the
    OCV are its value at the first knot and its increment to each further one.
    """

    def __init__(self, points: Points, capacity_Ah: float) -> None:
        self.points, self.capacity_Ah = points, capacity_Ah
        self.measured = points.is_measured
        self.voltage_V = points.voltage_V[self.measured]
        self.weight = np.ones(len(self.voltage_V))
        """A factor on the residual at each point that has a voltage."""
        self.soc = points.soc(capacity_Ah)
        self.cells = cells_in_series(self.voltage_V)
        self.blocks = dict(self._blocks())
        sizes = [len(block.knots) for block in self.blocks.values()]
        stops = np.cumsum(sizes).tolist()
        self.slices = {
            name: slice(stop - size, stop)
            for name, size, stop in zip(self.blocks, sizes, stops, strict=True)
        }
        self.low, self.high, self.centre, self.is_log = (
            np.repeat([getattr(block, name) for block in self.blocks.values()], sizes)
            for name in ("low", "high", "centre", "is_log")
        )
        prior_root = block_diag(*(block.prior_root for block in self.blocks.values()))
        self.prior: Floats = prior_root.T @ prior_root
        """The prior's inverse covariance."""

    @abstractmethod
    def _blocks(self) -> Iterator[tuple[str, ParameterBlock]]: ...

    @abstractmethod
    def model_V(self, at: Terms) -> Dual:
        """The circuit's voltage at every point."""

    def terms(
        self, unknowns: Floats, current_A: Floats | None = None, capacity_Ah: float | None = None
    ) -> Terms:
        """`current_A` and `capacity_Ah`, if given, replace those of the problem."""
        is_own, scale_Ah = current_A is None and not capacity_Ah, capacity_Ah or self.capacity_Ah
        soc = Dual(self.soc if is_own else self.points.soc(scale_Ah, current_A))
        current_A = self.points.current_A if current_A is None else current_A
        return Terms(
            self.points, self.values(unknowns), soc, current_A, current_A / 3600 / scale_Ah
        )

    def predict_V(
        self, unknowns: Floats, current_A: Floats | None = None, capacity_Ah: float | None = None
    ) -> Floats:
        """The model's voltage at the points that have a measured one."""
        at = self.terms(unknowns, current_A, capacity_Ah)
        return np.asarray(np.asarray(self.model_V(at).value)[self.measured])

    def jacobian(self, unknowns: Floats) -> Floats:
        """The weighted Jacobian, with a row for each point that has a voltage."""
        columns = np.zeros((len(self.centre), len(self.voltage_V)))
        at = replace(self.terms(unknowns), with_slopes=True)
        for name, slopes in self.model_V(at).slopes.items():
            np.compress(self.measured, slopes, axis=1, out=columns[self.slices[name]])
        columns *= self.weight
        return columns.T

    def update_inputs(self, unknowns: Floats, iteration: int) -> bool:
        """Renews inputs that follow from the unknowns, and returns whether there are any."""
        return False

    def reweigh(self, errors_V: Floats, iteration: int) -> None:
        """Sets the weights for the next step. By default they stay."""
        return

    def shape_errors_V(self, unknowns: Floats) -> list[Floats]:
        """The change in the residuals from each standard uncertainty of the tables' own form."""
        return []

    def sigma_V(self, residuals_V: Floats) -> float:
        """The residuals' standard deviation, inflated for their autocorrelation.

        It scales the prior, which therefore fades where the model fits well.
        """
        variance = float(np.mean(residuals_V**2)) * self._dependent_points(residuals_V)
        return max(math.sqrt(variance), MIN_SIGMA_V)

    def _dependent_points(self, residuals_V: Floats) -> float:
        return correlation_length(residuals_V)

    def misfit_weights(self, errors_V: Floats, among: Flags | slice = slice(None)) -> Floats:
        """Weighs each point by the inverse of the RMS error near its SOC, with a median of 1.

        This keeps the last few percent of SOC, where a model fits badly, from setting the
        parameters that apply everywhere. A rest shows the OCV itself, so it keeps some weight.
        Otherwise a sharp knee, such as LFP's, would be ignored for the very reason that it is
        not yet fitted.
        """
        soc = self.soc[self.measured][among]
        near = interpolation_weights(soc, knots_over(soc, _MISFIT_KNOTS_PER_SOC))
        variance = near @ (near.T @ errors_V[among] ** 2 / (near.sum(axis=0) + 1e-9))
        weight = (variance + (_MIN_MISFIT_V * self.cells) ** 2) ** -0.5
        at_rest = (self.points.directions == 0)[self.measured][among]
        return np.asarray(np.maximum(weight / np.median(weight), _LEAST_WEIGHT_AT_REST * at_rest))

    def values(self, unknowns: Floats) -> Values:
        """Splits the vector of unknowns into each table's knots and unknowns."""
        return {name: (self.blocks[name].knots, unknowns[at]) for name, at in self.slices.items()}

    def start_from(self, values: Values) -> Floats:
        """Interpolates another problem's solution onto these knots, as a starting vector.

        Unknowns that the other problem lacks start at the prior's centre.
        """
        unknowns = self.centre.copy()
        for name in self.blocks.keys() & values.keys():
            knots, (old_knots, old) = self.blocks[name].knots, values[name]
            if name == "ocv":
                ocv_V = interpolate_or_extrapolate(knots, old_knots, np.cumsum(old))
                new = np.diff(ocv_V, prepend=0.0)
            else:
                new = np.interp(knots, old_knots, old)
            unknowns[self.slices[name]] = new
        return np.asarray(np.clip(unknowns, self.low, self.high))


def cells_in_series(voltage_V: Floats) -> int:
    """The fewest cells in series that explain the voltage. The priors' voltages are per cell."""
    return max(1, math.ceil(float(np.median(voltage_V)) / _HIGHEST_CELL_V))


def correlation_length(residuals: Floats) -> float:
    """The number of successive residuals that are worth one independent one.

    This is the integrated autocorrelation time, by Geyer's (1992) initial positive sequence.
    """
    spectrum = np.fft.rfft(residuals, 1 << (2 * len(residuals) - 1).bit_length())
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: len(residuals) // 2 * 2]
    if not len(covariance) or covariance[0] <= 0:
        return 1.0
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(1.0, 2 * float(pairs[np.logical_and.accumulate(pairs > 0)].sum()) - 1)


def solve_box_qp(hessian: Floats, neg_gradient: Floats, low: Floats, high: Floats) -> Floats:
    """Minimizes `x @ hessian @ x / 2 - neg_gradient @ x` for `low <= x <= high`.

    The method is block principal pivoting, an active-set method.
    """
    scale = np.sqrt(np.diag(hessian))
    hessian = hessian / np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
    neg_gradient, low, high = neg_gradient / scale, low * scale, high * scale
    at_low, at_high = (low >= 0) & (neg_gradient < 0), (high <= 0) & (neg_gradient > 0)
    for pivot in range(_MAX_PIVOTS):
        free = ~(at_low | at_high)
        x = np.where(at_low, low, np.where(at_high, high, 0.0))
        if free.any():
            system, target = hessian[free][:, free], (neg_gradient - hessian @ x)[free]
            _, solution, failed = dposv(system, target)
            x[free] = np.linalg.lstsq(system, target)[0] if failed else solution
        # Pivoting can cycle, so the second half of the iterations releases no active bound.
        descent = (neg_gradient - hessian @ x) * (pivot < _MAX_PIVOTS // 2)
        now_low = (x < low) | (at_low & (descent <= 0))
        now_high = (x > high) | (at_high & (descent >= 0))
        if np.array_equal(now_low, at_low) and np.array_equal(now_high, at_high):
            break
        at_low, at_high = now_low, now_high
    return np.asarray(np.clip(x, low, high) / scale)
