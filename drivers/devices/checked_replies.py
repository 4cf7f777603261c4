"""Reads numbers from a SCPI instrument so that no single wrong reply is believed."""

import math
from collections.abc import Callable

from drivers.errors import BenchFault
from drivers.instruments import Expected
from drivers.links.session import Session

OVERRANGE_FROM = 9e37  # SCPI reports an overrange as 9.9E+37
REPLY_ATTEMPTS = 3
_WORDS = {"ON": 1.0, "YES": 1.0, "OFF": 0.0, "NO": 0.0}


def parse_number(reply: str) -> float:
    """Returns the number that a reply stands for, or NaN."""
    try:
        return float(reply)
    except ValueError:
        return _WORDS.get(reply.upper(), math.nan)


def confirmed_number(
    session: Session,
    query: str,
    expected: Expected | None,
    repeatability: float,
    bit: int | None = None,
) -> float:
    """Returns the number that a query gives, read again unless it is `expected`."""
    if expected is None:
        return _number(session, query, bit)
    with session.lock:
        value, wrong = confirmed(lambda: _number(session, query, bit), expected, repeatability)
        for each in wrong:
            session.reject_reply(f"'{query}' gave {each:g}, then {value:g}; {each:g} is ignored")
    return value


def confirmed(
    read: Callable[[], float], expected: Expected, repeatability: float
) -> tuple[float, list[float]]:
    """Returns a reading that is expected or has been repeated, and those found to be wrong.

    An expected reading costs one exchange and a true change two. If two unexpected readings differ
    by more than `repeatability`, the median of three is taken.
    """
    readings = [read()]
    if expected.admits(readings[0]):
        return readings[0], []
    readings.append(believed := read())
    if not expected.admits(believed) and abs(believed - readings[0]) > repeatability:
        readings.append(read())
        believed = sorted(readings)[1]
    # A reading between the old value and the new was taken during the change, and is not wrong.
    low, high = sorted((expected.value, believed))
    return believed, [x for x in readings if not low - repeatability <= x <= high + repeatability]


def _number(session: Session, query: str, bit: int | None) -> float:
    """Returns the number in a reply, or whether `bit` is set in a hexadecimal one."""
    unusable: list[str] = []
    with session.lock:
        while len(unusable) < REPLY_ATTEMPTS:
            reply = session.ask(query)
            try:
                value = parse_number(reply) if bit is None else float(bool(int(reply, 16) & bit))
            except ValueError:
                value = math.nan
            if abs(value) < OVERRANGE_FROM:
                for each in unusable:
                    session.reject_reply(f"'{query}' gave '{each}', which is ignored")
                return value
            unusable.append(reply)
            # The second try follows at once, as a limit may be waiting on it.
            session.is_synchronized = len(unusable) == 1
    problem = "is not a number" if math.isnan(value) else "means overrange"
    raise BenchFault(f"{session.name} answered '{query}' with '{reply}', which {problem}.")
