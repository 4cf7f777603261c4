"""Puts the profiles of instruments that are not built in into a bench's own table."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from benchctl._settings.toml import parse, read_text, validate
from drivers.errors import InputError, suggest
from drivers.schema import Schema
from drivers.specs.profile import Profile, built_in_profiles
from drivers.specs.relay_spec import RelayProfile, built_in_boards
from drivers.specs.voltmeter_spec import VoltmeterProfile, built_in_voltmeters

_ROLES: dict[str, tuple[type[Schema], Callable[[], Collection[str]]]] = {
    "supply": (Profile, built_in_profiles),
    "load": (Profile, built_in_profiles),
    "voltmeter": (VoltmeterProfile, built_in_voltmeters),
    "relays": (RelayProfile, built_in_boards),
}


def inline_profiles(bench: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Inlines each profile file or installed driver's profile, so a run's record is complete."""
    for role, (schema, built_in) in _ROLES.items():
        part = bench.get(role)
        model = part.get("model") if isinstance(part, dict) and not part.get("definition") else None
        if not isinstance(model, str) or model.lower() in built_in():
            continue
        profile = (
            _read_profile(folder / model, role, schema)
            if model.lower().endswith(".toml")
            else _installed_profile(model.lower(), role, schema)
        )
        bench = bench | {role: bench[role] | {"definition": profile}}
    return bench


def _read_profile(path: Path, role: str, schema: type[Schema]) -> Schema:
    table = parse(read_text(path), path)
    if (kind := table.get("kind")) != role and kind in list(_ROLES):
        raise InputError(f'{path} has `kind = "{kind}"`, so it cannot go under [{role}].')
    return validate(table, schema, path)


def _installed_profile(model: str, role: str, schema: type[Schema]) -> Schema | None:
    from drivers.links.plugins import driver_profile, installed_drivers

    installed = installed_drivers()
    if model in installed:
        return validate(driver_profile(model, role), schema, f"The profile of the driver '{model}'")
    if (advice := suggest(model, installed)).startswith("Did you mean"):
        raise InputError(f"Unknown model '{model}' under [{role}]. {advice}")
    return None
