"""The electrical behaviour of a simulated multimeter, independent of its commands."""

from dataclasses import dataclass

import numpy as np

from drivers.accuracy import Accuracy
from drivers.sampler import Floats
from drivers.specs.calibration import Calibration
from sim_instruments.electronics.drawn_error import DrawnError
from sim_instruments.electronics.voltage_input import VoltageInput
from sim_instruments.link_faults import OVERLOAD, displayed
from sim_instruments.wiring import Wiring

COMMAND_TIME_S = 0.05  # assumed; it includes a reading that takes no longer
LOW_INPUT_OHM, _HIGH_INPUT_OHM = 1e7, 1e10
_OVERRANGE = 1.2  # a range reads up to this many times its nominal value


@dataclass(frozen=True)
class ReadingRate:
    """A reading's duration, and its noise and step as shares of the range."""

    duration_s: float
    noise: float
    step: float = 0.0


class VoltmeterCore:
    """The input of a multimeter that is wired straight to the cell's terminals."""

    def __init__(
        self,
        ranges: dict[float, Accuracy],
        rate: ReadingRate,
        wiring: Wiring,
        rng: np.random.Generator,
    ) -> None:
        self._wiring = wiring
        self._rng = rng
        self._errors = {range_V: DrawnError(accuracy, rng) for range_V, accuracy in ranges.items()}
        self._input = VoltageInput(wiring)
        self.rate = rate
        self.reset()

    def reset(self) -> None:
        """Restores the factory settings of range, input resistance and null."""
        self.fixed_range_V: float | None = None
        """None selects the range automatically."""
        self.high_impedance_up_to_V = 0.0
        """The highest range on which the input has over 10 GOhm and not 10 MOhm."""
        self.null_V = 0.0
        """What the Null or REL key subtracts from each reading."""

    @property
    def range_V(self) -> float:
        return self.fixed_range_V or self.range_for(abs(self._wiring.cell_V()) / _OVERRANGE)

    @property
    def input_ohm(self) -> float:
        return _HIGH_INPUT_OHM if self.range_V <= self.high_impedance_up_to_V else LOW_INPUT_OHM

    def range_for(self, voltage_V: float) -> float:
        return min((x for x in self._errors if x >= voltage_V), default=max(self._errors))

    def apply_calibration(self, calibration: Calibration, rng: np.random.Generator) -> None:
        for error in self._errors.values():
            error.apply_calibration(calibration, rng)

    def readings(self, times_s: Floats, cell_V: Floats) -> Floats:
        """Returns what the meter shows for the cell's true voltages, under the faults in force."""
        range_V = self.range_V
        # At 10 GOhm the leads' capacitance holds the last voltage. At 10 MOhm it is soon gone.
        holds_charge = range_V <= self.high_impedance_up_to_V
        cell_V = self._input.sensed_V(times_s, cell_V, holds_charge=holds_charge)
        error, noise_V = self._errors[range_V], self.rate.noise * range_V
        shown_V: Floats = cell_V * error.gain + error.offset - self.null_V
        shown_V += noise_V * self._rng.standard_normal(len(shown_V))
        if step_V := self.rate.step * range_V:
            shown_V = np.round(shown_V / step_V) * step_V
        self._input.freeze(times_s, shown_V)
        return np.where(np.abs(cell_V) > _OVERRANGE * range_V, OVERLOAD, shown_V)

    def measure_voltage(self) -> float:
        wiring = self._wiring
        wiring.clock.sleep(self.rate.duration_s - COMMAND_TIME_S)
        shown_V = self.readings(np.array([wiring.clock.now_s()]), np.array([wiring.cell_V()]))
        return displayed(wiring, "voltmeter", "voltage", float(shown_V[0]))
