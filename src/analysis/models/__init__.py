"""The kinds of cell model. Importing this module loads none of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, cast

from drivers.errors import InputError, suggest

if TYPE_CHECKING:
    from analysis.models.base import Model


@dataclass(frozen=True)
class ModelKind:
    summary: str
    _model: str
    _fit: str

    def model_class(self) -> "type[Model]":
        return cast("type[Model]", resolve_name(self._model))

    def fit_function(self) -> "Callable[..., Model]":
        """Takes a list of Recordings, and options as keywords."""
        return cast("Callable[..., Model]", resolve_name(self._fit))


MODELS: Mapping[str, ModelKind] = {
    "thevenin": ModelKind(
        "OCV, a series resistance and 1 to 3 RC pairs, each a table over SOC",
        "analysis.models.thevenin:Thevenin",
        "analysis.fitting.thevenin:fit_thevenin",
    ),
}


def model_kind(name: str) -> ModelKind:
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. {suggest(name, MODELS)}")
    return MODELS[name]
