"""The base class of the models that are given by a formula, not by tables."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.models.core.base import Model
from analysis.models.core.parameters import Capacity, Parameter, Table, check_units

_DISPLAY_SOC = np.arange(2, 41) / 40


class FormulaModel(Model):
    """A model given by a closed formula with a few parameters.

    Its tables are computed from the formula for display, and are not stored in its file.
    """

    UNITS: ClassVar[dict[str, str]] = {}
    POSITIVE: ClassVar[tuple[str, ...]] = ()
    NON_NEGATIVE: ClassVar[tuple[str, ...]] = ()

    tables: dict[str, Table] = Field(default_factory=dict, exclude=True)

    @classmethod
    def of(cls, capacity_Ah: float, **values: float) -> Self:
        """Builds the model from its capacity and a value for each parameter in `UNITS`."""
        parameters = {
            name: Parameter(value=float(values[name]), unit=unit)
            for name, unit in cls.UNITS.items()
        }
        fields = {"capacity": Capacity(value=float(capacity_Ah)), "parameters": parameters}
        return cls.model_validate(fields)

    @property
    def values(self) -> dict[str, float]:
        return {name: each.value for name, each in self.parameters.items()}

    def _check(self) -> None:
        check_units("parameters", self.parameters, self.UNITS)
        for name, value in self.values.items():
            if (name in self.POSITIVE and value <= 0) or (name in self.NON_NEGATIVE and value < 0):
                raise ValueError(f"parameters.{name} must be positive")

    @model_validator(mode="after")
    def _check_and_tabulate(self) -> Self:
        check_units("tables", self.tables, {})
        self._check()
        with np.errstate(all="ignore"):  # a Table refuses what is not finite
            circuit = self._circuit(_DISPLAY_SOC, None)
        shown = {"ocv": ("V", circuit.ocv_V), "R0": ("ohm", circuit.r0_ohm)}
        for pair, (ohm, tau_s) in enumerate(circuit.pairs, 1):
            shown |= {f"R{pair}": ("ohm", ohm), f"tau{pair}": ("s", tau_s)}
        for name, (unit, values) in shown.items():
            self.tables[name] = Table.of(unit, _DISPLAY_SOC, values)
        return self
