"""Recognizes a cell that cannot be the one that the cell file describes."""

import math

import numpy as np

from drivers.sampler import Rows
from drivers.specs.daq_spec import KELVIN
from sequences.arrays import first_true
from sequences.planning.cell_limits import Cell
from sequences.safety.current_steps import CurrentStep
from sequences.safety.interlocks import Tripped

_HIGHEST_RATIO = 12.0  # for a warm cell, which may be old and nearly empty
_HIGHEST_RATIO_UNSENSED = 20.0
_LOWEST_RATIO = 0.1
_ACTIVATION_K = 2500.0
_CONTACT_OHM = 0.002

_FOUR_VOLT_CELL_V = (4.0, 4.6)
_COIN_CELL_AH = 0.05  # half cells of LFP are charged to 4.2 V on purpose
_WATCHED_V = (3.55, 4.0)  # below, an empty cell's voltage is steep; above, a full one's may be
_STEEPEST_V_PER_CAPACITY = 4.0
_POLARIZATION_RATIO = 2.0
_POLARIZATION_S = 150.0
_MARGIN_V = 0.06
_LOOK_EVERY_V = 0.01
_MARK_EVERY_SHARE = 0.001
_MARKS = 200


def require_described_resistance(cell: Cell, step: CurrentStep, degC: float | None) -> None:
    """Raises `Tripped` if a step shows a resistance that the described cell cannot have."""
    expected_ohm, ratio = cell.expected_resistance_ohm, _HIGHEST_RATIO_UNSENSED
    if degC is not None:
        coldness = max(1 / (degC + KELVIN) - 1 / (25 + KELVIN), 0.0)
        ratio = _HIGHEST_RATIO * math.exp(_ACTIVATION_K * coldness)
    is_high = step.lowest_ohm > ratio * expected_ohm + _CONTACT_OHM
    is_low = cell.resistance_ohm and step.highest_ohm < _LOWEST_RATIO * expected_ohm
    if is_high or is_low:
        source = (
            "the cell file's resistance_ohm is"
            if cell.resistance_ohm
            else f"a cell of {cell.capacity_Ah:g} Ah has at most about"
        )
        raise Tripped(
            "The first change of current shows a resistance of "
            f"{abs(step.change_V / step.change_A):.2g} ohm, but {source} {expected_ohm:.2g} ohm. "
            "Check that this is the cell that the file describes, and that the sense leads are on "
            f"its terminals. {cell.how_to_disable('first-edge-resistance')}"
        )


class VoltageRunaway:
    """Stops the charge of a 4 V cell whose voltage rises as that of a full LFP cell does.

    Between any two moments of a charge, the described cell's voltage can rise by no more than

        steepest slope of the OCV * charge + polarization + margin

    The polarization is a multiple of the measured resistance, times the current that the cell had
    not yet settled to at the first moment. After a long break, that is all of the current.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.applies = (
            _FOUR_VOLT_CELL_V[0] <= cell.voltage_max_V <= _FOUR_VOLT_CELL_V[1]
            and cell.capacity_Ah >= _COIN_CELL_AH
        )
        self._ohm = math.inf
        self._time_s = self._share = self._settled_A = self._voltage_V = 0.0
        # For earlier moments: voltage, share of capacity, settled current, and peak current since.
        self._marks = np.empty((4, 0))
        self._charged_s = 0.0
        self._was_over = False

    def note_step(self, step: CurrentStep) -> None:
        """Keeps an upper estimate of the resistance, which no single step lowers by much."""
        if step.is_resolved and math.isfinite(self._ohm):
            self._ohm = max(step.highest_ohm, 0.7 * self._ohm)
        else:
            self._ohm = min(self._ohm, step.highest_ohm)

    def find_next_look(self, rows: Rows) -> int | None:
        """Returns the first row of a charge at which `advance` has to be called."""
        if self._was_over:
            return 0
        next_V = max(self._voltage_V + _LOOK_EVERY_V, _WATCHED_V[0])
        return first_true(rows.voltage_V > next_V) if next_V < _WATCHED_V[1] else None

    def advance(self, time_s: float, voltage_V: float, current_A: float) -> None:
        """Accounts for `current_A` up to `time_s`, and raises `Tripped` on a runaway seen twice."""
        elapsed_s, self._time_s, self._voltage_V = time_s - self._time_s, time_s, voltage_V
        lag_A = (self._settled_A - current_A) * math.exp(-elapsed_s / _POLARIZATION_S)
        self._settled_A = current_A + min(lag_A, 0.0)
        if current_A <= 0:
            return
        self._share += current_A * elapsed_s / 3600 / self._cell.capacity_Ah
        ohm = self._ohm if math.isfinite(self._ohm) else self._cell.expected_resistance_ohm
        marked_V, share, settled_A, peak_A = self._marks
        np.maximum(peak_A, current_A, out=peak_A)
        if time_s - elapsed_s > self._charged_s + _POLARIZATION_S:
            np.minimum(settled_A, 0.0, out=settled_A)  # the cell may have cooled since
        self._charged_s = time_s
        was_over, self._was_over = self._was_over, False
        if len(share) and _WATCHED_V[0] < voltage_V < _WATCHED_V[1]:
            rise_V, moved = voltage_V - marked_V, self._share - share
            allowed_V = _STEEPEST_V_PER_CAPACITY * moved + _MARGIN_V
            excess_V = rise_V - allowed_V - _POLARIZATION_RATIO * ohm * (peak_A - settled_A)
            worst = int(excess_V.argmax())
            self._was_over = bool(excess_V[worst] > 0)
            if self._was_over and was_over:
                raise self._error(float(rise_V[worst]), float(moved[worst]))
        if not len(share) or self._share >= share[-1] + _MARK_EVERY_SHARE:
            from_V = max(voltage_V, _WATCHED_V[0] + ohm * current_A)
            mark = [[from_V], [self._share], [self._settled_A], [current_A]]
            self._marks = np.concatenate([self._marks[:, -_MARKS:], mark], axis=1)

    def _error(self, rise_V: float, share: float) -> Tripped:
        cell = self._cell
        return Tripped(
            f"The voltage runs away: it rose by {rise_V:.2f} V to {self._voltage_V:.3f} V on only "
            f"{100 * share:.1f} % of the capacity, which a cell of {cell.capacity_Ah:g} Ah that is "
            f"full at {cell.voltage_max_V:g} V cannot do. This may be an LFP cell, or a much "
            "smaller one, under the wrong cell file, though an LMO or LMFP cell can rise as "
            f"steeply. {cell.how_to_disable('voltage-runaway')}"
        )
