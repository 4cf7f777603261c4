"""Finds ratings in a cell file that contradict each other, as when one is in the wrong unit."""

from sequences.planning.cell_limits import Cell

# Each bound lies well beyond real cells, and well short of a slip by a factor of 1,000.
_LARGEST_DROP_RATIO = 10.0
_HIGHEST_CHARGE_C_RATE = 450.0
_HIGHEST_C_RATE = 300.0
_HEAVY_A = 100.0
_LARGE_AH = 400.0
_LOW_C_RATE = 1 / 50
_LOWEST_C_RATE = 1 / 400
_LARGEST_AH = 1500.0
_LARGEST_A = 5000.0
_HIGHEST_OHM_AH = 10.0


def find_contradiction(cell: Cell) -> str | None:
    """Returns what cannot be true of a cell's ratings and the likely slip, or None."""
    capacity_Ah, ohm = cell.capacity_Ah, cell.resistance_ohm
    current_A, key = max(
        (cell.charge_current_max_A, "charge_current_max_A"),
        (cell.discharge_current_max_A, "discharge_current_max_A"),
    )
    capacity, current = f"capacity_Ah = {capacity_Ah:g}", f"{key} = {current_A:g}"
    c_rate = current_A / capacity_Ah
    if ohm and current_A * ohm > _LARGEST_DROP_RATIO * cell.voltage_max_V:
        return (
            f"{current} would drop {current_A * ohm:.4g} V across resistance_ohm = {ohm:g}. Are "
            "these mA or milliohms, and is the capacity in mAh?"
        )
    if c_rate > _HIGHEST_C_RATE and current_A >= _HEAVY_A:
        return f"{current} is {c_rate:.0f}C for {capacity}. Is the current in mA?"
    if (charge_c_rate := cell.charge_current_max_A / capacity_Ah) > _HIGHEST_CHARGE_C_RATE:
        return (
            f"charge_current_max_A = {cell.charge_current_max_A:g} is {charge_c_rate:.0f}C for "
            f"{capacity}. Is the current in mA?"
        )
    if ohm and ohm * capacity_Ah <= _HIGHEST_OHM_AH and current_A * ohm <= cell.voltage_max_V:
        return None  # the resistance bears out the size, however large
    if ohm and ohm * capacity_Ah > _HIGHEST_OHM_AH:
        return (
            f"resistance_ohm = {ohm:g} is that of a far smaller cell than {capacity}. Is the "
            "capacity in mAh, or the resistance in milliohms?"
        )
    if c_rate < (_LOW_C_RATE if capacity_Ah >= _LARGE_AH else _LOWEST_C_RATE):
        return f"{current} is only C/{1 / c_rate:.0f} for {capacity}. Is the capacity in mAh?"
    if capacity_Ah >= _LARGEST_AH or current_A > _LARGEST_A:
        return (
            f"{capacity} with {current} would be among the largest cells made, and there is no "
            "resistance_ohm that confirms it. Are these mAh and mA?"
        )
    return None
