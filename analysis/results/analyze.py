"""`analyze`: finds the tests in a recording, and returns their results as an `Analysis`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.data.display import Displayable
from analysis.data.recording import Recording
from analysis.files.output import escape_formula
from analysis.preprocessing.timeline import DetectedStep, Timeline
from analysis.preprocessing.trace import Trace
from analysis.readers import Source, read
from analysis.results import serialize
from analysis.results.charges import Charge, charges
from analysis.results.cycle_life import CycleLife
from analysis.results.cycle_results import CycleHistory, CycleRows, cycle_results
from analysis.results.cycles import Cycle, Peukert, Preconditioning, peukert, preconditioning
from analysis.results.cycling import CycleSummary, check_mass
from analysis.results.dqdv import DifferentialPoint, differential_capacity
from analysis.results.gitt import GittPulse, gitt_pulses
from analysis.results.half_cycles import find_half_cycles
from analysis.results.ocv import Hysteresis, OcvPoint, charge_imbalance_notices, ocv_curves
from analysis.results.pulse_parameters import Pulse, find_pulses
from analysis.results.relaxation import Relaxation, advised_rest_s, relaxations
from analysis.results.resistance import Resistance, resistances
from analysis.results.storage import StoragePeriod, storage_periods
from analysis.uncertainty.coverage import DEFAULT_COVERAGE, check_coverage
from analysis.uncertainty.instrument_errors import InstrumentErrors
from analysis.uncertainty.quantity import Quantity
from analysis.uncertainty.stated_accuracy import UNKNOWN_ACCURACY, AccuracyOption
from drivers.errors import InputError

_RECORD_TYPES = {
    "steps": DetectedStep,
    "charges": Charge,
    "cycles": Cycle,
    "cycling": CycleSummary,
    "peukert": Peukert,
    "relaxation": Relaxation,
    "ocv": OcvPoint,
    "hysteresis": Hysteresis,
    "dqdv": DifferentialPoint,
    "resistance": Resistance,
    "pulses": Pulse,
    "gitt": GittPulse,
    "storage": StoragePeriod,
}
TABLES = tuple(_RECORD_TYPES)


@dataclass(frozen=True, eq=False)
class Analysis(Displayable):
    """The results of the tests in one recording, as returned by `analyze`.

    Each table is a tuple of records. It is empty if the recording holds no test of that kind.

    Attributes:
        recording: The recording that was analyzed.
        coverage: The coverage probability of every expanded uncertainty, such as 0.95.
        charged_Ah: The total charge put into the cell, in Ah.
        discharged_Ah: The total charge taken out of the cell, in Ah, as a positive number.
        charged_Wh: The total energy put into the cell, in Wh.
        discharged_Wh: The total energy taken out of the cell, in Wh, as a positive number.
        soc_capacity_Ah: The capacity that every SOC refers to. None if the SOC is not known.
        preconditioning: Whether the capacity became stable in the first series of cycles at one
            current and temperature. None without such a series.
        cycle_life: The retention, fade rate, equivalent full cycles and cycles to 80 %. None
            without three comparable cycles.
        mass_g: The mass that the specific values in `cycling` refer to, if one was given.
        advised_rest_s: The longest settling time in `relaxation`, rounded up to whole minutes. None
            without long rests, or if one of them did not settle.
        steps: Each rest, charge and discharge, as detected from the current.
        charges: Each charge to the top voltage.
        cycles: Each discharge from full to the cut-off, with its capacity and efficiencies.
        cycling: Every cycle, partial ones too, numbered as the tester does, with its retention.
        peukert: Peukert's law, for each temperature with discharges at two or more rates.
        relaxation: The voltage relaxation in each long rest.
        ocv: The points of the open-circuit voltage curves, by temperature and direction.
        hysteresis: The gap between the OCV curves of charge and discharge.
        dqdv: The differential capacity over voltage.
        resistance: The resistance at fixed times into each test pulse, and the pulse power.
        pulses: OCV, R0, R1 and C1 of each steady current that follows a rest.
        gitt: The OCV, overpotential and diffusion time of each pulse of a titration.
        storage: The self-discharge and the loss of capacity in each time in storage.
        notices: Warnings about the data, and the assumptions that were made.
        pulse_notices: Those of the notices that concern only `pulses`.
    """

    recording: Recording = field(repr=False)
    coverage: float = field(repr=False)
    charged_Ah: Quantity
    discharged_Ah: Quantity
    charged_Wh: Quantity
    discharged_Wh: Quantity
    soc_capacity_Ah: float | None
    preconditioning: Preconditioning | None
    cycle_life: CycleLife | None = field(repr=False)
    mass_g: float | None = field(repr=False)
    advised_rest_s: float | None
    steps: tuple[DetectedStep, ...] = field(repr=False)
    charges: tuple[Charge, ...] = field(repr=False)
    cycles: tuple[Cycle, ...] = field(repr=False)
    cycling: tuple[CycleSummary, ...] = field(repr=False)
    peukert: tuple[Peukert, ...] = field(repr=False)
    relaxation: tuple[Relaxation, ...] = field(repr=False)
    ocv: tuple[OcvPoint, ...] = field(repr=False)
    hysteresis: tuple[Hysteresis, ...] = field(repr=False)
    dqdv: tuple[DifferentialPoint, ...] = field(repr=False)
    resistance: tuple[Resistance, ...] = field(repr=False)
    pulses: tuple[Pulse, ...] = field(repr=False)
    gitt: tuple[GittPulse, ...] = field(repr=False)
    storage: tuple[StoragePeriod, ...] = field(repr=False)
    notices: tuple[str, ...]
    pulse_notices: tuple[str, ...] = field(repr=False)
    _cycle_rows: tuple[CycleRows, ...] = field(repr=False)
    _cycling_notices: tuple[str, ...] = field(repr=False)
    _is_life_test: bool = field(repr=False)
    _history: CycleHistory = field(repr=False)

    def to_dict(self, budgets: bool = False) -> dict[str, Any]:
        """Returns the results as `benchctl analyze --json` prints them.

        Args:
            budgets: Whether each quantity also gets its uncertainty `budget` and its effective
                degrees of freedom, `dof`.

        Returns:
            A dictionary of plain values, in which each table is a list of dictionaries.
        """
        verdict = self.preconditioning
        return {
            "file": str(self.recording.path),
            "simulated": self.recording.simulated,
            "serial": self.recording.labels.get("serial"),
            "coverage": self.coverage,
            **{k: v.to_dict(budgets) for k, v in vars(self).items() if isinstance(v, Quantity)},
            "soc_capacity_Ah": self.soc_capacity_Ah,
            "preconditioning": verdict and serialize.as_dict(verdict, budgets),
            "cycle_life": self.cycle_life and serialize.as_dict(self.cycle_life, budgets),
            "mass_g": self.mass_g,
            "advised_rest_s": self.advised_rest_s,
            **{x: [serialize.as_dict(row, budgets) for row in getattr(self, x)] for x in TABLES},
            "notices": list(self.notices),
        }

    def table(self, name: str) -> pd.DataFrame:
        """Returns one of the tables as a DataFrame.

        Args:
            name: "steps", "charges", "cycles", "cycling", "peukert", "relaxation", "ocv",
                "hysteresis", "dqdv", "resistance", "pulses", "gitt" or "storage".

        Returns:
            One row for each record. A quantity is three columns: its value, its standard
            uncertainty and its expanded uncertainty, as in `R0_ohm`, `R0_ohm_u`, `R0_ohm_U95`.

        Raises:
            InputError: There is no table of that name.
        """
        check_table(name)
        if rows := getattr(self, name):
            return serialize.as_frame(rows)
        return serialize.empty_frame(_RECORD_TYPES[name], self.coverage)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Writes the totals and each table as CSV files, replacing those of an earlier analysis.

        Args:
            folder: Where to write them. It is created if need be, but its parent must exist.

        Returns:
            The paths of the files. That of an empty table holds only the column names.

        Raises:
            InputError: The folder cannot be used, or a file in it would be replaced that is not
                such a table.
        """
        return save_tables([self], Path(folder))


def check_table(name: str) -> None:
    """Raises InputError unless `name` is that of a result table."""
    if name not in TABLES:
        raise InputError(f"There is no table '{name}'. Choose from {', '.join(TABLES)}.")


def analyze(
    source: Source,
    *,
    capacity_Ah: float | None = None,
    soc: float | None = None,
    accuracy: AccuracyOption = None,
    coverage: float = DEFAULT_COVERAGE,
    monte_carlo: bool = False,
    seed: int = 0,
    mass_g: float | None = None,
) -> Analysis:
    """Finds the tests in a recording, and computes their results with uncertainties.

    The tests are detected from the current and the voltage, so another tester's file works too.

    Args:
        source: The path of a run or of another tester's file, or a `Recording`.
        capacity_Ah: The capacity that SOC refers to, in Ah. The default is a run's rated capacity
            or, in another tester's file, the most charge that was ever missing from full.
        soc: The state of charge at the start, from 0 to 1, in place of what the file states or
            shows.
        accuracy: Another tester's limits of error, as in `read`:
            `"voltage=0.02%+1mV,current=0.05%of10A"`, or a dictionary of the same. A run keeps the
            accuracy that it recorded.
        coverage: The coverage probability of the expanded uncertainties, from 50 to 99.9 %. Both
            0.99 and 99 are accepted.
        monte_carlo: Whether to check each uncertainty by the Monte Carlo method of JCGM 101. The
            outcome is in each quantity's `monte_carlo`.
        seed: The seed of the Monte Carlo trials, a whole number from 0.
        mass_g: The mass of the cell or of its active material, in grams. With it, `cycling` also
            gives mAh/g and Wh/kg. The default is a run's `active_mass_g`, or else its `mass_g`.

    Returns:
        An `Analysis`, with the totals of charge and energy and a table for each kind of result.

    Raises:
        InputError: The file cannot be read, or lacks rows, current or voltage; an argument is out
            of range; or `monte_carlo` is set and the accuracy is not known.
    """
    coverage, recording = check_coverage(coverage), read(source, accuracy=accuracy)
    recording.require_rows()
    if monte_carlo and recording.accuracy is None:
        raise InputError(
            f"{recording.path} states no accuracy to draw errors from. Give --accuracy."
        )
    if type(seed) is not int or seed < 0:
        raise InputError(f"The seed must be a whole number from 0, not {seed}.")
    if mass_g is None:
        mass_g = recording.labels.get("active_mass_g") or recording.labels.get("mass_g")
    else:
        check_mass(mass_g)
    instruments = InstrumentErrors(recording.accuracy, coverage, seed if monte_carlo else None)
    trace, all_rows = Trace(recording, instruments), slice(0, len(recording.data))
    charged_Ah, charged_Wh = trace.throughput(all_rows, +1)
    discharged_Ah, discharged_Wh = trace.throughput(all_rows, -1)
    timeline = Timeline(trace, capacity_Ah, soc)
    half_cycles, rests = find_half_cycles(timeline), relaxations(timeline)
    ocv_points, hysteresis = ocv_curves(timeline, half_cycles)
    pulses, pulse_notices = find_pulses(trace, timeline.soc_scale)
    cycled = cycle_results(timeline, half_cycles, discharged_Ah, capacity_Ah, mass_g)
    notices = [*recording.notices, *timeline.soc_scale.notices, *cycled.notices]
    stored, storage_notices = storage_periods(timeline, half_cycles)
    notices += [*cycled.table_notices, *storage_notices]
    notices += [*charge_imbalance_notices(ocv_points, half_cycles), *pulse_notices]
    if recording.accuracy is None:
        notices.append(UNKNOWN_ACCURACY)
    return Analysis(
        recording=recording,
        coverage=coverage,
        charged_Ah=trace.quantity(charged_Ah, "Ah"),
        discharged_Ah=trace.quantity(discharged_Ah, "Ah"),
        charged_Wh=trace.quantity(charged_Wh, "Wh"),
        discharged_Wh=trace.quantity(discharged_Wh, "Wh"),
        soc_capacity_Ah=timeline.soc_scale.capacity_Ah,
        preconditioning=preconditioning(timeline, half_cycles),
        cycle_life=cycled.life,
        mass_g=mass_g,
        advised_rest_s=advised_rest_s(rests),
        steps=tuple(timeline.steps()),
        charges=tuple(charges(timeline, half_cycles)),
        cycles=tuple(cycled.cycles),
        cycling=tuple(cycled.cycling),
        peukert=tuple(peukert(timeline, half_cycles)),
        relaxation=tuple(rests),
        ocv=tuple(ocv_points),
        hysteresis=tuple(hysteresis),
        dqdv=tuple(differential_capacity(timeline, half_cycles)),
        resistance=tuple(resistances(timeline)),
        pulses=tuple(pulses),
        gitt=tuple(gitt_pulses(timeline)),
        storage=tuple(stored),
        notices=tuple(notices),
        pulse_notices=tuple(pulse_notices),
        _cycle_rows=tuple(cycled.rows),
        _cycling_notices=tuple(cycled.table_notices),
        _is_life_test=cycled.is_life_test,
        _history=cycled.history,
    )


@dataclass(frozen=True)
class _Totals:
    """One recording's row in totals.csv."""

    charged_Ah: Quantity
    discharged_Ah: Quantity
    charged_Wh: Quantity
    discharged_Wh: Quantity
    soc_capacity_Ah: float | None
    stable: bool | None
    advised_rest_s: float | None


def save_tables(analyses: Sequence[Analysis], folder: Path) -> list[Path]:
    """Writes one CSV file for each table, which holds the rows of all the analyses."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for each in analyses:
        totals = _Totals(
            each.charged_Ah,
            each.discharged_Ah,
            each.charged_Wh,
            each.discharged_Wh,
            each.soc_capacity_Ah,
            each.preconditioning.stable if each.preconditioning else None,
            each.advised_rest_s,
        )
        singles: dict[str, Sequence[Any]] = {
            "totals": [totals],
            "cycle_life": [each.cycle_life] if each.cycle_life else [],
        }
        for name, rows in (singles | {n: getattr(each, n) for n in TABLES}).items():
            if rows:
                frame, source = serialize.as_frame(rows), each.recording
                if serial := source.labels.get("serial"):
                    frame["serial"] = escape_formula(serial)
                parts.setdefault(name, []).append(
                    serialize.with_source(frame, source.path, source.simulated)
                )
    frames = {name: pd.concat(each) for name, each in parts.items()}
    # An empty table replaces that of an earlier analysis.
    for name, kind in (_RECORD_TYPES | {"cycle_life": CycleLife}).items():
        empty = serialize.empty_frame(kind, analyses[0].coverage)
        frames.setdefault(name, serialize.with_source(empty, folder, False))
    return serialize.write_csv(folder, frames, [each.recording.path for each in analyses])
