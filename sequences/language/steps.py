"""Sequences as data: steps, their end conditions, and repeats. Names carry their units."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from drivers.instruments import CurrentPath
from drivers.sampler import ROW_S, Floats

_Volts = TypeVar("_Volts", float, Floats)

Mode = Literal["rest", "current", "voltage", "power", "resistance", "profile", "sweep"]
EndQuantity = Literal[
    "time_s",
    "voltage_V",
    "current_A",
    "charge_Ah",
    "energy_Wh",
    "soc",
    "temperature_degC",
    "slope_V_per_s",
    "settled_s",
    "capacity_change",
    "retention",
    "sweep",
    "skip",
]


@dataclass(frozen=True)
class EndCondition:
    """A threshold that ends a step.

    Current and slope are compared by magnitude. Time, charge and energy count from the step's
    start.
    """

    quantity: EndQuantity
    value: float
    rising: bool | None
    """True if it is met at or above `value`, False if at or below. None if it is met on crossing
    `value` from whichever side the step starts on."""
    text: str = field(compare=False)


@dataclass(frozen=True, eq=False)
class DriveCycle:
    """Signed current or power levels, each held until `ends_s` after the step's start."""

    ends_s: Floats
    levels: Floats
    mode: Literal["current", "power"]

    @property
    def net_path(self) -> CurrentPath | None:
        """The direction in which the levels take the cell overall, or None if they cancel."""
        return path_of(float(self.levels @ np.diff(self.ends_s, prepend=0.0)))


@dataclass(frozen=True)
class Step:
    """One step of a sequence: what is controlled, at which level, and when it ends."""

    text: str
    mode: Mode
    path: CurrentPath | None
    """None for a rest, and for a held voltage, whose direction depends on the cell."""
    level: float
    """A magnitude in amperes, volts, watts or ohms."""
    end_conditions: tuple[EndCondition, ...]
    period_s: float = ROW_S
    soak_degC: float | None = None
    """The temperature that this rest sets, and that then holds until the next soak."""
    profile: DriveCycle | None = None
    frequencies_Hz: tuple[float, ...] = ()
    """A sweep's frequencies, highest first. Its `level` is the high level of the square wave."""
    voltage_change_V: float | None = None
    """A change of voltage that starts a new recorded row before `period_s` is over."""
    tests_capacity: bool = False
    """Whether this is the discharge by which the capacity is followed over the cycles."""

    def end_condition(self, quantity: EndQuantity) -> EndCondition | None:
        """Returns the step's first end condition on `quantity`, or None if it has none."""
        return next(
            (condition for condition in self.end_conditions if condition.quantity == quantity), None
        )

    def current_at(self, voltage_V: _Volts) -> _Volts | float:
        """Returns the current magnitude of a current, power or resistance step at this voltage."""
        if self.mode == "power":
            return self.level / voltage_V
        return voltage_V / self.level if self.mode == "resistance" else self.level


@dataclass(frozen=True)
class Repeat:
    """A group of steps and repeats that runs up to `count` times."""

    count: int
    items: tuple["Step | Repeat", ...]
    until: EndCondition | None = None
    """If a step ends on this condition, the round in progress is the last."""
    is_reference: bool = False
    """Whether its steps are a reference test, which checks the capacity between other cycles."""

    @property
    def ends_on_capacity(self) -> bool:
        return self.until is not None and self.until.quantity == "retention"


@dataclass(frozen=True)
class Sequence:
    """A compiled test: its steps and repeats, and notices for the user."""

    name: str
    items: tuple[Step | Repeat, ...]
    description: dict[str, Any]
    """The sequence in the form of a sequence file, to be stored in the run file."""
    notices: tuple[str, ...] = ()
    cycle_opening: CurrentPath | None = None
    """The direction with which each cycle begins. None if cycles are not counted."""


def sign_of(path: CurrentPath | None) -> int:
    """Returns the sign of the current on a path: 1 for charge, -1 for discharge, 0 for none."""
    return {"charge": 1, "discharge": -1, None: 0}[path]


def path_of(current_A: float) -> CurrentPath | None:
    """Returns the path that carries a signed current, or None for zero."""
    if current_A == 0:
        return None
    return "charge" if current_A > 0 else "discharge"
