"""Measures impedance: a square wave on the load, at one frequency after another.

Slow waves are made of set-points and read from the rows. Fast ones come from the load's own
generator and are read from the DAQ's samples.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from drivers.bench.bench import Bench
from drivers.sampler import Rows
from drivers.specs.daq_spec import SAMPLE_NOISE_V
from sequences.engine.control.acquisition import Acquisition
from sequences.engine.control.current_control import CurrentController
from sequences.engine.control.demodulation import ImpedancePoint, actual_frequency_Hz, demodulate
from sequences.engine.control.resistance_estimate import ResistanceEstimate
from sequences.language.steps import Step
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.eis_limits import (
    GENERATOR_MIN_HZ,
    GENERATOR_RECORD_S,
    half_periods,
    max_frequency_Hz,
)
from sequences.runfile.layout import Columns
from sequences.safety.interlocks import Tripped

_DEEPEST_TROUGH_V = 0.1
_TRIAL_PULSE_S = 0.6


class EisSweep:
    """Excites the cell at each frequency of a sweep step, and measures its impedance."""

    def __init__(
        self,
        bench: Bench,
        limits: OperatingLimits,
        acquisition: Acquisition,
        controller: CurrentController,
        resistance: ResistanceEstimate,
        hold: Callable[[float, float], bool],
    ) -> None:
        """`hold(current_A, until_s)` holds a signed current; it returns False if the step ends."""
        self._bench = bench
        self._limits = limits
        self._acquisition = acquisition
        self._controller = controller
        self._resistance = resistance
        self._hold = hold

    def measure_points(self, step: Step) -> Iterator[ImpedancePoint]:
        """Measures from the highest frequency down, so that the bias has settled for the lowest."""
        low_A, high_A = -self._limits.sweep_base_A, -step.level
        for frequency_Hz in step.frequencies_Hz:
            if frequency_Hz > max_frequency_Hz(self._bench.spec)[0] * (1 + 1e-9):
                continue
            self._require_headroom(step)
            is_fast = (
                self._bench.spec.sources[1].profile.can_modulate
                and frequency_Hz >= GENERATOR_MIN_HZ
            )
            point = (self._measure_with_generator if is_fast else self._measure_with_setpoints)(
                low_A, high_A, frequency_Hz
            )
            if point is None:
                return
            yield point

    def columns(self, point: ImpedancePoint, step_number: int, soc: float | None) -> Columns:
        """Returns one row of the run's `spectra` table."""
        accuracy, degC = self._bench.spec.accuracy, self._acquisition.last.last_temperature_degC
        terms = (*accuracy.voltage.terms, *accuracy.discharge_current.terms)
        gain = math.hypot(*(term.standard_uncertainty for term in terms if term.kind == "gain"))
        values = {
            "time_s": self._acquisition.time_s,
            "frequency_Hz": point.frequency_Hz,
            "real_ohm": point.impedance_ohm.real,
            "imaginary_ohm": point.impedance_ohm.imag,
            "u_noise_ohm": point.noise_ohm,
            "u_gain": gain,
            "bias_A": point.bias_A,
            "soc": math.nan if soc is None else soc,
            "temperature_degC": math.nan if degC is None else degC,
        }
        columns: Columns = {f"spectra/{name}": np.array([value]) for name, value in values.items()}
        return columns | {"spectra/step": np.array([step_number], np.int32)}

    def _require_headroom(self, step: Step) -> None:
        """Raises `Tripped` if the wave would pull the cell well below its window.

        A wave cannot start softly, and the rows are means that hide a fast wave's troughs.
        """
        cell, more_A = self._limits.cell, step.level + self._controller.setpoint_A
        from_V, ohm = self._acquisition.voltage_V, self._resistance.discharge_ohm(cell)
        lowest_V = cell.voltage_min_V - max(_DEEPEST_TROUGH_V, cell.voltage_margin_V)
        safe_A, base_A = (from_V - cell.voltage_min_V) / ohm / 2, self._limits.sweep_base_A
        needs_trial = from_V - more_A * ohm < lowest_V
        while needs_trial and not self._resistance.measured and safe_A > base_A:
            # The resistance is a cautious guess, so a pulse that is safe by it measures it first.
            self._hold(-min(safe_A, step.level), self._acquisition.time_s + _TRIAL_PULSE_S)
            drop_V = from_V - self._acquisition.voltage_V
            self._hold(-base_A, self._acquisition.time_s + _TRIAL_PULSE_S)
            # If it was too small to tell, and took little of the room, twice as much is safe too.
            needs_trial = safe_A < step.level and 4 * drop_V < from_V - cell.voltage_min_V
            safe_A *= 2
        trough_V = from_V - more_A * self._resistance.discharge_ohm(cell)
        if trough_V < lowest_V:
            raise Tripped(
                f"'{step.text}' could pull the cell down to {trough_V:.2f} V, below its "
                f"voltage_min_V of {cell.voltage_min_V:g} V. Sweep at less current or a higher SOC."
            )

    def _measure_with_generator(
        self, low_A: float, high_A: float, frequency_Hz: float
    ) -> ImpedancePoint | None:
        """Measures with the load's own generator. Returns None if the step has ended."""
        acquisition, shunt = self._acquisition, self._bench.spec.shunt
        assert shunt
        if not self._hold(low_A, acquisition.time_s):
            return None
        with self._controller.modulate_load(high_A, frequency_Hz):
            acquisition.take_until(
                acquisition.time_s + GENERATOR_RECORD_S + 2 * self._bench.sampler.row_s
            )
            raw = acquisition.raw(acquisition.time_s - GENERATOR_RECORD_S, acquisition.time_s)
        assert raw and raw.current_A is not None
        frequency_Hz = actual_frequency_Hz(raw.current_A, raw.rate_Hz, frequency_Hz)
        time_s = np.arange(len(raw.voltage_V)) / raw.rate_Hz
        noises = (SAMPLE_NOISE_V, SAMPLE_NOISE_V / shunt.resistance_ohm)
        point = demodulate(time_s, raw.voltage_V, raw.current_A, frequency_Hz, *noises)
        self._controller.checks.supervisor.judge_wave(
            abs(point.impedance_ohm), low_A - high_A, acquisition.voltage_V
        )
        return point

    def _measure_with_setpoints(
        self, low_A: float, high_A: float, frequency_Hz: float
    ) -> ImpedancePoint | None:
        """Measures with a square wave made of set-points. Returns None if the step has ended.

        The first level lasts a quarter period, which puts the cell's slow polarization straight
        into its periodic steady state.
        """
        acquisition, start_s, count = (
            self._acquisition,
            self._acquisition.time_s,
            half_periods(frequency_Hz),
        )
        with acquisition.capture_rows() as parts:
            for number in range(count + 1):
                end_s = start_s + min(number + 0.5, count) / (2 * frequency_Hz)
                if not self._hold(high_A if number % 2 else low_A, end_s):
                    return None
        rows, accuracy = Rows.join(parts), self._bench.spec.accuracy
        noises = (accuracy.voltage.size("noise"), accuracy.discharge_current.size("noise"))
        return demodulate(rows.time_s, rows.voltage_V, rows.current_A, frequency_Hz, *noises)
