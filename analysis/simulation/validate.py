"""Measures the error of a model's predicted voltage against a recording."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.data.display import Displayable
from analysis.models.load import ModelSource
from analysis.readers import Source, read
from analysis.simulation.charger import with_model_charge_current
from analysis.simulation.model_error import prediction_half_width_V
from analysis.simulation.range_notices import extrapolation_notices
from analysis.simulation.result import Simulation
from analysis.simulation.simulate import load_cell_or_pack, simulate, simulate_file

_HISTOGRAM_BINS = 40
_NOT_IN_JSON = ("errors_V", "simulation", "_band_V")


@dataclass(frozen=True, eq=False)
class Validation(Displayable):
    """The error of a prediction, as `validate` returns it. Every row has the same weight.

    Attributes:
        rmse_V: The root-mean-square error in V.
        mean_absolute_error_V: The mean absolute error in V.
        mean_error_V: The mean signed error (the bias) in V.
        max_error_V: The largest absolute error in V.
        max_relative_error_percent: The largest ratio of a row's absolute error to its measured
            voltage. None unless every measured voltage is positive.
        max_error_of_peak_percent: The largest absolute error divided by the largest measured
            voltage. None unless every measured voltage is positive.
        r_squared: The coefficient of determination. None if the measured voltage is constant.
        within_band_percent: The share of the rows that lie within the 95 % prediction interval of
            `simulate --band`. None for a model that was not fitted.
        median_U_prediction_V: That interval's half-width in the median row, or None.
        current_rmse_A: With `hold`, the root-mean-square error of the current in A. Otherwise None.
        errors_V: The predicted minus the measured voltage in each row, in V.
        simulation: The prediction that was compared.
        relative_errors_percent: Each row's error over its measured voltage. None unless every
            measured voltage is positive.
        notices: The simulation's notices for the user.
    """

    rmse_V: float
    mean_absolute_error_V: float
    mean_error_V: float
    max_error_V: float
    max_relative_error_percent: float | None
    max_error_of_peak_percent: float | None
    r_squared: float | None
    errors_V: Floats = field(repr=False)
    simulation: Simulation = field(repr=False)
    within_band_percent: float | None = None
    median_U_prediction_V: float | None = None
    current_rmse_A: float | None = None
    _band_V: Floats | None = field(default=None, repr=False)
    """The half-width of the prediction interval in each row, for plots."""

    @property
    def relative_errors_percent(self) -> Floats | None:
        measured_V = self.simulation.recording.column("voltage_V")
        return 100 * self.errors_V / measured_V if measured_V.min() > 0 else None

    @property
    def notices(self) -> tuple[str, ...]:
        return self.simulation.notices

    def to_dict(self) -> dict[str, Any]:
        """Returns the error measures and histograms of the errors, for JSON."""
        context, relative = self.simulation.to_dict(), self.relative_errors_percent
        return (
            {key: context[key] for key in ("model", "file", "rows")}
            | {key: context[key] for key in ("initial_soc", "initial_soc_from")}
            | {k: v for k, v in vars(self).items() if k not in _NOT_IN_JSON}
            | {"histogram": _histogram(self.errors_V, "V")}
            | {"relative_histogram": None if relative is None else _histogram(relative, "percent")}
            | {"notices": context["notices"]}
        )


def _histogram(errors: Floats, unit: str) -> dict[str, Any]:
    counts, edges = np.histogram(errors, _HISTOGRAM_BINS)
    return {f"edges_{unit}": edges.tolist(), "counts": counts.tolist()}


def validate(
    model: ModelSource,
    source: Source,
    *,
    soc: float | None = None,
    temperature_degC: float | None = None,
    pack: str | None = None,
    hold: bool = False,
) -> Validation:
    """Predicts a recording's voltage from its current, and compares it with the measured one.

    Args:
        model: A `Model`, or the path of a model file.
        source: A `Recording` or the path of one, with a measured voltage.
        soc: The initial SOC, from 0 to 1. The default is the run's own, or is inferred from the
            first voltage. A full charge in the recording can correct even a given value.
        temperature_degC: The cell's temperature in degC, for a model with tables over temperature.
            The default is the file's.
        pack: A layout such as "14S4P", to which the model is scaled.
        hold: Whether to replay each CC/CV charge as a charger would: the model gets the constant
            current until it reaches the held voltage itself, and then that voltage.

    Returns:
        A `Validation`, with the error measures and the simulation.

    Raises:
        InputError: An input is invalid, the recording has no voltage, the initial SOC cannot be
            found, or `hold` is set and there is no CC/CV charge that the model can follow.
    """
    recording = read(source)
    measured_V = recording.column("voltage_V")
    simulation, degC = simulate_file(
        load_cell_or_pack(model, pack), recording, soc, None, temperature_degC, correct_soc=True
    )
    current_rmse_A = None
    if hold:
        measured_A = simulation.recording.column("current_A")
        simulation = _with_held_charges(simulation, degC, temperature_degC)
        current_rmse_A = rms(simulation.recording.column("current_A") - measured_A)
    voltage_V, socs = (simulation.data[name].to_numpy() for name in ("voltage_V", "soc"))
    errors_V = voltage_V - measured_V
    band_V = prediction_half_width_V(simulation.model, simulation.recording, voltage_V, socs, degC)
    sizes_V, mean_square = np.abs(errors_V), float(np.mean(errors_V**2))
    largest_V, positive = float(sizes_V.max()), bool(measured_V.min() > 0)
    return Validation(
        rmse_V=mean_square**0.5,
        mean_absolute_error_V=float(sizes_V.mean()),
        mean_error_V=float(errors_V.mean()),
        max_error_V=largest_V,
        max_relative_error_percent=100 * float(np.max(sizes_V / measured_V)) if positive else None,
        max_error_of_peak_percent=100 * largest_V / float(measured_V.max()) if positive else None,
        r_squared=1 - mean_square / float(measured_V.var()) if np.ptp(measured_V) else None,
        errors_V=errors_V,
        simulation=simulation,
        within_band_percent=None if band_V is None else 100 * float(np.mean(sizes_V <= band_V)),
        median_U_prediction_V=None if band_V is None else float(np.median(band_V)),
        current_rmse_A=current_rmse_A,
        _band_V=band_V,
    )


def _with_held_charges(
    driven: Simulation, degC: Floats | None, given_degC: float | None
) -> Simulation:
    """Simulates again from the same start, with each CC/CV charge driven as by its charger."""
    model, soc = driven.model, driven.initial_soc
    recording = with_model_charge_current(model, driven.recording, soc, degC)
    held = simulate(model, recording, soc=soc, temperature_degC=given_degC)
    outdated = extrapolation_notices(model, driven.data, degC)
    kept = [each for each in driven.notices if each not in outdated]
    notices = tuple(dict.fromkeys([*kept, *held.notices]))
    return replace(held, initial_soc_from=driven.initial_soc_from, notices=notices)
