"""What the injected faults do to a voltage input that has its own leads to the cell."""

import numpy as np

from drivers.sampler import Floats
from sim_instruments.wiring import Wiring

_FLOATING_DRIFT_V_PER_S = -0.001


class VoltageInput:
    """The DAQ's voltage channel or a multimeter's input, without its errors and noise."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._stuck_V: float | None = None

    def sensed_V(self, times_s: Floats, cell_V: Floats, *, holds_charge: bool = True) -> Floats:
        """Returns the voltage at the input's terminals.

        With a loose lead, an input that `holds_charge` drifts slowly from its last voltage. Any
        other falls to 0 V at once.
        """
        faults = self._wiring.faults
        if (since_s := faults.get("loose-sense-lead")) is not None:
            floating_V = self._stuck(cell_V) + _FLOATING_DRIFT_V_PER_S * (times_s - since_s)
            cell_V = np.where(times_s >= since_s, floating_V * holds_charge, cell_V)
        for fault, factor in (("reversed-cell", -1.0), ("missing-cell", 0.0)):
            if fault in faults:
                cell_V = np.where(times_s >= faults[fault], factor * cell_V, cell_V)
        return cell_V

    def freeze(self, times_s: Floats, readings_V: Floats) -> None:
        """Overwrites the readings with one value, from the time of a "frozen-reading" fault on."""
        if (since_s := self._wiring.faults.get("frozen-reading")) is not None:
            readings_V[times_s >= since_s] = self._stuck(readings_V)

    def _stuck(self, voltages_V: Floats) -> float:
        if self._stuck_V is None:
            self._stuck_V = float(voltages_V[0])
        return self._stuck_V
