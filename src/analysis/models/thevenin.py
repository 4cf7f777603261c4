"""The Thevenin model: `V = OCV + R0 i + sum of v_k`, with `dv_k/dt = (R_k i - v_k) / tau_k`."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from analysis.arrays import Floats
from analysis.models.base import Model
from analysis.models.circuit import Drive, Lag
from analysis.recording import Recording

MOST_PAIRS = 3

_WIDEST_SOC = 0.002  # a longer row is cut up, so that the tables can change within it
_MOST_CUTS = 100


def table_units(pairs: int) -> dict[str, str]:
    units = {"ocv": "V", "R0": "ohm"}
    for pair in range(1, pairs + 1):
        units |= {f"R{pair}": "ohm", f"C{pair}": "F", f"tau{pair}": "s"}
    return units


class Thevenin(Model):
    """Each pair is given by R and tau. Its C = tau / R is there to be read, and is optional."""

    model: Literal["thevenin"] = "thevenin"

    @property
    def pairs(self) -> int:
        return sum(name.startswith("tau") for name in self.tables)

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        units = table_units(max(self.pairs, 1))
        if unknown := sorted(self.tables.keys() - units.keys()):
            raise ValueError(f"tables.{unknown[0]} is not one of {', '.join(units)}")
        for name, unit in units.items():
            table = self.tables.get(name)
            if table is not None and table.unit != unit:
                raise ValueError(f"tables.{name} must be in '{unit}'")
            if unit == "F":
                continue
            if table is None:
                raise ValueError(f"tables.{name} is missing")
            if not np.all(table.values > 0 if unit == "s" else table.values >= 0):
                raise ValueError(f"tables.{name} must hold positive numbers")
        for pair in range(1, self.pairs + 1):
            self._check_capacitance(pair)
        return self

    def _check_capacitance(self, pair: int) -> None:
        if (farads := self.tables.get(f"C{pair}")) is not None:
            product_s = farads.values * self.tables[f"R{pair}"].at(farads.soc)
            if (np.abs(product_s / self.tables[f"tau{pair}"].at(farads.soc) - 1) > 0.01).any():
                raise ValueError(
                    f"tables.C{pair} is not tau{pair} / R{pair}; make them agree or remove C{pair}"
                )

    def ocv_V(self, soc: Floats) -> Floats:
        """Beyond its table the OCV goes on in a straight line."""
        table = self.tables["ocv"]
        if len(table.soc) == 1:
            return table.at(soc)
        slopes = np.diff(table.values) / np.diff(table.soc)
        below, above = np.minimum(soc - table.soc[0], 0), np.maximum(soc - table.soc[-1], 0)
        return np.asarray(table.at(soc) + slopes[0] * below + slopes[-1] * above)

    def step_resistance_ohm(self, soc: Floats) -> Floats:
        return self.tables["R0"].at(soc)

    def voltage_V(self, recording: Recording, initial_soc: float) -> Floats:
        ends = self.soc(recording, initial_soc)
        changes = np.diff(ends, prepend=initial_soc)
        cuts = np.clip(np.ceil(np.abs(changes) / _WIDEST_SOC), 1, _MOST_CUTS).astype(np.intp)
        stops = np.cumsum(cuts)
        row = np.repeat(np.arange(len(cuts)), cuts)
        is_mean = (recording.windows_s() > 0)[row]
        interval_s = (recording.intervals_s() / cuts)[row]
        current_A = recording.column("current_A")[row]
        drive = Drive(interval_s, current_A, interval_s * is_mean, interval_s * ~is_mean)

        change = (changes / cuts)[row]
        middle = ends[row] - change * (stops[row] - np.arange(len(row)) - 0.5)
        seen = np.where(is_mean, middle, middle + change / 2)
        voltage_V = self.ocv_V(seen) + self.tables["R0"].at(seen) * current_A
        for pair in range(1, self.pairs + 1):
            target_V = self.tables[f"R{pair}"].at(middle) * current_A
            lag = Lag(drive, self.tables[f"tau{pair}"].at(middle))
            voltage_V += lag.response(target_V[:, None])[:, 0]
        means_V = np.add.reduceat(voltage_V, stops - cuts) / cuts
        return np.where(is_mean[stops - 1], means_V, voltage_V[stops - 1])
