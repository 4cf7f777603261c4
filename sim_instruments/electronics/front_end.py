"""The simulated analog front end: the voltage that the DAQ reads on each of its inputs."""

import math

import numpy as np

from drivers.sampler import Floats
from drivers.specs.daq_spec import (
    FULL_SCALE_V,
    GAIN_ERROR,
    KELVIN,
    OFFSET_ERROR_V,
    SAMPLE_NOISE_V,
    DaqSpec,
    TemperatureSpec,
)
from drivers.specs.metrology import Metrology
from sim_instruments.electronics.drawn_error import drawn
from sim_instruments.electronics.voltage_input import VoltageInput
from sim_instruments.wiring import Wiring

_STEP_V = 2 * FULL_SCALE_V / 2**16
_OPEN_DEGC = 1372.0  # an open sensor reads as the top of the scale


def _divider_V(sensor: TemperatureSpec, degC: Floats) -> Floats:
    """Returns the voltage across a thermistor that follows the beta equation."""
    offset = math.log(sensor.series_ohm / sensor.r25_ohm) + sensor.beta_K / (25 + KELVIN)
    series_ratio: Floats = np.exp(offset - sensor.beta_K / (degC + KELVIN))
    return sensor.excitation_V / (1 + series_ratio)


class FrontEnd:
    """Turns the cell's true state into DAQ readings, with sensor errors, noise and faults."""

    def __init__(
        self, spec: DaqSpec, metrology: Metrology, wiring: Wiring, rng: np.random.Generator
    ) -> None:
        self.spec = spec
        self._wiring = wiring
        self._rng = rng
        self._drift_rng, certified_rng = rng.spawn(2)
        # Drawn for every part, so that a seed means the same errors on any bench.
        gains, offsets, (shunt, sensor, self._drift) = rng.uniform(-1, 1, (3, 3))
        found = metrology.calibration
        cell_input = found("voltage_channel")
        inputs = [
            (
                drawn(cell_input.gain, GAIN_ERROR * gains[0], certified_rng),
                drawn(cell_input.offset, OFFSET_ERROR_V * offsets[0], certified_rng),
            )
        ]
        if spec.shunt:
            gain = drawn(found("shunt_channel").gain, GAIN_ERROR * gains[1], certified_rng)
            inputs.append((gain, OFFSET_ERROR_V * offsets[1]))
            rated = shunt * spec.shunt.tolerance_percent / 100
            self._shunt_error = drawn(found("shunt").gain, rated, certified_rng)
        if spec.temperature:
            inputs.append((0.0, 0.0))  # the sensor's accuracy includes its channel's
            rated = sensor * spec.temperature.accuracy_K
            self._sensor_error_K = drawn(found("temperature").offset, rated, certified_rng)
        gain_errors, self._offsets_V = np.array(inputs).T[..., np.newaxis]
        self._gains = 1 + gain_errors
        self._cell_input = VoltageInput(wiring)

    def redraw_zero_drift(self) -> None:
        """Draws a new drift of the shunt's zero, as is needed after each zeroing."""
        self._drift = self._drift_rng.uniform(-1, 1)

    def row_volts(self, times_s: Floats, truth: Floats) -> Floats:
        """Returns each channel's row means from the true voltage, current, SOC and temperature."""
        return self._apply_daq_faults(
            times_s,
            self._add_channel_errors(self._input_signals(times_s, truth), self.spec.row_noise_V),
        )

    def sample_volts(self, times_s: Floats) -> Floats:
        """Returns each channel's individual samples, quantized by the 16-bit converter."""
        volts = self._input_signals(times_s, self._wiring.circuit.sample(times_s))
        return self._apply_daq_faults(
            times_s, np.round(self._add_channel_errors(volts, SAMPLE_NOISE_V) / _STEP_V) * _STEP_V
        )

    def _input_signals(self, times_s: Floats, truth: Floats) -> Floats:
        """Returns the signals at the DAQ's terminals, including sensor errors and wiring faults."""
        spec, faults = self.spec, self._wiring.faults
        cell_V, current_A, _, degC = truth
        inputs = [self._cell_input.sensed_V(times_s, cell_V)]
        if spec.shunt:
            error = 1 + self._shunt_error
            polarity = -1 if "reversed-shunt" in faults else 1
            shunt_V = current_A * (spec.shunt.volts_per_A * error * polarity)
            if spec.shunt.zero_drift_V:  # only under current, since in a rest it is zeroed away
                shunt_V[current_A != 0] += self._drift * spec.shunt.zero_drift_V
            inputs.append(shunt_V)
        if sensor := spec.temperature:
            if "detached-temperature-sensor" in faults:
                degC = np.full_like(degC, self._wiring.room_degC)
            sensed = degC + self._sensor_error_K
            is_divider = sensor.kind == "thermistor"
            if "open-temperature-sensor" in faults:
                inputs.append(np.full_like(degC, sensor.excitation_V if is_divider else _OPEN_DEGC))
            else:
                inputs.append(_divider_V(sensor, sensed) if is_divider else sensed)
        return np.array(inputs)

    def _add_channel_errors(self, volts: Floats, noise_V: float) -> Floats:
        noise = self._rng.standard_normal(volts.shape, dtype=np.float32)
        volts *= self._gains
        volts += self._offsets_V
        volts += noise_V * noise
        return volts

    def _apply_daq_faults(self, times_s: Floats, volts: Floats) -> Floats:
        faults = self._wiring.faults
        self._cell_input.freeze(times_s, volts[0])
        if "nan-reading" in faults:
            volts[:, times_s >= faults["nan-reading"]] = np.nan
        return volts
