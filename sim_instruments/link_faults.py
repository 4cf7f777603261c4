"""What the injected glitches and outages do to the replies of a simulated instrument."""

import numpy as np

from sim_instruments.faults import OUTAGE_S, REBOOT_S
from sim_instruments.wiring import Wiring

OVERLOAD = 9.9e37
"""What a SCPI instrument gives for a reading that is beyond its range."""

_SILENCES = (("outage-{}", OUTAGE_S), ("power-cycled-{}", REBOOT_S), ("outage-bus", OUTAGE_S))
_REPLY_FAULTS = ("empty-reply", "garbled-reply", "duplicate-reply", "late", "wild-voltage")


def is_silent(wiring: Wiring, role: str) -> bool:
    """Returns whether the instrument neither listens nor answers at present."""
    faults = wiring.faults
    return bool(faults) and (
        f"dead-{role}" in faults
        or any(wiring.began_within(name.format(role), time_s) for name, time_s in _SILENCES)
    )


def disturbs_voltmeter(wiring: Wiring, role: str) -> bool:
    """Returns whether a fault would act on the instrument's next voltage reading."""
    names = (*_REPLY_FAULTS, "overrange")
    return is_silent(wiring, role) or any(f"{name}-{role}" in wiring.faults for name in names)


def transmitted(wiring: Wiring, role: str, reply: str) -> str:
    """Returns the lines that arrive for a reply. A glitch that is due acts on it, once."""
    if _take(wiring, f"empty-reply-{role}"):
        return ""
    if rng := _take(wiring, f"garbled-reply-{role}"):
        place = int(rng.integers(len(reply) or 1))
        return f"{reply[:place]}{rng.choice(['#', '?~', 'x'])}{reply[place + 1 :]}"
    if _take(wiring, f"duplicate-reply-{role}"):
        return f"{reply}\n{reply}"
    return reply


def displayed(wiring: Wiring, role: str, quantity: str, reading: float) -> float:
    """Returns a reading of "voltage" or "current". A glitch that is due acts on it, once."""
    if _take(wiring, f"zero-{quantity}-{role}"):
        return 0.0
    if rng := _take(wiring, f"wild-{quantity}-{role}"):
        # Most lie within a cell's window, where no limit exposes them.
        error = rng.choice([-1, 1]) * rng.uniform(0.3, 1.5)
        return float(rng.choice([*[reading + error] * 4, 10 * reading + 1, -reading - 1, OVERLOAD]))
    return reading


def _take(wiring: Wiring, glitch: str) -> np.random.Generator | None:
    """Uses up a glitch that is due. Returns a generator, seeded by its time, to shape it with."""
    since_s = wiring.faults.pop(glitch, None)
    return None if since_s is None else np.random.default_rng(round(since_s * 1e6))
