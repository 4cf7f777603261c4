"""Compares the active instrument's own readings with those of the DAQ."""

from collections import deque
from dataclasses import dataclass

from drivers.errors import BenchFault
from drivers.instruments import CurrentPath, Source, opposite
from drivers.sampler import Rows
from drivers.text import with_prefix
from sequences.language.steps import sign_of
from sequences.planning.current_limits import OperatingLimits
from sequences.safety.switching import AGREEMENT_V

_SHARE_OF_CAPACITY = 0.005
_INTERVAL_S = (2.0, 20.0)
RECHECK_S = 0.5
_CURRENT_SHARE = 0.1
_WARMING = 0.25
_DRIFT_V = 0.003
_RECENT = 8
_LOWEST_TELLING_V = 0.5


@dataclass(slots=True)
class Readback:
    """The voltage, current and faults that an instrument reports."""

    voltage_V: float
    current_A: float
    """The magnitude of the current."""
    faults: list[str]

    @staticmethod
    def from_source(source: Source) -> "Readback":
        return Readback(source.measure_voltage(), source.measure_current(), source.faults())


class CrossCheck:
    """Stops the run if the active instrument reports a fault or disagrees with the rows."""

    def __init__(self, limits: OperatingLimits) -> None:
        self._limits = limits
        self.disagreed_last_time = False
        self._first: tuple[float, float] | None = None
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_RECENT)
        self._patience = 1.0

    def restart(self) -> None:
        """Forgets the drop along the leads, which a relay's contact changes when it moves."""
        self._first = None
        self._recent.clear()

    def has_drifted(self, readback: Readback, setpoint_A: float, before: Rows, last: Rows) -> bool:
        """Returns whether the two voltmeters have drifted apart by more than they scatter.

        That is far less than a disagreement, and only a reason to doubt the reading. The readback
        was taken between the rows `before` and `last`.
        """
        bench, cell_V = self._limits.bench, float(last.voltage_V[-1])
        meter = bench.ratings("charge" if setpoint_A > 0 else "discharge").voltage_readback
        difference_V = readback.voltage_V - cell_V
        error_V = meter.min_deadband + abs(cell_V - float(before.voltage_V[-1]))
        lead_ohm, patience = bench.lead_resistance_ohm, self._patience
        has_drifted = any(
            abs(difference_V - earlier_V) - abs(setpoint_A - earlier_A) * lead_ohm
            > patience * (error_V + earlier_error_V + _DRIFT_V)
            for earlier_V, earlier_A, earlier_error_V in self._recent
        )
        if has_drifted:  # if the cause is harmless, such as leads that warm, it will come again
            self._patience *= 1.5
            self._recent.clear()
        self._recent.append((difference_V, setpoint_A, error_V))
        return has_drifted

    def sees_cell_behind_relay(self, path: CurrentPath, idle_V: float, last: Rows) -> bool:
        """Returns whether the instrument that is not on `path` reads the cell's voltage."""
        bench, cell_V = self._limits.bench, float(last.voltage_V[-1])
        tolerance_V = AGREEMENT_V + bench.ratings(opposite(path)).voltage_readback.bound(cell_V)
        is_telling = bench.relays is not None and cell_V > _LOWEST_TELLING_V
        return is_telling and abs(idle_V - cell_V) < tolerance_V

    def require_no_faults(self, path: CurrentPath, faults: list[str]) -> None:
        if faults:
            name = self._limits.bench.ratings(path).name
            raise BenchFault(f"The {name} reports a fault: {', '.join(faults)}.")

    def evaluate(self, path: CurrentPath, readback: Readback, last: Rows) -> float:
        """Returns the time until the next check. A disagreement counts when seen twice."""
        name = self._limits.bench.ratings(path).name
        self.require_no_faults(path, readback.faults)
        problem = self._disagreement(path, readback, last)
        if problem and self.disagreed_last_time:
            raise BenchFault(f"The cell's readings and the {name} disagree: {problem}")
        self.disagreed_last_time = problem is not None
        if problem:
            return RECHECK_S
        # So that little charge moves unchecked, whatever the current.
        charge_As = _SHARE_OF_CAPACITY * self._limits.cell.capacity_Ah * 3600
        interval_s = charge_As / max(abs(readback.current_A), 1e-6)
        return min(max(interval_s, _INTERVAL_S[0]), _INTERVAL_S[1])

    def _disagreement(self, path: CurrentPath, readback: Readback, last: Rows) -> str | None:
        bench, sign = self._limits.bench, sign_of(path)
        ratings = bench.ratings(path)
        cell_V, cell_A = float(last.voltage_V[-1]), sign * float(last.current_A[-1])
        drop_V = sign * (readback.voltage_V - cell_V)
        # Against the first check the instrument's offset and most of the leads' drop cancel.
        first_A, first_V = self._first or (0.0, 0.0)
        tolerance_V = AGREEMENT_V + sum(
            meter.scatter if self._first else meter.bound(cell_V)
            for meter in (ratings.voltage_readback, bench.rated_accuracy.voltage)
        )
        tolerance_V += _WARMING * abs(first_V)
        leads_V = (readback.current_A - first_A) * bench.lead_resistance_ohm
        if not min(leads_V, 0) - tolerance_V <= drop_V - first_V <= max(leads_V, 0) + tolerance_V:
            return (
                f"{cell_V:.3f} V against {readback.voltage_V:.3f} V at "
                f"{with_prefix(readback.current_A, 'A', '.2f')}. A sense lead or a contact is "
                "loose, the fuse has blown, or lead_resistance_ohm is too low."
            )
        tolerance_A = ratings.current_readback.bound(cell_A) + bench.rated_accuracy.current(
            path
        ).bound(cell_A)
        if abs(abs(cell_A) - readback.current_A) > tolerance_A + _CURRENT_SHARE * abs(cell_A):
            return (
                f"{with_prefix(cell_A, 'A')} against {with_prefix(readback.current_A, 'A')}. Check "
                "the shunt's leads and its resistance_ohm."
            )
        self._first = self._first or (readback.current_A, drop_V)
        return None
