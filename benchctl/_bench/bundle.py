"""The file of `doctor --bundle` for a bug report, and the replay of a saved transcript."""

import io
import json
import platform
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from benchctl._bench.findings import Finding
from benchctl._version import __version__
from drivers.bench.replay import replay, replay_smu
from drivers.errors import BenchFault, InputError
from drivers.links.transcript import TranscriptLine, TranscriptRecorder, command_times, parse_log
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.smu_spec import SmuSpec
from drivers.text import decode

_FORMAT_VERSION = 1
_MEMBER = "doctor.json"
_LARGEST_BYTES = 50_000_000
_LIBRARIES = ("pyvisa", "pyvisa-py", "pyserial", "pyusb", "gpib-ctypes", "nidaqmx", "numpy", "h5py")


def write_bundle(
    path: Path, spec: BenchSpec, recorder: TranscriptRecorder, findings: Sequence[Finding]
) -> None:
    """Saves one JSON object in a new file, which is a ZIP archive if its name says so."""
    bundle = {
        "format_version": _FORMAT_VERSION,
        "created": recorder.started.astimezone().isoformat(timespec="seconds"),
        "versions": _versions(spec),
        "bench": spec.model_dump(mode="json", exclude_none=True),
        "findings": [asdict(finding) for finding in findings],
        "command_times": [asdict(each) for each in command_times(recorder.lines)],
        "transcript": [line.model_dump() for line in recorder.lines],
    }
    text = _one_entry_a_line(bundle)
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_MEMBER, text)
    else:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)


def _one_entry_a_line(bundle: dict[str, Any]) -> str:
    def formatted(value: Any) -> str:
        if isinstance(value, list):
            return "[\n" + ",\n".join(f"  {json.dumps(entry)}" for entry in value) + "\n]"
        return json.dumps(value)

    return "{\n" + ",\n".join(f'"{key}": {formatted(x)}' for key, x in bundle.items()) + "\n}\n"


def _versions(spec: BenchSpec) -> dict[str, str]:
    versions = {
        "benchctl": __version__,
        "python": platform.python_version(),
        "system": platform.platform(),
    }
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    if spec.daq and not spec.ni_grpc_server:
        import nidaqmx

        with suppress(nidaqmx.errors.Error):  # a missing driver is among the findings
            versions["NI-DAQmx"] = ".".join(map(str, nidaqmx.system.System.local().driver_version))
    return versions


def read_transcript(path: Path) -> list[TranscriptLine]:
    """Reads the SCPI exchange from a bundle, or from the log that `doctor` always writes."""
    advice = "Give a file that `benchctl doctor` wrote, as its log or with --bundle."
    try:
        raw = path.read_bytes()
        if zipfile.is_zipfile(io.BytesIO(raw)):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive, archive.open(_MEMBER) as member:
                raw = member.read(_LARGEST_BYTES)
        text = decode(raw)
        lines = _bundled_lines(text, path) if text.lstrip().startswith("{") else parse_log(text)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from None
    except (ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or is not a transcript. {advice}") from None
    if not lines:
        raise InputError(f"{path} holds no SCPI exchange. {advice}")
    return lines


def _bundled_lines(text: str, path: Path) -> list[TranscriptLine]:
    bundle = json.loads(text)
    if bundle["format_version"] > _FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer benchctl. Upgrade to read it.")
    return [TranscriptLine.model_validate(line) for line in bundle["transcript"]]


def replay_findings(spec: BenchSpec, lines: Sequence[TranscriptLine]) -> Iterator[Finding]:
    """Replays a transcript against the drivers of the bench's load and supply, or its SMU."""
    for role, source in (("load", spec.load), ("supply", spec.supply), ("smu", spec.smu)):
        if source is None:
            continue
        try:
            result = (
                replay_smu(source, lines) if isinstance(source, SmuSpec) else replay(source, lines)
            )
        except BenchFault as error:
            yield Finding(role, "failed", str(error))
            continue
        yield Finding(role, "ok", f"{result.identity}, {result.readings} readings understood")
        if result.untried:
            detail = f"the recorded unit was never sent: {'; '.join(result.untried)}"
            yield Finding(f"{role} commands", "warning", detail)
        if result.missing_query:
            detail = f"replayed only up to '{result.missing_query}', which the transcript lacks"
            yield Finding(f"{role} set-up", "warning", detail)
