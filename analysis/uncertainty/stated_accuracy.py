"""The accuracy that a user states for another tester, and the noise that its file shows."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analysis.data.arrays import Flags, Floats, current_directions
from analysis.data.recording import Recording
from drivers.accuracy import Accuracy, BenchAccuracy, datasheet
from drivers.errors import InputError, suggest
from sequences.language.value_parser import normalize

AccuracyOption = str | Mapping[str, str] | None

EXAMPLE = "voltage=0.02%+1mV,current=0.05%of10A"
UNKNOWN_ACCURACY = (
    "The instruments' accuracy is not stated, so their part of the uncertainty is not known. Give "
    "it with --accuracy."
)

_ACCURACY_IGNORED_NOTICE = (
    "The run states its own accuracy, so the given one (--accuracy) is not used."
)
_RELATIVE_UNITS = {"%": 1e-2, "ppm": 1e-6}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6}
_CHANNELS = {
    "voltage": ("V", {f"{prefix}v": scale for prefix, scale in _PREFIXES.items()}),
    "current": ("A", {f"{prefix}a": scale for prefix, scale in _PREFIXES.items()}),
    "temperature": ("degC", dict.fromkeys(("k", "degc", "°c"), 1.0)),
    "time": ("s", {}),
}
_NUMBER = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)"
_MAX_GAIN_ERROR = 0.2
_STEADY_FRACTION_OF_PEAK = 0.01
_MAX_ROW_S = 11.0  # between slower rows, the curvature of the voltage would count as noise
_MAX_ROWS = 100_000


def parse_accuracy(option: AccuracyOption) -> BenchAccuracy | None:
    """Parses `--accuracy`. Each figure is a limit of error, as datasheets give it."""
    if option is None:
        return None
    found: dict[str, Accuracy] = {}
    for name, text in _split_entries(option):
        if name not in _CHANNELS:
            raise InputError(f"--accuracy: there is no '{name}'. {suggest(name, _CHANNELS)}")
        if name in found:
            raise InputError(f"--accuracy gives {name} twice. Join its parts with +.")
        found[name] = _parse_channel(name, text)
    for name in ("voltage", "current"):
        if name not in found:
            raise InputError(f"--accuracy lacks the {name}. Give both, as in {EXAMPLE}.")
    return BenchAccuracy(
        voltage=found["voltage"],
        charge_current=found["current"],
        discharge_current=found["current"],
        temperature=found.get("temperature"),
        clock=found.get("time"),
    )


def _split_entries(option: str | Mapping[str, str]) -> list[tuple[str, str]]:
    if isinstance(option, Mapping):
        return [(str(name).lower(), str(text)) for name, text in option.items()]
    parts = [each.partition("=") for each in str(option).split(",") if each.strip()]
    if not all(equals for _, equals, _ in parts):
        raise InputError(
            f"--accuracy: '{option}' is not a list such as {EXAMPLE}. Write decimals with a point."
        )
    return [(name.strip().lower(), text) for name, _, text in parts]


def _parse_channel(name: str, text: str) -> Accuracy:
    unit, scales = _CHANNELS[name]
    plain = re.sub(r"\s|±|\+/-|[()]", "", normalize(text).lower())
    gain = offset = 0.0
    for part in plain.split("+"):
        match = re.fullmatch(rf"{_NUMBER}([^\d]+?)(?:of{_NUMBER}(\D+))?", part)
        size, of_unit, span, span_unit = match.groups() if match else ("0", "", None, None)
        if of_unit in _RELATIVE_UNITS and span is None:
            gain += float(size) * _RELATIVE_UNITS[of_unit]
        elif of_unit in _RELATIVE_UNITS and span_unit in scales:
            offset += float(size) * _RELATIVE_UNITS[of_unit] * float(span or 0) * scales[span_unit]
        elif of_unit in scales and span is None:
            offset += float(size) * scales[of_unit]
        else:
            forms = {"time": "100ppm", "temperature": "1K"}.get(
                name, f"0.05% (of the reading), 2m{unit}, or 0.02%of10{unit} (of a range)"
            )
            raise InputError(
                f"--accuracy: '{part}' is not a limit of error for the {name}. Write {forms}."
            )
    if not 0 < gain + offset < math.inf or gain > _MAX_GAIN_ERROR:
        raise InputError(
            f"--accuracy: a {name} error of '{text.strip()}' is not plausible. Give the figure "
            "from the tester's datasheet."
        )
    return datasheet(f"stated {name}", unit, gain=gain, offset=offset)


def with_accuracy(recording: Recording, stated: BenchAccuracy | None) -> Recording:
    """The recording with the stated accuracy, plus the noise and resolution that its rows show.

    A benchctl run keeps the accuracy that it recorded, and gets a notice that says so.
    """
    if stated is None:
        return recording
    if recording.header is not None:
        return replace(
            recording, notices=tuple(dict.fromkeys((*recording.notices, _ACCURACY_IGNORED_NOTICE)))
        )
    if not {"voltage_V", "current_A"} <= set(recording.data) or len(recording.data) < 3:
        return replace(recording, accuracy=stated)
    current_A, voltage_V = recording.column("current_A"), recording.column("voltage_V")
    steps_A = np.abs(np.diff(current_A))
    is_steady_pair = steps_A <= _STEADY_FRACTION_OF_PEAK * np.abs(current_A).max()
    is_steady_pair &= np.diff(recording.column("time_s")) <= _MAX_ROW_S
    steady = is_steady_pair[1:] & is_steady_pair[:-1]
    current = _add_noise_and_resolution(
        stated.charge_current, current_A, steady & (current_directions(current_A)[1:-1] != 0)
    )
    changes = {"voltage": _add_noise_and_resolution(stated.voltage, voltage_V, steady)}
    changes |= {"charge_current": current, "discharge_current": current}
    return replace(recording, accuracy=stated.model_copy(update=changes))


def _add_noise_and_resolution(stated: Accuracy, readings: Floats, steady: Flags) -> Accuracy:
    """Adds the resolution of the readings, and their noise under a steady current.

    The noise is a robust estimate from second differences: `median(|d2|) / (0.6745 sqrt(6))`.
    """
    second_differences = np.abs(np.diff(readings, 2)[steady][:_MAX_ROWS])
    noise = (
        float(np.median(second_differences)) / 0.6745 / math.sqrt(6)
        if len(second_differences)
        else 0.0
    )
    step = _estimate_resolution(readings)
    observed = datasheet(
        stated.source.replace("stated", "logged"), stated.unit, noise=noise, step=step
    )
    source = stated.source.removeprefix("stated ")
    return stated.model_copy(update={"source": source, "terms": (*stated.terms, *observed.terms)})


def _estimate_resolution(readings: Floats) -> float:
    """The smallest change between readings, if it recurs and some readings repeat; else 0."""
    changes = np.abs(np.diff(readings)).round(9)
    small = changes[(changes > 0) & (changes <= _STEADY_FRACTION_OF_PEAK * np.abs(readings).max())]
    if changes.all() or not len(small):
        return 0.0
    return float(small.min()) if (small < 1.2 * small.min()).sum() > 1 else 0.0
