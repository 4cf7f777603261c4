"""Builds a model's fit record: what it was fitted to, and how well it matches."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from analysis.data.arrays import Floats, rms
from analysis.data.recording import Recording
from analysis.data.temperature import row_temperatures
from analysis.models.core.base import Model
from analysis.models.core.fit_record import FitRecord, FittedCurve, FittedFile
from analysis.preprocessing.initial_soc import FitSocScale, soc_range_notices

_TEMPERATURE_SPREAD_K = 10.0
_POOR_FIT_RMSE = 0.01  # RMSE as a share of the voltage
_CAPACITY_OVER_SPAN = 20.0

M = TypeVar("M", bound=Model)


def _span(columns: Sequence[Floats]) -> tuple[float, float]:
    """The lowest and the highest value in all the columns."""
    return min(float(each.min()) for each in columns), max(float(each.max()) for each in columns)


def _plausibility_notices(
    files: Sequence[FittedFile], recordings: Sequence[Recording], scale: FitSocScale
) -> list[str]:
    """Warns of a file that is matched poorly, and of a capacity that seems to be in mAh."""
    notices = []
    worst = max(files, key=lambda each: each.rmse_V)
    level_V = float(np.mean([each.column("voltage_V").mean() for each in recordings]))
    if worst.rmse_V > _POOR_FIT_RMSE * level_V:
        advice = "Check the options and their units, or try another model."
        if len(files) > 1:
            advice += (
                " If the cell aged between the files, or a starting SOC is wrong, fewer files "
                "give a better model."
            )
        notices.append(
            f"{worst.name} is matched to only {1e3 * worst.rmse_V:.0f} mV RMSE. {advice}"
        )
    span_Ah = max(float(np.ptp(each.column("charge_Ah"))) for each in recordings)
    if scale.capacity_from == "given" and scale.capacity_Ah > _CAPACITY_OVER_SPAN * span_Ah:
        notices.append(
            f"The capacity is {scale.capacity_Ah:g} Ah, but no file spans more than "
            f"{span_Ah:.3g} Ah. Is --capacity in Ah, and not in mAh?"
        )
    return notices


def with_fit_record(
    model: M,
    recordings: Sequence[Recording],
    scale: FitSocScale,
    notices: Sequence[str],
    curves: Sequence[FittedCurve] = (),
) -> M:
    """Returns the model with its `fit` record: each file's RMSE, the ranges covered and notices.

    If `curves` are given, the discharges that were cut from one file count as that one file.
    """
    errors_V: dict[object, list[Floats]] = {}
    files, socs, temperatures = {}, [], []
    for index, (recording, start) in enumerate(zip(recordings, scale.initial_socs, strict=True)):
        degC = row_temperatures(recording)
        voltage_V, soc = model.predict(recording, start, degC)
        key = recording.path if curves else index
        errors_V.setdefault(key, []).append(voltage_V - recording.column("voltage_V"))
        files[key] = FittedFile(
            name=recording.name,
            rows=sum(map(len, errors_V[key])),
            initial_soc=float(start),
            simulated=recording.simulated,
            serial=recording.labels.get("serial"),
            rmse_V=rms(np.concatenate(errors_V[key])),
        )
        socs += [np.array([start, soc.min(), soc.max()])]
        temperatures += [] if degC is None else [degC]
    read = [f"{each.name}: {notice}" for each in recordings for notice in each.notices]
    notices = [*dict.fromkeys(read), *scale.notices, *notices, *soc_range_notices(*_span(socs))]
    range_degC = _span(temperatures) if temperatures else None
    is_wide = range_degC is not None and np.ptp(range_degC) > _TEMPERATURE_SPREAD_K
    if range_degC and is_wide and not model.depends_on_temperature:
        notices.append(
            f"The temperature spans {range_degC[0]:.0f} to {range_degC[1]:.0f} degC, and the model "
            "uses one set of parameters for that whole range."
        )
    notices += _plausibility_notices(list(files.values()), recordings, scale)
    record = FitRecord(
        files=tuple(files.values()),
        curves=tuple(curves),
        capacity_from=scale.capacity_from,
        soc_range=_span(socs),
        current_range_A=_span([each.column("current_A") for each in recordings]),
        voltage_range_V=_span([each.column("voltage_V") for each in recordings]),
        temperature_range_degC=range_degC,
        notices=tuple(notices),
    )
    inputs = tuple(recording.path.resolve() for recording in recordings)
    return model.model_copy(update={"fit": record, "inputs": inputs})
