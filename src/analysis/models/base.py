"""What every cell model offers, and what its file holds."""

import json
import os
from abc import abstractmethod
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from analysis.arrays import Floats
from analysis.models.tables import Table
from analysis.recording import Recording
from analysis.uncertainty.quantity import Quantity
from analysis.writing import text_output
from drivers.schema import NonNegative, Number, Positive, Schema

FORMAT = "benchctl-model"
FORMAT_VERSION = 1


class Capacity(Schema):
    """The charge between SOC 0 and 1. It has an uncertainty only if it was measured."""

    value: Positive
    u: NonNegative | None = None
    U: NonNegative | None = None
    k: Positive | None = None
    unit: Literal["Ah"] = "Ah"

    def quantity(self) -> Quantity:
        return Quantity(self.value, self.unit, self.u, self.k)


class FittedFile(Schema):
    name: str
    rows: int
    initial_soc: Number
    simulated: bool
    rmse_V: NonNegative
    """The misfit: the model against every row of this file."""


class FitRecord(Schema):
    """What a model was fitted to, and so where it can be trusted."""

    files: tuple[FittedFile, ...]
    capacity_from: Literal["given", "rated", "measured"]
    soc_range: tuple[Number, Number]
    current_range_A: tuple[Number, Number]
    temperature_range_degC: tuple[Number, Number] | None = None
    notices: tuple[str, ...] = ()


class Model(Schema):
    """A cell model. Its fields are the keys of its JSON file."""

    model: str
    capacity: Capacity
    tables: dict[str, Table]
    fit: FitRecord | None = None
    """None for a model that was written by hand."""
    path: Path | None = Field(default=None, exclude=True)
    """The file that it was loaded from."""
    inputs: tuple[Path, ...] = Field(default=(), exclude=True)
    """The files that it was just fitted to, which saving must not overwrite."""

    @abstractmethod
    def ocv_V(self, soc: Floats) -> Floats:
        """The rested voltage."""

    @abstractmethod
    def voltage_V(self, recording: Recording, initial_soc: float) -> Floats:
        """The voltage in each row, from the current alone, for a cell that starts at rest."""

    @abstractmethod
    def step_resistance_ohm(self, soc: Floats) -> Floats:
        """What the voltage does at once, for each ampere of a step in current."""

    @property
    def capacity_Ah(self) -> float:
        return self.capacity.value

    @property
    def name(self) -> str:
        return self.path.name if self.path else self.model

    @property
    def simulated(self) -> bool:
        return self.fit is not None and any(file.simulated for file in self.fit.files)

    @property
    def notices(self) -> tuple[str, ...]:
        return self.fit.notices if self.fit else ()

    def soc(self, recording: Recording, initial_soc: float) -> Floats:
        """At the end of each row."""
        return np.asarray(initial_soc + recording.column("charge_Ah") / self.capacity_Ah)

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "format_version": FORMAT_VERSION} | self.model_dump(mode="json")

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON. Of existing files, only another model is replaced."""
        with text_output(Path(path), self.inputs, replaces=FORMAT) as file:
            file.write(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return f"<{self.model} model of {self.capacity.quantity()}: {', '.join(self.tables)}>"

    __str__ = __repr__
