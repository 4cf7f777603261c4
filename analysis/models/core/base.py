"""The base class of all cell models, and the fields that every model file holds."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.data.arrays import Floats
from analysis.data.display import Displayable
from analysis.data.recording import Recording
from analysis.data.temperature import is_surface_temperature
from analysis.files.json_text import json_text
from analysis.files.output import text_output
from analysis.models.core import linear_ecm, packs
from analysis.models.core.covariance import Uncertainty
from analysis.models.core.fit_record import FitRecord
from analysis.models.core.integrator import MAX_SUBSTEP_SOC, LoadRows, State, Trajectory
from analysis.models.core.kibam_wells import Wells
from analysis.models.core.linear_ecm import LinearEcm
from analysis.models.core.ocv_limits import OcvLimits
from analysis.models.core.parameters import Capacity, Parameter, Table
from analysis.models.core.quantities import NamedQuantities
from analysis.uncertainty.coverage import DEFAULT_COVERAGE
from analysis.uncertainty.quantity import Quantity
from drivers.errors import InputError
from drivers.schema import Schema

FORMAT = "benchctl-model"
FORMAT_VERSION = 2  # adds the electro-thermal circuit; every other model is still written as 1

_BLOCK_ROWS = 16384  # small enough to stay in the processor's cache
_STEADY_RATE = 0.02  # a smaller change of the C-rate between rows is noise


class Model(Schema, Displayable):
    """A model of a cell or a pack, as `fit` and `load_model` return it.

    Positive current is charge, and SOC runs from 0 to 1. The fields, except `path`, `inputs` and
    `survey`, are the keys of the model's JSON file.

    A subclass implements `ocv_V`, `step_resistance_ohm`, `_voltage_V` and `_circuit`. Simulation by
    current, power or steps, packs, KiBaM and the simulated twin are all built on those four.

    Attributes:
        model: The kind of model, such as "thevenin".
        capacity: The charge between SOC 0 and 1 in Ah, with its uncertainty if it was measured.
        parameters: The scalar parameters by name, each with `value` and `unit`.
        tables: The tables over SOC by name, such as "ocv" and "R0".
        wells: The parameters of the kinetic battery model (KiBaM), or None if it is not used.
        fit: The files, ranges and residuals of the fit. None for a model written by hand.
        uncertainty: The covariance of the fitted numbers, or None if it is not known.
        path: The file that the model was loaded from, if any.
        inputs: The files that the model was just fitted to, which `save` must not overwrite.
        survey: For a model that was just fitted to a folder, a dict for each file: `file`, `kind`,
            `temperature_degC`, `temperature_from`, `initial_soc`, `initial_soc_from`, and in
            `skipped` the reason why it was not fitted. What does not apply is None.
    """

    format_version: ClassVar[int] = 1
    _TRANSIENT_SUBSTEP_SOC: ClassVar[float] = MAX_SUBSTEP_SOC
    """The most SOC that `predict` moves in a substep while the current changes."""

    model: str
    capacity: Capacity
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    tables: dict[str, Table]
    wells: Wells | None = None
    fit: FitRecord | None = None
    uncertainty: Uncertainty | None = None
    path: Path | None = Field(default=None, exclude=True)
    inputs: tuple[Path, ...] = Field(default=(), exclude=True)
    survey: tuple[dict[str, Any], ...] = Field(default=(), exclude=True)

    @abstractmethod
    def ocv_V(self, soc: Floats, temperature_degC: float | None = None) -> Floats:
        """Returns the open-circuit voltage: that of a cell that starts at rest.

        Args:
            soc: An array of SOC values, from 0 to 1.
            temperature_degC: The cell's temperature in degC, for a model with tables over
                temperature. None selects the main tables.

        Returns:
            The OCV in V at each SOC.
        """

    @abstractmethod
    def step_resistance_ohm(self, soc: Floats) -> Floats:
        """Returns the instantaneous voltage change per ampere of a current step, at each SOC."""

    @abstractmethod
    def _voltage_V(self, trajectory: Trajectory) -> Floats:
        """Returns the terminal voltage in each substep of the trajectory."""

    @abstractmethod
    def _circuit(self, soc: Floats, temperature_degC: float | None) -> LinearEcm: ...

    def _ocv_limits(self) -> OcvLimits | None:
        return OcvLimits.of(self.fit, self.tables.get("ocv"))

    def _limited(self, ocv_V: Floats, counted_soc: Floats) -> Floats:
        limits = self._ocv_limits()
        return limits.apply(ocv_V, counted_soc) if limits else ocv_V

    def rested(self, soc: float) -> State:
        """Returns the state of a fully relaxed cell at this SOC."""
        return State(soc)

    @property
    def temperatures_degC(self) -> tuple[float, ...]:
        """The temperatures of the tables, rising. Empty if the model ignores temperature."""
        return ()

    @property
    def depends_on_temperature(self) -> bool:
        """Whether the temperature changes the model's voltage."""
        return bool(self.temperatures_degC)

    @property
    def capacity_Ah(self) -> float:
        """The charge between SOC 0 and 1, in Ah."""
        return self.capacity.value

    @property
    def name(self) -> str:
        """The name of the model's file, or the kind of model if it was not loaded from one."""
        return self.path.name if self.path else self.model

    @property
    def simulated(self) -> bool:
        """Whether any of the data that the model was fitted to were simulated."""
        return self.fit is not None and any(file.simulated for file in self.fit.files)

    @property
    def notices(self) -> tuple[str, ...]:
        """The notices that the fit gave for the user."""
        return self.fit.notices if self.fit else ()

    @property
    def coverage(self) -> float:
        """The coverage probability of each expanded uncertainty `U`, such as 0.95."""
        return self.uncertainty.coverage if self.uncertainty else DEFAULT_COVERAGE

    def quantity(self, name: str, soc: float | None = None) -> Quantity:
        """Returns one of the model's numbers with its uncertainty and uncertainty budget.

        Args:
            name: "capacity", or the name of a parameter or a table, such as "R0".
            soc: The SOC, from 0 to 1, at which a table is read. The default is the middle of the
                fitted range, rounded to 0.1.

        Returns:
            The number as a `Quantity`.

        Raises:
            InputError: There is no such name, or `soc` is over 0.05 outside the fitted range.
        """
        return named_quantities(self, soc).quantity(name)

    def correlations(self, soc: float | None = None) -> pd.DataFrame:
        """Returns the correlation matrix of the numbers that have an uncertainty.

        Args:
            soc: The SOC, from 0 to 1, at which tables are read. The default is as in `quantity`.

        Returns:
            A square DataFrame of correlation coefficients, labelled with the numbers' names.

        Raises:
            InputError: `soc` is over 0.05 outside the fitted range.
        """
        return named_quantities(self, soc).correlations()

    def advance(self, state: State, rows: LoadRows) -> tuple[Floats, Floats, State]:
        """Integrates the model through a block of rows, starting from `state`.

        Returns each row's voltage, the SOC at each row's end, and the state after the last row.
        """
        moved_Ah = rows.current_A * rows.interval_s / 3600 + rows.unlogged_Ah
        trajectory = Trajectory(state, rows, moved_Ah / self.capacity_Ah)
        if self.wells:
            trajectory.apply_kibam(self.wells, self.capacity_Ah)
        return trajectory.finish(np.maximum(self._voltage_V(trajectory), 0.0))

    def predict(
        self, recording: Recording, initial_soc: float, temperature_degC: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Predicts the response to a recording's current, for a cell that starts at rest.

        Args:
            recording: The recording whose current and charge drive the model.
            initial_soc: The SOC at the start, from 0 to 1.
            temperature_degC: The cell's temperature in each row. None selects the main tables.

        Returns:
            Two arrays: the voltage in V and the SOC in each row.
        """
        interval_s, current_A = recording.intervals_s(), recording.column("current_A")
        is_mean = recording.windows_s() > 0
        unlogged_Ah = np.diff(recording.column("charge_Ah"), prepend=0.0)
        unlogged_Ah -= current_A * interval_s / 3600
        is_changing = np.abs(np.diff(current_A, prepend=0.0)) > _STEADY_RATE * self.capacity_Ah
        substep_soc = np.where(is_changing, self._TRANSIENT_SUBSTEP_SOC, MAX_SUBSTEP_SOC)
        voltage_V, soc = np.empty((2, len(current_A)))
        state, is_surface = self.rested(initial_soc), is_surface_temperature(temperature_degC)
        for first in range(0, len(current_A), _BLOCK_ROWS):
            part = slice(first, first + _BLOCK_ROWS)
            degC = None if temperature_degC is None else temperature_degC[part]
            rows = LoadRows(
                interval_s[part],
                current_A[part],
                degC,
                is_mean[part],
                unlogged_Ah[part],
                is_surface,
                substep_soc[part],
            )
            voltage_V[part], soc[part], state = self.advance(state, rows)
        return voltage_V, soc

    def voltage_V(self, recording: Recording, initial_soc: float) -> Floats:
        """Returns only the voltage of `predict`, with the main tables."""
        return self.predict(recording, initial_soc)[0]

    def pack(self, layout: str) -> Self:
        """Scales the model to a pack of identical cells.

        Args:
            layout: The numbers of cells in series and in parallel, as in "14S4P", "14S" or "4P".

        Returns:
            A new model whose voltages, currents, capacity and uncertainties are the pack's.

        Raises:
            InputError: `layout` has another form, or a count outside 1 to 100,000.
        """
        fields = self.model_dump(mode="json", exclude={"uncertainty"})
        fields = packs.scale_fields(fields, *packs.parse_pack(layout))
        pack = self.model_validate(fields | {"path": self.path, "inputs": self.inputs})
        if self.uncertainty is None:
            return pack
        return pack.model_copy(update={"uncertainty": self.uncertainty.scale_to_pack(self, pack)})

    def circuit(self, soc: Floats, temperature_degC: float | None = None) -> LinearEcm:
        """Returns the nearest linear equivalent circuit, which lists what it leaves out."""
        circuit = self._circuit(soc, temperature_degC)
        if self.wells is None:
            return circuit
        omitted = (*circuit.omitted, "the charge that KiBaM makes unavailable at high current")
        return replace(circuit, omitted=omitted)

    def cell_tables(self) -> dict[str, Any]:
        """Returns the entries of a cell file that make a simulated twin of the modelled cell.

        Returns:
            A dict of `capacity_Ah`, `voltage_min_V`, `voltage_max_V`, the `simulation` table, and
            `notices` that name the parts of the model that this table cannot represent.

        Raises:
            InputError: The model has no positive OCV, or is a rate-2rc model.
        """
        circuit = self.circuit(linear_ecm.TWIN_SOC, 25.0)
        if not np.median(circuit.ocv_V) > 0:
            raise InputError(f"{self.name} has no positive OCV to simulate. Fit it again.")
        fitted_V = self.fit.voltage_range_V if self.fit else None
        return linear_ecm.cell_tables(circuit, self.capacity_Ah, fitted_V)

    def to_dict(self) -> dict[str, Any]:
        """Returns the contents of the model's JSON file as a dict."""
        header = {"format": FORMAT, "format_version": self.format_version}
        return header | self.model_dump(mode="json")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model as a JSON file that `load_model` reads.

        Args:
            path: The file to write. An existing file is replaced only if it is a model too.

        Raises:
            InputError: `path` is an input of the fit, or holds something other than a model.
        """
        with text_output(Path(path), self.inputs, replaces=FORMAT) as file:
            file.write(json_text(self.to_dict()) + "\n")

    def __repr__(self) -> str:
        names = ", ".join(self.tables | self.parameters)
        return f"<{self.model} model of {self.capacity.quantity()}: {names}>"

    __str__ = __repr__


def named_quantities(model: Model, soc: float | None = None) -> NamedQuantities:
    """Returns the model's numbers by name, with its tables read at `soc`."""
    return NamedQuantities(model, model.name, model.fit, model.uncertainty, soc)


def with_notices(model: Model, notices: Sequence[str]) -> Model:
    """Returns a copy with more notices in its fit record, if it has such a record."""
    fit = model.fit and model.fit.model_copy(update={"notices": (*model.notices, *notices)})
    return model.model_copy(update={"fit": fit})
