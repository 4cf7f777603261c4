"""The temperature that a model is fitted or simulated at."""

import numpy as np

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from drivers.errors import InputError

PLAUSIBLE_DEGC = (-100.0, 200.0)
"""Readings beyond this range come from a sensor that is missing or broken."""


def check_temperature(degC: float) -> float:
    """Returns the temperature, or raises an InputError if it is outside -100 to 200 degC."""
    if not PLAUSIBLE_DEGC[0] <= degC <= PLAUSIBLE_DEGC[1]:
        raise InputError(
            f"{degC:g} is not a plausible temperature for a cell. Give it in degC, as in 25."
        )
    return float(degC)


def row_temperatures(recording: Recording, given_degC: float | None = None) -> Floats | None:
    """Returns each row's temperature in degC: `given_degC`, or else the file's.

    Missing and implausible readings are interpolated. Returns None if no temperature is known.
    """
    if given_degC is not None:
        return np.full(len(recording.data), check_temperature(given_degC))
    if "temperature_degC" not in recording.data:
        return None
    degC = recording.column("temperature_degC")
    known = (degC >= PLAUSIBLE_DEGC[0]) & (degC <= PLAUSIBLE_DEGC[1])
    if known.all():
        return degC
    rows = np.arange(len(degC))
    return np.interp(rows, rows[known], degC[known]) if known.any() else None


def is_surface_temperature(degC: Floats | None) -> bool:
    """Tells a sensor's readings, which vary, from one stated temperature of the surroundings."""
    return degC is not None and len(degC) > 0 and bool(np.ptp(degC) > 0)
