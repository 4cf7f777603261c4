"""The base of the real and the simulated DAQ."""

import numpy as np

from drivers.sampler import Floats, RawSamples, Rows, Sampler
from drivers.specs.daq_spec import DaqSpec


class DaqSampler(Sampler):
    """A sampler that converts the voltages of the DAQ's channels to rows."""

    def __init__(self, spec: DaqSpec) -> None:
        self.spec = spec

    def _current(self, volts: Floats) -> Floats | None:
        if self.spec.shunt is None:
            return None
        current_A: Floats = volts[1] / self.spec.shunt.volts_per_A - self.current_zero_A
        return current_A

    def _rows(self, time_s: Floats, interval_s: Floats, volts: Floats) -> Rows:
        current_A = self._current(volts)
        return Rows(
            time_s,
            interval_s,
            volts[0],
            np.zeros(len(time_s)) if current_A is None else current_A,
            self.spec.temperature.degrees(volts[-1]) if self.spec.temperature else None,
        )

    def _raw(self, first_sample_s: float, rate_Hz: float, volts: Floats) -> RawSamples:
        return RawSamples(first_sample_s, rate_Hz, volts[0], self._current(volts))
