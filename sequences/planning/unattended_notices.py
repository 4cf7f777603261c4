"""What protects the cell if the computer dies, as notices for pre-flight."""

from collections.abc import Iterator

from drivers.specs.profile import Profile
from drivers.specs.relay_spec import RelayProfile
from sequences.planning.current_limits import WATCHDOG_S, OperatingLimits


def unattended_notices(limits: OperatingLimits) -> Iterator[str]:
    """Says what the supply and the load each do about the cell without the computer."""
    bench = limits.bench
    supply, load = (each.profile for each in bench.sources)
    per_ampere = f"{bench.lead_resistance_ohm:g} V for each ampere of the step"
    # The supply is set higher by a diode's largest drop, which vanishes as the current tapers.
    diode_V = bench.series_diode_V
    charge = f"charges on up to {limits.compliance_voltage_V(0.0) + diode_V:.2f} V"
    charge += f"{' (it is set higher for its diode)' * bool(diode_V)} plus {per_ampere}"
    discharge = "has no cut-off or watchdog, and drains the cell to destruction"
    if load.commands.get("set_cutoff"):
        discharge = f"stops at its Von of {limits.cutoff_voltage_V(0.0):.2f} V"
        if not bench.remote_sense:
            discharge += f" less {per_ampere}"
        if not load.commands.get("cutoff_unlatch"):
            discharge += ", but only if you have set Von Latch to off on its front panel"
    yield (
        f"If the computer dies, the {supply.name} {_watchdog(supply) or charge}, and the "
        f"{load.name} {_watchdog(load) or discharge}. Fit a protection board."
    )
    if board := bench.relays and bench.relays.profile:
        yield _board_notice(board)


def _board_notice(board: RelayProfile) -> str:
    cable = (
        "They open if its USB cable comes off or loses power, but a computer that hangs or shuts "
        "down may keep that power on."
        if board.usb_powered
        else "It also keeps them if its cable comes off, for as long as it has power."
    )
    is_blind = not all(channel.query for channel in board.channels.values())
    blind = " It cannot report their state, so only the instruments' voltages show it." * is_blind
    return f"If the computer dies, the {board.name} keeps its relays as they are. {cable}{blind}"


def _watchdog(profile: Profile) -> str | None:
    has_one = profile.commands.get("set_watchdog")
    return f"is switched off by its watchdog within {WATCHDOG_S:g} s" if has_one else None
