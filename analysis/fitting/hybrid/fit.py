"""Fits the hybrid model in two stages.

The ZARCs come from spectra, or from pulses if there are none. Everything else is then fitted to the
recordings.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.data.recording import Recording
from analysis.data.spectrum import Spectrum
from analysis.fitting.common.decimation import Points, decimate, require_current_steps
from analysis.fitting.common.isotherms import ISOTHERM_SPACING_K, group_by_temperature
from analysis.fitting.common.ocv_alignment import align_slow_cycles
from analysis.fitting.common.record import with_fit_record
from analysis.fitting.hybrid import arcs_from_spectra
from analysis.fitting.hybrid.arcs_from_pulses import Arcs, arcs_from_pulses
from analysis.fitting.hybrid.correction import fit_correction
from analysis.fitting.hybrid.derived_tables import with_derived_tables
from analysis.impedance.fit import select_usable_spectra
from analysis.impedance.kramers_kronig import kramers_kronig
from analysis.models.core.parameters import Parameter, Table, rounded_parameter
from analysis.models.hybrid import Hybrid
from analysis.preprocessing.initial_soc import determine_soc_scale
from drivers.errors import InputError
from drivers.text import counted

_MAX_KRAMERS_KRONIG_PERCENT = 5.0
_SOC_OVERRUN = 0.1
_EARLY_STOP_RATIO = 30


def fit_hybrid(
    recordings: Sequence[Recording],
    *,
    spectra: Sequence[Spectrum] = (),
    capacity_Ah: float | None = None,
    soc: float | Sequence[float] | None = None,
    freq_min_Hz: float = 0.0,
    freq_max_Hz: float = math.inf,
) -> Hybrid:
    """Fits a set of tables for each tested temperature. `benchctl.fit` describes the options."""
    if not recordings:
        raise InputError(
            "Spectra hold no OCV. Add a file with pulses and rests, or fit them with `fit zarc`."
        )
    if not spectra and (freq_min_Hz or freq_max_Hz < math.inf):
        raise InputError("The files hold no spectra. Leave out --freq-min and --freq-max.")
    require_current_steps(recordings)
    scale = determine_soc_scale(recordings, capacity_Ah, soc)
    kept, notices = select_usable_spectra(
        spectra, len(arcs_from_spectra.CIRCUIT.names), freq_min_Hz, freq_max_Hz
    )
    kept = _filter_by_kramers_kronig(kept, notices)
    kept = _without_short_sweeps(_assign_soc(kept, recordings, scale.capacity_Ah, notices), notices)
    recordings, rescaled = align_slow_cycles(recordings, scale.initial_socs, scale.capacity_Ah)
    groups, unused = group_by_temperature(
        decimate(recordings, scale.initial_socs, scale.capacity_Ah), recordings
    )
    sets, shared = _fit_isotherms(dict(groups), scale.capacity_Ah, kept, notices)
    first = sets[0] | {"parameters": shared | sets[0]["parameters"]}
    capacity = {"value": float(scale.capacity_Ah)}
    model = Hybrid.model_validate(first | {"capacity": capacity, "other_temperatures": sets[1:]})
    model = with_fit_record(model, recordings, scale, [*rescaled, *unused, *notices])
    inputs = dict.fromkeys([*model.inputs, *(each.path.resolve() for each in spectra)])
    return with_derived_tables(model, _limits_V(recordings)).model_copy(
        update={"inputs": tuple(inputs)}
    )


def _limits_V(recordings: Sequence[Recording]) -> tuple[float, float] | None:
    for cell in (each.header.cell for each in recordings if each.header):
        if cell.get("voltage_min_V") and cell.get("voltage_max_V"):
            return float(cell["voltage_min_V"]), float(cell["voltage_max_V"])
    return None


def _fit_isotherms(
    rows: dict[float | None, Points],
    capacity_Ah: float,
    spectra: list[Spectrum],
    notices: list[str],
) -> tuple[list[dict[str, Any]], dict[str, Parameter]]:
    """Returns the tables and parameters of each temperature, and the parameters that all share."""
    pulsed: dict[float | None, Arcs] = {}
    for degC, each in rows.items():
        shared_exponents = next((x.exponents for x in pulsed.values()), None)
        pulsed[degC] = arcs_from_pulses(each, capacity_Ah, shared_exponents)
    exponents = next(iter(pulsed.values())).exponents
    levels, fits, shared = _levels_degC(spectra, list(rows)), [], {}
    if spectra:
        ocvs = [pulsed[_nearest(level, list(rows))].tables for level in levels]
        fits = _fit_spectra(spectra, ocvs, capacity_Ah, notices)
        exponents = tuple(round(fits[0].values[name], 7) for name in ("N1", "N2"))
        shared["L"] = rounded_parameter(fits[0].values["L"], "H")
    shared |= {f"N{n}": Parameter(value=x, unit="1") for n, x in enumerate(exponents, 1)}
    sets: dict[float | None, dict[str, Any]] = {}
    for degC in dict.fromkeys([*rows, *levels]):
        own = [fit for fit, level in zip(fits, levels, strict=True) if level == degC]
        tables = arcs_from_spectra.build_arc_tables(own) if own else {}
        where = f"At {degC:g} degC: " if len({*rows, *levels}) > 1 else ""
        if degC not in rows:
            borrowed = sets[nearest := _nearest(degC, list(rows))]
            sets[degC] = borrowed | {
                "temperature_degC": degC,
                "tables": borrowed["tables"] | tables,
            }
            notices.append(
                f"{where}No pulses, so OCV and correction are those of {nearest:g} degC."
            )
            continue
        arcs = pulsed[degC]
        if own:
            arcs = Arcs(arcs.solution, arcs.tables | tables, exponents, from_spectra=True)
        else:
            arcs = arcs_from_pulses(rows[degC], capacity_Ah, exponents) if spectra else arcs
            notices.append(f"{where}No spectra, so the arcs come from the pulses.")
            notices += [f"{where}The pulses do not determine {x}." for x in arcs.undetermined]
        # With tables over temperature, the measured temperature already includes self-heating.
        found = fit_correction(arcs, with_heating=not where)
        notices += [where + notice for notice in found.notices]
        if "hysteresis" not in arcs.tables:
            notices.append(
                f"{where}Charge and discharge share one OCV. Separate curves need a sustained "
                "charge and a sustained discharge."
            )
        sets[degC] = {
            "temperature_degC": degC,
            "parameters": found.parameters,
            "tables": found.tables,
            "correction": found.correction,
        }
    return list(sets.values()), shared


def _fit_spectra(
    spectra: list[Spectrum], ocvs: list[dict[str, Table]], capacity_Ah: float, notices: list[str]
) -> list[arcs_from_spectra.SpectrumArcs]:
    """Fits the arcs to the spectra, each without the capacitance of the OCV in its `ocvs`."""
    impedances_ohm = [
        arcs_from_spectra.remove_ocv_capacitance(spectrum, tables, capacity_Ah)
        for spectrum, tables in zip(spectra, ocvs, strict=True)
    ]
    fits = arcs_from_spectra.fit_arcs(spectra, impedances_ohm)
    percents = [each.residual_percent for each in fits]
    notices.append(
        f"The arcs match {counted(len(fits), 'spectrum', 'spectra')} to "
        f"{np.median(percents):.1f} % RMS in the median, and {max(percents):.1f} % at worst."
    )
    return fits


def _nearest(degC: float | None, levels: list[float | None]) -> float | None:
    return min(levels, key=lambda each: abs((each or 0.0) - (degC or 0.0)))


def _levels_degC(spectra: list[Spectrum], pulsed: list[float | None]) -> list[float | None]:
    """Assigns each spectrum to a temperature of the model: that of the pulses, if one is near."""
    stated = [each.temperature_degC for each in spectra if each.temperature_degC is not None]
    if len(pulsed) > 1 and len(stated) < len(spectra):
        unset = next(each.path for each in spectra if each.temperature_degC is None)
        raise InputError(
            f"The pulses were taken at several temperatures, and {unset} does not state its own. "
            "Give --temperature for each file, in the same order."
        )
    if pulsed == [None]:
        if stated and np.ptp(stated) > ISOTHERM_SPACING_K:
            raise InputError(
                "The spectra were taken at several temperatures, and the pulses do not state "
                "theirs. Give it with --temperature."
            )
        return [None] * len(spectra)
    known, levels = list(pulsed), []
    for each in spectra:
        degC = pulsed[0] if each.temperature_degC is None else each.temperature_degC
        if abs((_nearest(degC, known) or 0.0) - (degC or 0.0)) >= ISOTHERM_SPACING_K:
            known.append(round(degC or 0.0, 1))
        levels.append(_nearest(degC, known))
    return levels


def _filter_by_kramers_kronig(spectra: list[Spectrum], notices: list[str]) -> list[Spectrum]:
    """Leaves out the spectra that fail the Kramers-Kronig test badly, and adds notices."""
    kept, drifting = [], 0
    for each in spectra:
        test = kramers_kronig(each.frequency_Hz, each.impedance_ohm)
        if test.passed is False and test.largest_percent > _MAX_KRAMERS_KRONIG_PERCENT:
            notices.append(
                f"Sweep {each.sweep} of {each.path.name} is left out: it fails the Kramers-Kronig "
                f"test by {test.largest_percent:.0f} %."
            )
        else:
            kept.append(each)
            drifting += test.passed is False
    if drifting:
        notices.append(
            f"{drifting} of the spectra in use fail the Kramers-Kronig test, with residuals under "
            f"{_MAX_KRAMERS_KRONIG_PERCENT:g} %. `fit zarc` names them."
        )
    notices += dict.fromkeys(notice for each in kept for notice in each.notices)
    return kept


def _assign_soc(
    spectra: list[Spectrum], recordings: Sequence[Recording], capacity_Ah: float, notices: list[str]
) -> list[Spectrum]:
    """Puts each spectrum's SOC on the scale of the fit."""
    rated_Ah: dict[Path, float] = {x.path: x.header.capacity_Ah for x in recordings if x.header}
    placed = []
    for each in spectra:
        if each.soc is not None:
            soc = 1 - (1 - each.soc) * rated_Ah.get(each.path, capacity_Ah) / capacity_Ah
        elif each.charge_Ah is not None:
            soc = 1 + each.charge_Ah / capacity_Ah
        elif len(spectra) == 1:
            soc = 0.5
            notices.append(f"{each.path.name} states no SOC. Its arcs are used at every SOC.")
        else:
            soc = math.nan
        if not -_SOC_OVERRUN <= soc <= 1 + _SOC_OVERRUN:
            raise InputError(
                f"{each.path} states no SOC that fits the capacity. Give --soc for each file, in "
                "the same order."
            )
        placed.append(replace(each, soc=soc))
    if any(each.soc is None and each.charge_Ah is not None for each in spectra):
        notices.append("The spectra's SOC is from their Ah counter, taken to read 0 when full.")
    return placed


def _without_short_sweeps(spectra: list[Spectrum], notices: list[str]) -> list[Spectrum]:
    """Leaves out sweeps that stop far above the usual lowest frequency, and miss the slow arc."""
    limit_Hz = _EARLY_STOP_RATIO * float(np.median([x.frequency_Hz[-1] for x in spectra] or [0.0]))
    for each in spectra:
        if each.frequency_Hz[-1] > limit_Hz:
            notices.append(f"Sweep {each.sweep} of {each.path.name} is left out: it stops early.")
    return [each for each in spectra if each.frequency_Hz[-1] <= limit_Hz]
