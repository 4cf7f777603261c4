"""The errors of one simulated instrument, drawn once from its specification."""

import numpy as np

from drivers.accuracy import Accuracy
from drivers.sampler import Floats
from drivers.specs.calibration import Calibration, Certified


def drawn(certified: Certified | None, otherwise: float, rng: np.random.Generator) -> float:
    """Draws an error that agrees with the certificate, or returns `otherwise` without one."""
    if certified is None:
        return otherwise
    unknown = rng.standard_t(certified.dof) if certified.dof else rng.standard_normal()
    return certified.error + certified.u * unknown + certified.drift * rng.uniform(-1, 1)


class DrawnError:
    """The gain error, offset, noise and resolution of one simulated reading or setting."""

    def __init__(self, accuracy: Accuracy, rng: np.random.Generator) -> None:
        self._rng = rng
        self.gain = 1 + accuracy.size("gain") * rng.uniform(-1, 1)
        self.offset = accuracy.size("offset") * rng.uniform(-1, 1)
        self.step = 2 * accuracy.size("resolution")
        self._noise = accuracy.size("noise")

    def apply_calibration(self, calibration: Calibration, rng: np.random.Generator) -> None:
        """Redraws the gain and the offset from the certificate, where it states them."""
        self.gain = 1 + drawn(calibration.gain, self.gain - 1, rng)
        self.offset = drawn(calibration.offset, self.offset, rng)

    def reading(self, true_value: float) -> float:
        """Returns what the instrument displays for a true value."""
        noise = self._noise * self._rng.standard_normal()
        return rounded(true_value * self.gain + self.offset + noise, self.step)

    def readings(self, true_values: Floats) -> Floats:
        """Returns what the instrument displays for each of many true values."""
        shown = true_values * self.gain + self.offset
        shown += self._noise * self._rng.standard_normal(len(shown))
        return np.round(shown / self.step) * self.step if self.step else shown

    def true_output(self, setting: float) -> float:
        """Returns the true output of the instrument at a setting."""
        return max(setting * self.gain + self.offset, 0.0)


def rounded(value: float, step: float) -> float:
    return round(value / step) * step if step else value
