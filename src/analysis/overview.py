"""What a file holds and how it was read."""

from typing import Any

from analysis.readers import Source, read
from analysis.recording import Recording


def info(
    source: Source, *, columns: str | None = None, units: str | None = None, sign: str | None = None
) -> dict[str, Any]:
    """Size and ranges of a recording and how it was read; for a run also how it went."""
    recording = read(source, columns=columns, units=units, sign=sign)
    data = recording.data
    fields: dict[str, Any] = {
        "file": str(recording.path),
        "format": recording.format,
        "rows": len(data),
        "duration_s": float(data["time_s"].iloc[-1] - recording.start_s) if len(data) else 0.0,
    }
    for name, unit in (("voltage", "V"), ("current", "A"), ("temperature", "degC")):
        column = data.get(f"{name}_{unit}")
        known = column is not None and bool(column.notna().any())
        low, high = (float(column.min()), float(column.max())) if known else (None, None)
        fields |= {f"{name}_min_{unit}": low, f"{name}_max_{unit}": high}
    fields["net_charge_Ah"] = float(data["charge_Ah"].iloc[-1]) if len(data) else 0.0
    return (
        fields
        | _about_run(recording)
        | {
            "read_as": recording.read_as,
            "notices": list(recording.notices),
        }
    )


def _about_run(recording: Recording) -> dict[str, Any]:
    header = recording.header
    if header is None:
        return {}
    return {
        "status": recording.status,
        "reason": recording.reason,
        "simulated": header.simulated,
        "sequence": header.name,
        "cell": header.cell.get("name"),
        "capacity_Ah": header.capacity_Ah,
        "initial_soc": header.initial_soc,
        "start_time_utc": header.start_time_utc,
        "benchctl_version": header.benchctl_version,
        "current_source": header.current_source,
        "instruments": header.instruments,
        "steps": recording.steps.to_dict("records"),
        "events": recording.events.to_dict("records"),
    }
