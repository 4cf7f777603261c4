"""What the simulators take as true of each real instrument, with the source of each figure.

Nothing here is read from a driver's profile, so a mistake in a profile shows up as a difference
between the driver and the simulated unit. The sources are listed in docs/instruments.md. A figure
that no source gives is marked as assumed.
"""

from dataclasses import dataclass, replace

from drivers.accuracy import Accuracy, datasheet
from drivers.specs.profile import Profile


def _within(percent: float, offset: float, step: float = 0.0, noise: float = 0.0) -> Accuracy:
    return datasheet("unit", "", gain=percent / 100, offset=offset, step=step, noise=noise)


_EXACT = _within(0.0, 0.0)


@dataclass(frozen=True)
class UnitFacts:
    """The limits, errors and timing of one output of a supply, or of a load."""

    voltage_max_V: float
    current_max_A: float
    power_max_W: float
    command_time_s: float
    current_setting: Accuracy
    current_readback: Accuracy
    voltage_readback: Accuracy
    voltage_setting: Accuracy = _EXACT
    protection_setting: Accuracy = _EXACT
    """The error of a supply's over-voltage trip level."""
    current_min_A: float = 0.0
    sink_current_A: float = 0.0
    """What a supply draws whenever its terminals are above its set voltage, or it is off."""
    resistance_min_ohm: float = 0.0
    current_ranges_A: tuple[float, ...] = ()
    deaf_s: float = 0.0
    """The unit drops a command that arrives this soon after a setting."""

    @staticmethod
    def from_profile(profile: Profile) -> "UnitFacts":
        """Takes a user's profile at its word, for a model of which nothing else is known."""
        rated = profile.ratings()
        return UnitFacts(
            rated.voltage_max_V,
            rated.current_max_A,
            rated.power_max_W,
            rated.command_time_s,
            rated.current_setting,
            rated.current_readback,
            rated.voltage_readback,
            rated.voltage_setting,
            rated.protection_setting or _EXACT,
            rated.current_min_A,
            profile.drain_A,
            rated.resistance_min_ohm,
            profile.current_ranges_A,
        )


# Fluke's PM2811/12/13 Reference Manual (REF) and Users Manual (USR), by page.
_MODULE_B = UnitFacts(
    voltage_max_V=60.0,  # the ratings and steps are those of libsigrok's scpi-pps
    current_max_A=5.0,
    power_max_W=60.0,
    command_time_s=0.1,  # assumed
    current_setting=_within(0.1, 0.025, 0.00125),
    voltage_setting=_within(0.04, 0.02, 0.015),
    current_readback=_within(0.1, 0.015, 0.00125, noise=0.01),  # the noise is assumed
    voltage_readback=_within(0.05, 0.05, 0.015),
    protection_setting=_within(0.5, 0.25),  # REF
    current_min_A=0.02,  # REF 1-53
    sink_current_A=0.5,  # USR D-1 to D-3: a tenth of the rated current
)
_MODULE_C = replace(
    _MODULE_B,
    current_max_A=10.0,
    power_max_W=120.0,
    current_setting=_within(0.1, 0.05, 0.0025),  # REF
    current_readback=_within(0.2, 0.03, 0.0025, noise=0.01),  # REF
    current_min_A=0.04,  # REF 1-53
    sink_current_A=1.0,  # USR D-1 to D-3
)
PM2812_MODULES = {
    "A": replace(_MODULE_C, voltage_max_V=30.0, power_max_W=60.0),  # its accuracy is assumed
    "B": _MODULE_B,
    "C": _MODULE_C,
}
PM2812_SETS = ("AA", "BB", "AB", "AC", "BC")
"""The modules of outputs 1 and 2, by the digit after the slash in the model's name (libsigrok)."""

UNITS = {
    "6060b": UnitFacts(  # the steps are measured, in the notes of a TestController driver
        voltage_max_V=60.0,
        current_max_A=60.0,
        power_max_W=300.0,
        command_time_s=0.07,  # assumed, as are the percentages, offsets and least resistance
        current_setting=_within(0.1, 0.075, 0.0016),
        voltage_setting=_within(0.1, 0.05, 0.016),
        current_readback=_within(0.05, 0.065, 0.017, noise=0.004),
        voltage_readback=_within(0.05, 0.045, 0.017),
        resistance_min_ohm=0.033,
        current_ranges_A=(6.0, 60.0),
    ),
    "dp832": UnitFacts(  # Rigol's user's guide, for output 1 without the high-resolution option
        voltage_max_V=30.0,
        current_max_A=3.0,
        power_max_W=90.0,
        command_time_s=0.118,
        current_setting=_within(0.2, 0.005, 0.001),
        voltage_setting=_within(0.05, 0.02, 0.01),
        current_readback=_within(0.15, 0.005, 0.001, noise=0.001),  # the noise is assumed
        voltage_readback=_within(0.05, 0.01, 0.01, noise=0.0005),
        protection_setting=_within(0.5, 0.5),
    ),
    "e36312a": UnitFacts(  # the ranges were read from a unit, in libsigrok; the rest is assumed
        voltage_max_V=6.0,
        current_max_A=5.0,
        power_max_W=30.0,
        command_time_s=0.03,
        current_setting=_within(0.05, 0.004, 0.0003),
        voltage_setting=_within(0.03, 0.003, 0.0004),
        current_readback=_within(0.05, 0.005, 0.0002, noise=0.0005),
        voltage_readback=_within(0.04, 0.003, 0.0003, noise=0.0002),
        protection_setting=_within(0.2, 0.1),
        current_min_A=0.002,
    ),
    "spd1305x": UnitFacts(  # the accuracy is assumed
        voltage_max_V=30.0,
        current_max_A=5.0,
        power_max_W=150.0,
        command_time_s=0.02,
        current_setting=_within(0.3, 0.01, 0.001),
        voltage_setting=_within(0.03, 0.01, 0.001),
        current_readback=_within(0.3, 0.01, 0.001, noise=0.001),
        voltage_readback=_within(0.03, 0.01, 0.001, noise=0.0005),
        deaf_s=0.05,  # three other drivers wait 50 to 150 ms
    ),
    "dl3021": UnitFacts(  # the accuracy is assumed
        voltage_max_V=150.0,
        current_max_A=40.0,
        power_max_W=200.0,
        command_time_s=0.05,
        current_setting=_within(0.05, 0.02, 0.001),
        current_readback=_within(0.05, 0.02, 0.001, noise=0.001),
        voltage_readback=_within(0.05, 0.03, 0.0001, noise=0.0002),
        resistance_min_ohm=0.025,
        current_ranges_A=(4.0, 40.0),
    ),
    "sdl1020x": UnitFacts(  # the limits are measured, in dgaff/siglent_sdl1020x
        voltage_max_V=150.0,
        current_max_A=30.0,
        power_max_W=200.0,
        command_time_s=0.05,
        current_setting=_within(0.05, 0.015, 0.001),  # the accuracy is assumed
        current_readback=_within(0.05, 0.015, 0.001, noise=0.001),
        voltage_readback=_within(0.05, 0.03, 0.001, noise=0.0002),
        resistance_min_ohm=0.03,
        current_ranges_A=(5.0, 30.0),
    ),
}

F4T_DEAF_S = 0.1
"""Other drivers of the Watlow F4T wait 0.1 to 2 s after a setting."""
