"""The frequencies at which a bench can measure impedance, and how long a sweep takes."""

import math

from drivers.specs.bench_spec import BenchSpec
from sequences.language.steps import EndCondition, Step

SWEEP_COMPLETE = EndCondition("sweep", 1.0, True, "its last frequency")

_MIN_PERIODS = 3
_SHORTEST_STEPPED_S = 10.0
GENERATOR_MIN_HZ = 1.0
GENERATOR_RECORD_S = 3.0  # the samplers buffer little more than this
_SAMPLES_PER_PERIOD = 10
_EXCHANGES_PER_LEVEL = 7


def max_frequency_Hz(bench: BenchSpec) -> tuple[float, str]:
    """Returns the highest frequency that a bench with a shunt can measure, and what limits it."""
    assert bench.daq
    load = bench.sources[1].profile
    if load.can_modulate:
        return bench.daq.sample_rate_Hz / _SAMPLES_PER_PERIOD, "a tenth of the sample rate"
    highest = 1 / (2 * _EXCHANGES_PER_LEVEL * load.command_time_s)
    return min(highest, GENERATOR_MIN_HZ), f"how fast the {load.name} can be stepped"


def sweep_duration_s(step: Step) -> float:
    """Estimates how long a sweep takes over all its frequencies."""
    return sum(
        GENERATOR_RECORD_S + 0.5
        if frequency_Hz >= GENERATOR_MIN_HZ
        else half_periods(frequency_Hz) / 2 / frequency_Hz
        for frequency_Hz in step.frequencies_Hz
    )


def half_periods(frequency_Hz: float) -> int:
    """Returns the length of a wave made of set-points, in half periods.

    The wave starts and ends with a quarter period, and those two count as one half period.
    """
    return 2 * max(_MIN_PERIODS, math.ceil(_SHORTEST_STEPPED_S * frequency_Hz))
