"""Predicts a model's voltage for a recording's current or power, or for a list of steps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.data.arrays import Floats
from analysis.data.recording import Recording
from analysis.data.temperature import is_surface_temperature, row_temperatures
from analysis.models.core.base import Model
from analysis.models.core.integrator import LoadRows
from analysis.models.electrothermal import Electrothermal
from analysis.models.load import ModelSource, load_model
from analysis.preprocessing.drift_correction import correct_coulomb_count_drift
from analysis.preprocessing.initial_soc import correct_initial_soc
from analysis.readers import Source, read
from analysis.readers.timeseries.typed_profiles import at_capacity
from analysis.simulation.closed_loop import ModelStepper
from analysis.simulation.model_error import prediction_half_width_V
from analysis.simulation.parameter_uncertainty import uncertainty_columns
from analysis.simulation.range_notices import extrapolation_notices, temperature_notices
from analysis.simulation.result import BDF_LABELS, Simulation
from analysis.simulation.starting_soc import SocOrigin, starting_soc
from analysis.simulation.steps import parse_steps, simulate_steps
from drivers.errors import InputError

_PARTIAL_BAND_NOTICE = (
    "The model was fitted without --accuracy, so the band holds no part from the instruments."
)


def simulate(
    model: ModelSource,
    source: Source | None = None,
    *,
    steps: str | Sequence[str] | None = None,
    soc: float | None = None,
    rested_V: float | None = None,
    temperature_degC: float | None = None,
    pack: str | None = None,
    band: bool = False,
) -> Simulation:
    """Predicts the voltage for a file of current or power, or for step strings.

    The cell starts at rest. Its initial SOC is `soc`, or is inferred from `rested_V`. Without
    either it is the run's own, or is inferred from the file's first voltage. Unless `soc` is given,
    a full charge in the file corrects the run's own SOC, and several full charges correct the drift
    of its coulomb count. No voltage limit is enforced.

    Args:
        model: A `Model`, or the path of a model file.
        source: A `Recording` or the path of one, with time and either current or power.
        steps: One or more step strings, such as "Discharge at 1C until 3 V", in place of `source`.
            They need `soc` or `rested_V`.
        soc: The initial SOC, from 0 to 1.
        rested_V: The open-circuit voltage at the start in V, in place of `soc`.
        temperature_degC: The cell's temperature in degC, for a model with tables over temperature.
            An electro-thermal model takes it as the ambient one. The default is the file's.
        pack: A layout such as "14S4P". It scales the model, but not the input.
        band: Whether to add the uncertainty of the predicted voltage.

    Returns:
        A `Simulation`, with the predicted rows in `data`.

    Raises:
        InputError: An input is invalid, arguments conflict, the initial SOC cannot be found, the
            model cannot follow the load, a step never ends, or `band` is set for a model without
            uncertainties.
    """
    model = load_cell_or_pack(model, pack)
    texts = [steps] if isinstance(steps, str) else list(steps or ())
    if (source is None) == (not texts):
        raise InputError("Give either a file of current or power, or steps with --step.")
    if soc is not None and rested_V is not None:
        raise InputError("--soc and --rested both set the start. Give one of them.")
    if source is None:
        simulation, degC = _simulate_steps(model, texts, soc, rested_V, temperature_degC)
    else:
        simulation, degC = simulate_file(
            model, source, soc, rested_V, temperature_degC, correct_soc=soc is None
        )
    return _with_band(simulation, degC) if band else simulation


def load_cell_or_pack(model: ModelSource, pack: str | None) -> Model:
    """Loads a model, and scales it to the pack if a layout is given."""
    return load_model(model) if pack is None else load_model(model).pack(pack)


def simulate_file(
    model: Model,
    source: Source,
    soc: float | None,
    rested_V: float | None,
    temperature_degC: float | None,
    *,
    correct_soc: bool,
) -> tuple[Simulation, Floats | None]:
    """Simulates a file's load. Returns the simulation and the temperature that each row was given.

    With `correct_soc`, the file's full charges correct its initial SOC and the drift of its coulomb
    count, as they do in a fit.
    """
    notices = temperature_notices(model, temperature_degC)
    recording = at_capacity(read(source), model.capacity_Ah)
    recording.require_rows()
    if correct_soc:
        recording = correct_coulomb_count_drift(recording)
    notices += recording.notices
    degC = row_temperatures(recording, temperature_degC)
    first_degC = None if degC is None else float(degC[0])
    soc, origin = starting_soc(model, recording, soc, rested_V, first_degC, notices)
    if correct_soc and origin in ("run", "given"):
        corrected = correct_initial_soc(recording, model.capacity_Ah, soc, notices)
        if corrected != soc:
            soc, origin = corrected, "full charge"
    stepper = ModelStepper(model, model.rested(soc), notices=notices)
    stepper.is_surface = is_surface_temperature(degC)
    if "power_W" in recording.data and "current_A" not in recording.data:
        power_W = recording.column("power_W")
        if not stepper.hold("power", power_W, recording.intervals_s(), degC):
            raise InputError(
                f"{model.name} cannot give {abs(power_W[stepper.rows]):.4g} W after "
                f"{stepper.time_s:.1f} s, at SOC {stepper.soc:.3f}. Check --soc and --pack, or "
                "shorten the profile."
            )
        recording = _with_current(recording, stepper)
    return _build_simulation(stepper, recording, soc, origin, degC), degC


def _simulate_steps(
    model: Model,
    texts: Sequence[str],
    soc: float | None,
    rested_V: float | None,
    temperature_degC: float | None,
) -> tuple[Simulation, Floats | None]:
    """Returns the simulation, and the temperature that each row was given or else NaN."""
    notices = temperature_notices(model, temperature_degC)
    steps = parse_steps(texts, model)
    soc, origin = starting_soc(model, None, soc, rested_V, temperature_degC, notices)
    stepper = ModelStepper(model, model.rested(soc), notices=notices)
    held = [(x, stepper.rows) for x in simulate_steps(stepper, steps, temperature_degC)]
    counts = np.diff([rows for _, rows in held], prepend=0)
    degC = np.repeat(np.array([each for each, _ in held], float), counts)
    time_s = np.cumsum(stepper.column("interval_s")).round(6)
    columns = pd.DataFrame({"time_s": time_s, "step": np.repeat(np.arange(len(held)), counts)})
    recording = _with_current(Recording(Path("steps"), "steps", columns, 0.0), stepper)
    return _build_simulation(stepper, recording, soc, origin, degC), degC


def _build_simulation(
    stepper: ModelStepper, recording: Recording, soc: float, origin: SocOrigin, degC: Floats | None
) -> Simulation:
    """Takes the stepper's rows or, if it had nothing to solve, predicts them from the current."""
    model = stepper.model
    if stepper.blocks:
        voltage_V, socs = stepper.column("voltage_V"), stepper.column("soc")
    else:
        voltage_V, socs = model.predict(recording, soc, degC)
    load = recording.data[["time_s", "current_A", "charge_Ah"]]
    data = load.assign(voltage_V=voltage_V, soc=socs)[list(BDF_LABELS)]
    notices = (*stepper.notices, *extrapolation_notices(model, data, degC))
    if isinstance(model, Electrothermal):
        interval_s, current_A = recording.intervals_s(), recording.column("current_A")
        rows = LoadRows(interval_s, current_A, degC, is_surface=stepper.is_surface)
        surface, core = model.temperatures(model.rested(soc), rows, voltage_V, socs)
        data = data.assign(temperature_degC=surface, core_temperature_degC=core)
    return Simulation(model, recording, data, soc, origin, notices)


def _with_band(simulation: Simulation, degC: Floats | None) -> Simulation:
    model, recording, data = simulation.model, simulation.recording, simulation.data
    columns = uncertainty_columns(
        model, lambda each: each.predict(recording, simulation.initial_soc, degC)[0]
    )
    voltage_V, soc = data["voltage_V"].to_numpy(), data["soc"].to_numpy()
    if (width_V := prediction_half_width_V(model, recording, voltage_V, soc, degC)) is not None:
        columns["U_prediction_V"] = width_V
    notices = simulation.notices + (() if "U_V" in columns else (_PARTIAL_BAND_NOTICE,))
    return replace(simulation, data=data.assign(**columns), notices=notices)


def _with_current(recording: Recording, stepper: ModelStepper) -> Recording:
    current_A = stepper.column("current_A")
    charge_Ah = np.cumsum(current_A * stepper.column("interval_s")) / 3600
    return replace(recording, data=recording.data.assign(current_A=current_A, charge_Ah=charge_Ah))
