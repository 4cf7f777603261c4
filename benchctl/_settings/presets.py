"""The benches for which `init` writes settings files. Importing this is cheap."""

from pathlib import Path

from drivers.errors import InputError, suggest

PRESETS = {
    "paper": "a PM2812 supply, a 6060B load, and NI modules for the readings and the relays",
    "multimeter": "a supply, a load, a multimeter and a USB relay board",
    "smu": "one Keithley source-measure unit, with a coin cell",
}
"""What each preset has. The files in `_data/presets/NAME` replace those in `_data/templates`."""


DATA = Path(__file__).parents[1] / "_data"


def preset_files(preset: str | None) -> dict[str, Path]:
    """Returns the files that `init` copies, by name. Without a preset they are the templates."""
    files = {path.name: path for path in sorted((DATA / "templates").glob("*.toml"))}
    if preset is None:
        return files
    if preset.lower() not in PRESETS:
        raise InputError(f"Unknown preset '{preset}'. {suggest(preset, PRESETS)}")
    own = sorted((DATA / "presets" / preset.lower()).glob("*.toml"))
    return files | {path.name: path for path in own}
