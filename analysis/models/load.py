"""Loads a model's JSON file."""

import json
import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from analysis.models import MODELS, model_kind
from analysis.models.core.base import FORMAT, FORMAT_VERSION, Model, with_notices
from analysis.models.core.covariance import without_uncertainty
from analysis.models.electrothermal import Electrothermal
from drivers.errors import InputError
from drivers.text import decode

ModelSource = str | os.PathLike[str] | Model


def is_model_file(path: Path) -> bool:
    """Tells whether the file starts like a JSON object, as model files do."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return decode(file.read(256)).lstrip().startswith("{")


def load_model(source: ModelSource) -> Model:
    """Reads a model file that `Model.save` or `benchctl fit -o` wrote, or one written by hand.

    If the numbers were edited after the fit, the uncertainties are dropped and a notice says so.

    Args:
        source: The path of the JSON file. A `Model` is returned unchanged.

    Returns:
        The model, as the subclass of `Model` that the file names.

    Raises:
        InputError: The file is missing, is not a valid model, or has a newer format version.
    """
    if isinstance(source, Model):
        return source
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path}: no such file.")
    not_a_model = InputError(f"{path} is not a benchctl model. Make one with `benchctl fit -o`.")
    has_json_suffix = path.is_file() and path.suffix.lower() == ".json"
    if not has_json_suffix and not is_model_file(path):
        raise not_a_model
    try:
        fields = json.loads(decode(path.read_bytes()), object_pairs_hook=_reject_duplicate_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Mend it, or fit again.") from None
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise not_a_model
    version = fields.pop("format_version", None)
    if type(version) not in (int, float) or not version >= 1:
        raise InputError(f"{path}: format_version must be a number from 1. Mend it, or fit again.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this benchctl reads up to "
            f"{FORMAT_VERSION}. Upgrade benchctl."
        )
    if not isinstance(fields.get("model"), str):
        raise InputError(f"{path}: 'model' must name one of {', '.join(MODELS)}. Mend it.")
    try:
        model_class = model_kind(fields["model"]).model_class()
        if fields["model"] == "thevenin" and "form" in fields:
            model_class = Electrothermal
        return _drop_stale_uncertainty(
            model_class.model_validate(fields | {"path": path, "inputs": ()})
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{part}." for part in first["loc"]).rstrip(".")
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path}: {where + ': ' if where else ''}{cause}. Mend it, or fit again."
        ) from None


def _drop_stale_uncertainty(model: Model) -> Model:
    """Drops the uncertainties, with a notice, if the numbers were edited after the fit."""
    if model.uncertainty is None or model.uncertainty.matches(model):
        return model
    notice = "Its numbers were changed after the fit, so its uncertainties are left out."
    return with_notices(without_uncertainty(model), [notice])


def _reject_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the key '{key}' occurs twice")
        fields[key] = value
    return fields
