"""What the user must know about a source-measure unit, as notices for pre-flight and `doctor`."""

from collections.abc import Iterator

from drivers.specs.smu_spec import SmuProfile
from drivers.text import with_prefix
from sequences.planning.current_limits import OperatingLimits

_NOTABLE_DAILY_SHARE = 0.001


def smu_notices(smu: SmuProfile, limits: OperatingLimits) -> Iterator[str]:
    """Yields what the unit does to the cell without the computer, and after a restart."""
    yield (
        f"If the computer dies, the {smu.name} keeps its current until the cell is at "
        f"{limits.backstop_V('charge'):.3f} V or {limits.backstop_V('discharge'):.3f} V, and then "
        "holds it there."
    )
    if 24 * smu.default_drain_A > _NOTABLE_DAILY_SHARE * limits.cell.capacity_Ah:
        yield describe_default_drain(smu)


def describe_default_drain(smu: SmuProfile) -> str:
    """Says that the factory's off state discharges a cell."""
    return (
        f"From each restart or reset until benchctl connects, the {smu.name} draws about "
        f"{with_prefix(smu.default_drain_A, 'A')} from the cell although its output is off. Take "
        "the cell out first, or run `benchctl off` afterwards."
    )
