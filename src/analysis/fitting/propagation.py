"""Carries the instruments' errors and the residuals through the least-squares estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from analysis.arrays import Floats
from analysis.fitting.evaluation import Evaluation
from analysis.fitting.solver import Solution, correlation_length
from analysis.recording import Recording
from analysis.uncertainty.coverage import coverage_factor
from analysis.uncertainty.terms import shared_terms

_CAPACITY_PROBE = 0.002
_SHORTEST_SCATTER_WINDOW = 15


@dataclass(frozen=True)
class Spread:
    """Uncertainties of some results. Only `u_residuals` is known without a stated accuracy."""

    u_residuals: Floats
    u_instruments: Floats | None = None
    u: Floats | None = None
    k: Floats | None = None


class Propagation:
    """The linearized estimator. Its parameters are the solver's, and then ln(capacity)."""

    def __init__(
        self,
        solution: Solution,
        recordings: Sequence[Recording],
        empty_ocv: Floats | None,
    ) -> None:
        """With `empty_ocv`, the capacity is what holds `empty_ocv @ parameters` at its value."""
        self._problem, self._solution = solution.problem, solution
        jacobian = solution.evaluation.jacobian
        normal = jacobian.T @ jacobian + solution.penalty
        scale = np.sqrt(np.outer(np.diag(normal), np.diag(normal)))
        inverse = np.linalg.inv(normal / scale + 1e-13 * np.eye(len(normal))) / scale
        inverse = np.vstack([inverse, np.zeros(len(inverse))])
        if empty_ocv is not None:
            # Whatever would move the OCV at SOC 0 moves the capacity instead.
            per_capacity = inverse @ (jacobian.T @ self._residual_per_log_capacity())
            per_capacity[-1] = 1.0
            inverse -= np.outer(per_capacity, empty_ocv @ inverse[:-1]) / (
                empty_ocv @ per_capacity[:-1]
            )
        self._gain = inverse @ jacobian.T
        """From a change in the residuals to the change in the parameters."""
        from_prior = solution.scatter_V**2 * inverse @ solution.penalty @ inverse.T
        self._covariance = self._from_residuals() + from_prior
        self._shifts: Floats | None = None
        self._rectangular: list[bool] = []
        if all(recording.accuracy for recording in recordings):
            self._shifts, self._rectangular = self._from_instruments(recordings)

    def spread(self, gradients: Floats, u_shape: Floats | float = 0.0) -> Spread:
        """For results whose derivatives by the parameters are the rows of `gradients`.

        `u_shape` is a further uncertainty from the model's form, which residuals do not show.
        """
        variances = np.einsum("ij,ij->i", gradients @ self._covariance, gradients)
        u_residuals = np.sqrt(np.maximum(variances, 0.0) + u_shape**2)
        if self._shifts is None:
            return Spread(u_residuals)
        parts = gradients @ self._shifts
        u_instruments = np.linalg.norm(parts, axis=1)
        u = np.hypot(u_instruments, u_residuals)
        k = [coverage_factor(*each) for each in zip(u, parts[:, self._rectangular], strict=True)]
        return Spread(u_residuals, u_instruments, u, np.array(k))

    def _predict(self, current_A: Floats | None = None, capacity_Ah: float | None = None) -> Floats:
        changed = Evaluation(self._problem, self._solution.unknowns, current_A, capacity_Ah)
        return self._problem.weight * changed.voltage_V

    def _residual_per_log_capacity(self) -> Floats:
        smaller, larger = (
            self._predict(capacity_Ah=self._problem.capacity_Ah * factor)
            for factor in (1 - _CAPACITY_PROBE, 1 + _CAPACITY_PROBE)
        )
        return (smaller - larger) / (2 * _CAPACITY_PROBE)

    def _from_residuals(self) -> Floats:
        """Takes the residuals as a first-order autoregression whose size varies along the test."""
        residuals_V = self._solution.residuals_V
        window = max(_SHORTEST_SCATTER_WINDOW, round(3 * correlation_length(residuals_V)))
        variance = np.maximum(uniform_filter1d(residuals_V**2, window), 1e-24)
        length = correlation_length(residuals_V / np.sqrt(variance))
        # Fitting has absorbed a share of the scatter: a parameter for each independent point.
        fitted = np.einsum("ij,ji->", self._solution.evaluation.jacobian, self._gain[:-1])
        variance /= max(1 - fitted * length / len(residuals_V), 0.25)
        rho = (length - 1) / (length + 1)
        weighted = self._gain * np.sqrt(variance)
        one_sided = lfilter([1.0], [1.0, -rho], weighted, axis=1) @ weighted.T
        covariance: Floats = one_sided + one_sided.T - weighted @ weighted.T
        return covariance

    def _from_instruments(self, recordings: Sequence[Recording]) -> tuple[Floats, list[bool]]:
        """The parameters' shift for one standard uncertainty of each shared error."""
        problem, points = self._problem, self._problem.points
        voltage_V = np.nan_to_num(points.voltage_V)
        errors: dict[str, Floats] = {}  # for each error, what it adds to voltage and to current
        rectangular: dict[str, bool] = {}
        for index, recording in enumerate(recordings):
            assert recording.accuracy is not None
            for channel, accuracy, readings, rows in (
                (0, recording.accuracy.voltage, voltage_V, problem.measured),
                (1, recording.accuracy.charge_current, points.current_A, points.current_A > 0),
                (1, recording.accuracy.discharge_current, points.current_A, points.current_A < 0),
            ):
                for term in shared_terms(accuracy, with_rounding=channel == 1):
                    error = errors.setdefault(term.label, np.zeros((2, len(voltage_V))))
                    size = term.standard_uncertainty * (readings if term.kind == "gain" else 1.0)
                    error[channel] += size * (rows & (points.recording == index))
                    rectangular[term.label] = term.distribution == "rectangular"
        changes_V = [self._residual_change(*error) for error in errors.values()]
        shifts = self._gain @ np.reshape(changes_V, (-1, len(problem.voltage_V))).T
        return shifts, list(rectangular.values())

    def _residual_change(self, voltage_error_V: Floats, current_error_A: Floats) -> Floats:
        problem = self._problem
        change_V = problem.weight * voltage_error_V[problem.measured]
        if size_A := float(np.abs(current_error_A).max()):
            # A probe as large as the capacity's sees the tables' corners alike, so both cancel.
            probe = _CAPACITY_PROBE * float(np.abs(problem.points.current_A).max()) / size_A
            lower, higher = (
                self._predict(problem.points.current_A + sign * probe * current_error_A)
                for sign in (-1, 1)
            )
            change_V = change_V + (lower - higher) / (2 * probe)
        return change_V
