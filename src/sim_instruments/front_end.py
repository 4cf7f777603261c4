"""The volts that the DAQ reads on each of its inputs."""

import numpy as np

from drivers.daq import (
    FULL_SCALE_V,
    GAIN_ERROR,
    OFFSET_ERROR_V,
    SAMPLE_NOISE_V,
    DaqSpec,
    TemperatureSpec,
)
from drivers.sampler import Floats
from sim_instruments.wiring import Wiring

_STEP_V = 2 * FULL_SCALE_V / 2**16
_FLOATING_DRIFT_V_PER_S = -0.001
_OPEN_DEGC = 1372.0


def _divider_V(sensor: TemperatureSpec, degC: Floats) -> Floats:
    ohm = sensor.r25_ohm * np.exp(sensor.beta_K * (1 / (degC + 273.15) - 1 / 298.15))
    return sensor.excitation_V * ohm / (ohm + sensor.series_ohm)


class FrontEnd:
    def __init__(self, spec: DaqSpec, wiring: Wiring, rng: np.random.Generator) -> None:
        self.spec = spec
        self._wiring = wiring
        self._rng = rng
        # Drawn for every input, so that a seed means the same voltage error on any bench.
        count = len(spec.channels)
        self._gains = 1 + GAIN_ERROR * rng.uniform(-1, 1, (3, 1))[:count]
        self._offsets_V = OFFSET_ERROR_V * rng.uniform(-1, 1, (3, 1))[:count]
        self._shunt_error, self._sensor_error = rng.uniform(-1, 1, 2)
        self._drift = rng.uniform(-1, 1)
        self._stuck_V: float | None = None

    def row_volts(self, times_s: Floats, truth: Floats) -> Floats:
        """`truth` is the circuit's voltage, current, SOC and temperature at those times."""
        return self._spoil(times_s, self._noisy(self._ideal(times_s, truth), self.spec.row_noise_V))

    def sample_volts(self, times_s: Floats) -> Floats:
        volts = self._ideal(times_s, self._wiring.circuit.sample(times_s))
        return self._spoil(
            times_s, np.round(self._noisy(volts, SAMPLE_NOISE_V) / _STEP_V) * _STEP_V
        )

    def _ideal(self, times_s: Floats, truth: Floats) -> Floats:
        spec, faults = self.spec, self._wiring.faults
        cell_V, current_A, _, degC = truth
        if (since := faults.get("loose-sense-lead")) is not None:
            floating_V = self._stuck(cell_V) + _FLOATING_DRIFT_V_PER_S * (times_s - since)
            cell_V = np.where(times_s >= since, floating_V, cell_V)
        for fault, factor in (("reversed-cell", -1.0), ("missing-cell", 0.0)):
            if fault in faults:
                cell_V = np.where(times_s >= faults[fault], factor * cell_V, cell_V)
        inputs = [cell_V]
        if spec.shunt:
            error = 1 + self._shunt_error * spec.shunt.tolerance_percent / 100
            polarity = -1 if "reversed-shunt" in faults else 1
            shunt_V = current_A * (spec.shunt.volts_per_A * error * polarity)
            if spec.shunt.zero_drift_V:  # only under current, since in a rest it is zeroed away
                shunt_V += self._drift * spec.shunt.zero_drift_V * (current_A != 0)
            inputs.append(shunt_V)
        if sensor := spec.temperature:
            if "detached-temperature-sensor" in faults:
                degC = np.full_like(degC, self._wiring.room_degC)
            sensed = degC + self._sensor_error * sensor.accuracy_K
            is_divider = sensor.kind == "thermistor"
            if "open-temperature-sensor" in faults:
                inputs.append(np.full_like(degC, sensor.excitation_V if is_divider else _OPEN_DEGC))
            else:
                inputs.append(_divider_V(sensor, sensed) if is_divider else sensed)
        return np.array(inputs)

    def _noisy(self, volts: Floats, noise_V: float) -> Floats:
        noise = self._rng.standard_normal(volts.shape, dtype=np.float32)
        return volts * self._gains + self._offsets_V + noise_V * noise

    def _spoil(self, times_s: Floats, volts: Floats) -> Floats:
        faults = self._wiring.faults
        if "frozen-reading" in faults:
            volts[0, times_s >= faults["frozen-reading"]] = self._stuck(volts[0])
        if "nan-reading" in faults:
            volts[:, times_s >= faults["nan-reading"]] = np.nan
        return volts

    def _stuck(self, volts: Floats) -> float:
        if self._stuck_V is None:
            self._stuck_V = float(volts[0])
        return self._stuck_V
