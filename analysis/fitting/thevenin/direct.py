"""The direct method for a Thevenin model, which reads OCV, R0, R1 and C1 off each pulse."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.polynomial import Polynomial

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.fitting.common.knots import knots_over
from analysis.fitting.common.pulse_readings import read_pulses
from analysis.fitting.common.record import with_fit_record
from analysis.models.core.covariance import Uncertainty, serialize_changes
from analysis.models.core.parameters import Capacity, Table
from analysis.models.thevenin import Thevenin
from analysis.preprocessing.initial_soc import FitSocScale
from drivers.errors import InputError

_BINS_PER_SOC = 40
_HIGHEST_DEGREE = 10
_UNITS = {"ocv": "V", "R0": "ohm", "R1": "ohm", "C1": "F", "tau1": "s"}
_DIFFERENCE_INCREMENT = 0.5
_NEGLIGIBLE_SHARE = 1e-6


def fit_directly(
    recordings: Sequence[Recording], scale: FitSocScale, degree: int | None
) -> Thevenin:
    """Builds a model with one RC pair from the pulses that `analyze` finds.

    With `degree`, each table is a polynomial over SOC. Otherwise it goes through the pulses'
    values.
    """
    if degree is not None and (isinstance(degree, float) or not 0 <= degree <= _HIGHEST_DEGREE):
        raise InputError(f"The degree must be a whole number from 0 to {_HIGHEST_DEGREE}.")
    pulses = read_pulses(recordings, scale.initial_socs, scale.capacity_Ah)
    tables = _tables(pulses, degree)
    model = Thevenin(capacity=Capacity(value=float(scale.capacity_Ah)), tables=tables)
    if all(each.accuracy for each in recordings):
        residuals = tuple(
            filter(None, map(serialize_changes, _table_changes(pulses, tables, degree)))
        )
        own = Uncertainty(instruments=None, residuals=residuals)
        model = model.model_copy(update={"uncertainty": own})
    return with_fit_record(model, recordings, scale, [])


def _tables(pulses: dict[str, Floats], degree: int | None) -> dict[str, Table]:
    found = {name: _tabulate(name, each[:, :2], degree) for name, each in pulses.items()}
    (knots, ohm), (_, farads) = found["R1"], found["C1"]
    found["tau1"] = knots, ohm * farads
    return {name: Table.of(unit, *found[name]) for name, unit in _UNITS.items()}


def _table_changes(
    pulses: dict[str, Floats], tables: dict[str, Table], degree: int | None
) -> Iterator[dict[str, Floats]]:
    """The change in the tables from each pulse's noise, misfit and distance from the table."""
    for name, rows in pulses.items():
        soc, values, u, _ = rows.T
        # C1's noise is counted with R1's, since a pulse determines their product far better.
        shares = np.hypot(u * (name != "C1"), values - tables[name].at(soc)) / values
        for pulse in np.flatnonzero(shares > _NEGLIGIBLE_SHARE):
            moved = {key: each.copy() for key, each in pulses.items()}
            moved[name][pulse, 1] *= 1 + _DIFFERENCE_INCREMENT * shares[pulse]
            if name == "R1":
                moved["C1"][pulse, 1] /= 1 + _DIFFERENCE_INCREMENT * shares[pulse]
            with suppress(InputError):  # a polynomial that only just stayed above 0
                yield {
                    f"tables.{key}": (each.values - tables[key].values) / _DIFFERENCE_INCREMENT
                    for key, each in _tables(moved, degree).items()
                }


def _tabulate(name: str, pulses: Floats, degree: int | None) -> tuple[Floats, Floats]:
    """The knots and values of one table: the median in each bin of SOC, or a polynomial fit."""
    soc, values = pulses.T
    bins = np.round(soc * _BINS_PER_SOC)
    groups = [bins == each for each in np.unique(bins)]
    knots, medians = np.array([(soc[x].mean(), np.median(values[x])) for x in groups]).T
    if degree is None:
        return knots.round(8), medians
    if degree >= len(knots):
        raise InputError(
            f"A polynomial of degree {degree} needs pulses at {degree + 1} values of SOC, and "
            f"{name} has {len(knots)}. Give a lower --degree."
        )
    grid = knots_over(knots, _BINS_PER_SOC, least=2)
    smooth = Polynomial.fit(knots, medians, degree, domain=[-0.5, 1.5])(grid)
    if smooth.min() <= 0:
        raise InputError(f"The polynomial of degree {degree} takes {name} below 0. Try another.")
    return grid, smooth
