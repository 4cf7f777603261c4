"""What is wired to the DAQ's inputs, and how their volts become amperes and degrees."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.accuracy import Accuracy, ErrorTerm, datasheet
from drivers.sampler import ROW_S, Floats, extremes
from drivers.schema import NonNegative, Positive, Schema

GAIN_ERROR = 0.0002
OFFSET_ERROR_V = 0.0015
SAMPLE_NOISE_V = 0.0022 / 3
FULL_SCALE_V = 10.4
ZEROING_S = 2.0
"""The shunt's zero is averaged over exactly this time, so that a run can state its noise."""
LARGEST_SHUNT_OFFSET_V = 0.01
"""A shunt channel that reads more than this before it is zeroed carries a current."""
SHUNT_CHANNEL = "NI 9215 shunt channel"
# The shunt voltage that still counts as no current. It is generous, as crossing it stops a run.
_IDLE_V = 0.0005
KELVIN = 273.15
_SENSOR_RANGE_DEGC = (-100.0, 400.0)

Channel = Annotated[str, Field(pattern=r"^[\w\-]+/ai\d+$", examples=["cDAQ1Mod1/ai0"])]


class ShuntSpec(Schema):
    """The `[daq.shunt]` table: the current shunt and the channel that reads it."""

    channel: Channel
    resistance_ohm: Positive
    tolerance_percent: NonNegative = 0.1
    zero_drift_V: NonNegative = 60e-6
    """How far the channel's zero may move during a step. The default allows the lab about 1 K."""
    current_max_A: Positive | None = None
    inverted: bool = False
    """True if it reads negative while the cell charges."""

    @property
    def volts_per_A(self) -> float:
        return -self.resistance_ohm if self.inverted else self.resistance_ohm

    @property
    def drift_A(self) -> float:
        """How far the zero may wander without meaning that a current flows."""
        return (_IDLE_V + self.zero_drift_V) / self.resistance_ohm


class TemperatureSpec(Schema):
    """An NTC thermistor as the lower leg of a divider, or a sensor on a module of its own."""

    channel: Channel
    kind: Literal["thermistor", "rtd", "thermocouple"] = "thermistor"
    thermocouple_type: Literal["J", "K", "N", "T", "E"] = "K"
    rtd_wires: Literal[3, 4] = 4
    """The number of wires by which the Pt100 is connected."""
    accuracy_K: Positive = 0.5
    """The combined accuracy of the sensor, its divider and its channel."""
    r25_ohm: Positive = 10_000.0
    beta_K: Positive = 3950.0
    series_ohm: Positive = 10_000.0
    excitation_V: Positive = 5.0

    def degrees(self, volts: Floats) -> Floats:
        """Converts readings to degC, with NaN for an open or shorted sensor.

        A thermistor follows the beta equation, 1/T = 1/T25 + ln(R/R25)/beta. An RTD or thermocouple
        module already reads in degC.
        """
        if self.kind != "thermistor":
            return np.where(
                (volts > _SENSOR_RANGE_DEGC[0]) & (volts < _SENSOR_RANGE_DEGC[1]), volts, np.nan
            )
        low_V, high_V = 0.005 * self.excitation_V, 0.99 * self.excitation_V
        least_V, most_V = extremes(volts)
        if not (low_V < least_V and most_V < high_V):
            volts = np.where((volts > low_V) & (volts < high_V), volts, np.nan)
        offset = math.log(self.series_ohm / self.r25_ohm) + self.beta_K / (25 + KELVIN)
        return self.beta_K / (np.log(volts / (self.excitation_V - volts)) + offset) - KELVIN


class DaqSpec(Schema):
    """The `[daq]` table: the analog input channels and their sample rate."""

    voltage_channel: Channel
    sample_rate_Hz: Annotated[float, Field(strict=True, ge=100, le=100_000)] = 10_000.0
    shunt: ShuntSpec | None = None
    temperature: TemperatureSpec | None = None

    @property
    def channels(self) -> list[str]:
        """The channels in the order of the DAQmx task: voltage, shunt, temperature."""
        return [self.voltage_channel, *(s.channel for s in (self.shunt, self.temperature) if s)]

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        if len({channel.lower() for channel in self.channels}) < len(self.channels):
            raise ValueError("the same channel is used twice; give each signal its own")
        return self

    @property
    def row_noise_V(self) -> float:
        """The rms noise of a row, which is the mean of many samples."""
        return SAMPLE_NOISE_V / math.sqrt(self.sample_rate_Hz * ROW_S)

    def voltage_accuracy(self) -> Accuracy:
        return datasheet(
            "NI 9215 voltage", "V", gain=GAIN_ERROR, offset=OFFSET_ERROR_V, noise=self.row_noise_V
        )

    def temperature_accuracy(self) -> Accuracy | None:
        if self.temperature is None:
            return None
        return datasheet("temperature sensor", "degC", offset=self.temperature.accuracy_K)

    def current_accuracy(self) -> Accuracy | None:
        """Returns the accuracy of the current measured by the shunt, or None without one."""
        if self.shunt is None:
            return None
        noise_A = self.row_noise_V / self.shunt.resistance_ohm
        channel = datasheet(SHUNT_CHANNEL, "A", gain=GAIN_ERROR, noise=noise_A)
        tolerance = ErrorTerm(
            label="shunt tolerance",
            kind="gain",
            distribution="rectangular",
            size=self.shunt.tolerance_percent / 100,
        )
        # Zeroing replaces the channel's offset with the noise of the zero itself.
        zero = ErrorTerm(
            label="shunt zeroing",
            kind="offset",
            distribution="normal",
            size=noise_A * math.sqrt(ROW_S / ZEROING_S),
            per_zeroing=True,
        )
        drift = ErrorTerm(
            label="shunt drift offset",
            kind="offset",
            distribution="rectangular",
            size=self.shunt.zero_drift_V / self.shunt.resistance_ohm,
            per_zeroing=True,
        )
        terms = (*channel.terms, tolerance, zero, drift)
        return Accuracy(source="shunt", unit="A", terms=tuple(term for term in terms if term.size))
