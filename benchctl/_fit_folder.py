"""Fits a model to the tests in a folder, which `analysis.survey` sorts."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from analysis.data.recording import Recording
from analysis.data.temperature import check_temperature, row_temperatures
from analysis.models.core.base import Model
from analysis.preprocessing.soc import check_capacity_and_soc
from analysis.survey import Folders, Survey
from analysis.survey.entries import Skipped
from analysis.survey.kinds import SLOW_RATE
from analysis.survey.reading import read_all
from drivers.errors import InputError

Fit = Callable[[Sequence[Recording], float | None, list[float]], Model]
"""Fits a model, given the recordings, the capacity in Ah and each recording's initial SOC."""

_MAX_ROUNDS = 3
# An outlier's RMSE is this many times that of the other files. Its median error is also above these
# shares of its mean polarization and of its mean voltage.
_OUTLIER_RATIO = 2.5
_OUTLIER_POLARIZATION_SHARE, _OUTLIER_VOLTAGE_SHARE = 0.15, 0.006


def as_folders(sources: Sequence[Any]) -> Folders | None:
    """Returns the sources as one `Folders` if any is a folder, and otherwise None."""
    if len(sources) == 1 and isinstance(sources[0], Folders):
        return sources[0]
    if not any(isinstance(each, str | PathLike) and Path(each).is_dir() for each in sources):
        return None
    if not all(isinstance(each, str | PathLike | Recording) for each in sources):
        raise InputError("Beside a folder, a fit takes only files and recordings.")
    return Folders(sources)


def fit_folders(
    given: Folders, fit: Fit, capacity_Ah: float | None, temperature_degC: Any
) -> Model:
    """Fits the files that the survey finds, and again without any that the model cannot match."""
    check_capacity_and_soc(capacity_Ah, None)
    if np.size(temperature_degC) > 1:
        raise InputError("A folder takes one --temperature for all its files, or none.")
    degC = None if temperature_degC is None else check_temperature(np.ravel(temperature_degC)[0])
    recordings, skipped = read_all(given.sources, given.reading)
    folders = [Path(x) for x in given.sources if not isinstance(x, Recording) and Path(x).is_dir()]
    for round_number in range(1, _MAX_ROUNDS + 1):
        survey = Survey(recordings, skipped, folders, capacity_Ah, degC)
        socs = [survey.initial_soc(each) for each in survey.entries]
        # With the runs' own capacity the fit may still measure a better one.
        own_Ah = None if survey.capacity_from == "rated" else survey.capacity_Ah
        model = fit(survey.recordings, own_Ah, socs)
        if round_number == _MAX_ROUNDS or not (outliers := _outliers(model, survey)):
            break
        skipped += outliers
        recordings = [x for x in recordings if all(x.path != each.path for each in outliers)]
    assert model.fit
    origin = survey.capacity_from if model.fit.capacity_from == "given" else model.fit.capacity_from
    record = model.fit.model_copy(
        update={"capacity_from": origin, "notices": (*model.notices, *survey.notices())}
    )
    table = survey.table([each.initial_soc for each in record.files])
    return model.model_copy(update={"fit": record, "survey": table})


def _outliers(model: Model, survey: Survey) -> list[Skipped]:
    """Returns the files that the model matches far worse than the others.

    The median error must be large too, so a file that is missed only at the knee stays. So does one
    at a low rate, which the fit rescales.
    """
    assert model.fit
    slow_A, found = SLOW_RATE * model.capacity_Ah, {}
    files = [
        (entry, recording, file)
        for entry, recording, file in zip(
            survey.entries, survey.recordings, model.fit.files, strict=True
        )
        if np.abs(recording.column("current_A")).max() > slow_A
    ]
    for entry, recording, file in files if len(files) > 2 else ():
        usual_V = min(
            float(np.median([x.rmse_V for *_, x in files if x is not file])),
            # A wrong assumption spoils the fit of other files too, so the best one is the measure.
            min(x.rmse_V for *_, x in files) if entry.is_assumed else np.inf,
        )
        if file.rmse_V < _OUTLIER_RATIO * usual_V:
            continue
        measured_V = recording.column("voltage_V")
        voltage_V, soc = model.predict(recording, file.initial_soc, row_temperatures(recording))
        polarization_V = np.abs(measured_V - model.ocv_V(soc, entry.temperature_degC)).mean()
        least_V = max(
            _OUTLIER_POLARIZATION_SHARE * polarization_V, _OUTLIER_VOLTAGE_SHARE * measured_V.mean()
        )
        if np.median(np.abs(voltage_V - measured_V)) > least_V:
            found[entry] = entry.skip(
                f"was matched to only {1e3 * file.rmse_V:.0f} mV, and others to "
                f"{1e3 * usual_V:.0f} mV. Its cell, age, SOC or temperature may differ"
            )
    return [each for entry, each in found.items() if entry.is_assumed] or list(found.values())
