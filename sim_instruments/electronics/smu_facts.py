"""What the simulators take as true of each source-measure unit, with the source of each figure.

Nothing here is read from a driver's profile. SPEC is the maker's specification, UM the 2400 Series
User's Manual and RM the 2461 Reference Manual, whose commands the 2450 and the 2460 share.
"""

from dataclasses import dataclass
from typing import NamedTuple

from drivers.accuracy import Accuracy, datasheet

OVERRANGE = 1.05
"""A range sources and measures up to this many times its nominal value."""


class RangeFacts(NamedTuple):
    """One range of voltage or current: the limits of error as a source and as a meter."""

    nominal: float
    source_percent: float
    source_offset: float
    measure_percent: float
    measure_offset: float
    noise: float


@dataclass(frozen=True)
class SmuFacts:
    """The ranges, errors, boundaries and timing of one model."""

    voltage_ranges: tuple[RangeFacts, ...]
    current_ranges: tuple[RangeFacts, ...]
    measure_step: float
    """The resolution of a reading, as a share of its range."""
    limit_percent: float
    limit_percent_of_range: float
    """What a current limit may be off by, on top of the current source's error."""
    least_limit_share: float
    """The least current limit, as a share of a fixed range."""
    least_limit_A: float
    off_limit_share: float
    """In the default off state it is a 0 V source, limited to this share of its range."""
    default_voltage_limit_V: float
    reading_time_s: float
    command_time_s: float = 0.01  # assumed
    sink_A: tuple[float, float] | None = None
    """The most that it sinks without a break at 0 V and at 20 V, if less than it sources."""
    sinks_coarsely: bool = False

    def meter(self, each: RangeFacts) -> Accuracy:
        gain, step = each.measure_percent / 100, self.measure_step * each.nominal
        return datasheet(
            "unit", "", gain=gain, offset=each.measure_offset, noise=each.noise, step=step
        )

    def source(self, each: RangeFacts) -> Accuracy:
        step = each.nominal * (2.5e-5 if each in self.voltage_ranges else 5e-5)
        return datasheet(
            "unit", "", gain=each.source_percent / 100, offset=each.source_offset, step=step
        )

    def limit(self, each: RangeFacts, *, sinks: bool) -> Accuracy:
        percent, offset_A = each.source_percent, each.source_offset
        if sinks and self.sinks_coarsely:  # SPEC has a footnote for sinking; its sizes are assumed
            percent, offset_A = (1.5, 8 * offset_A) if each.nominal >= 1 else (0.15, 4 * offset_A)
        offset_A += self.limit_percent_of_range / 100 * each.nominal
        return datasheet("unit", "", gain=(percent + self.limit_percent) / 100, offset=offset_A)


def _ranges(*rows: tuple[float, float, float, float, float, float]) -> tuple[RangeFacts, ...]:
    return tuple(RangeFacts(*row) for row in rows)


SMUS = {
    "2400": SmuFacts(  # SPEC-2400 Rev. H. The noise is assumed to be one step of the display.
        voltage_ranges=_ranges(
            (0.2, 0.02, 600e-6, 0.012, 300e-6, 1e-6),
            (2.0, 0.02, 600e-6, 0.012, 300e-6, 10e-6),
            (20.0, 0.02, 2.4e-3, 0.015, 1.5e-3, 100e-6),
            (200.0, 0.02, 24e-3, 0.015, 10e-3, 1e-3),
        ),
        current_ranges=_ranges(
            (1e-6, 0.035, 600e-12, 0.029, 300e-12, 10e-12),
            (1e-5, 0.033, 2e-9, 0.027, 700e-12, 100e-12),
            (1e-4, 0.031, 20e-9, 0.025, 6e-9, 1e-9),
            (1e-3, 0.034, 200e-9, 0.027, 60e-9, 10e-9),
            (1e-2, 0.045, 2e-6, 0.035, 600e-9, 100e-9),
            (1e-1, 0.066, 20e-6, 0.055, 6e-6, 1e-6),
            (1.0, 0.27, 900e-6, 0.22, 570e-6, 10e-6),
        ),
        measure_step=5e-6,
        limit_percent=0.02,  # assumed, as is the share of the range
        limit_percent_of_range=0.3,
        least_limit_share=0.001,  # UM 18-68
        least_limit_A=1e-9,
        off_limit_share=0.005,  # UM 13-9
        default_voltage_limit_V=21.0,
        reading_time_s=0.1,  # assumed
        sink_A=(1.0, 0.6),  # UM 6-10
        sinks_coarsely=True,
    ),
    "2450": SmuFacts(  # SPEC-2450 Rev. A, without the two ranges that need the rear terminals
        voltage_ranges=_ranges(
            (0.02, 0.1, 200e-6, 0.1, 150e-6, 1e-6),
            (0.2, 0.015, 200e-6, 0.012, 200e-6, 1e-6),
            (2.0, 0.02, 300e-6, 0.012, 300e-6, 10e-6),
            (20.0, 0.015, 2.4e-3, 0.015, 1e-3, 100e-6),
            (200.0, 0.015, 24e-3, 0.015, 10e-3, 1e-3),
        ),
        current_ranges=_ranges(
            (1e-6, 0.025, 400e-12, 0.025, 300e-12, 5e-12),
            (1e-5, 0.025, 1.5e-9, 0.025, 700e-12, 40e-12),
            (1e-4, 0.02, 15e-9, 0.02, 6e-9, 400e-12),
            (1e-3, 0.02, 150e-9, 0.02, 60e-9, 5e-9),
            (1e-2, 0.02, 1.5e-6, 0.02, 600e-9, 40e-9),
            (1e-1, 0.025, 15e-6, 0.025, 6e-6, 100e-9),
            (1.0, 0.067, 900e-6, 0.03, 500e-6, 3e-6),
        ),
        measure_step=1e-6,
        limit_percent=0.32,  # SPEC, page 3
        limit_percent_of_range=0.0,
        least_limit_share=0.1,  # SPEC, page 3; the manual allows less
        least_limit_A=1e-9,
        off_limit_share=0.1,  # RM 2-97
        default_voltage_limit_V=21.0,
        reading_time_s=0.083,  # as on the 2460
        sinks_coarsely=True,
    ),
    "2460": SmuFacts(  # The ranges are those of RM 6-97. All errors are assumed.
        voltage_ranges=_ranges(
            (0.2, 0.015, 200e-6, 0.012, 200e-6, 1e-6),
            (2.0, 0.015, 300e-6, 0.012, 300e-6, 10e-6),
            (7.0, 0.015, 2.4e-3, 0.015, 1e-3, 100e-6),
            (10.0, 0.015, 2.4e-3, 0.015, 1e-3, 100e-6),
            (20.0, 0.015, 2.4e-3, 0.015, 1e-3, 100e-6),
            (100.0, 0.015, 15e-3, 0.015, 5e-3, 1e-3),
        ),
        current_ranges=_ranges(
            (1e-6, 0.025, 1e-9, 0.025, 700e-12, 40e-12),
            (1e-5, 0.025, 1.5e-9, 0.025, 1e-9, 40e-12),
            (1e-4, 0.02, 15e-9, 0.02, 10e-9, 100e-12),
            (1e-3, 0.02, 150e-9, 0.02, 100e-9, 1e-9),
            (1e-2, 0.02, 1.5e-6, 0.02, 1e-6, 10e-9),
            (1e-1, 0.02, 15e-6, 0.02, 10e-6, 100e-9),
            (1.0, 0.05, 750e-6, 0.05, 500e-6, 5e-6),
            (4.0, 0.1, 3e-3, 0.1, 2.5e-3, 25e-6),
            (5.0, 0.1, 3e-3, 0.1, 2.5e-3, 25e-6),
            (7.0, 0.15, 6e-3, 0.15, 5e-3, 125e-6),
        ),
        measure_step=1e-6,
        limit_percent=0.02,
        limit_percent_of_range=0.3,
        least_limit_share=0.1,
        least_limit_A=1e-6,  # RM 6-94
        off_limit_share=0.1,  # RM 2-97
        default_voltage_limit_V=7.35,  # RM 6-94
        reading_time_s=0.083,  # measured on one unit at 50 Hz, in ophyd-electrochemistry's notes
    ),
}
