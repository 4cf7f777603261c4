"""The `[supply]` and `[load]` tables of a bench file."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from drivers.errors import suggest
from drivers.instruments import Ratings
from drivers.specs.link_settings import LinkOverrides
from drivers.specs.profile import (
    Address,
    Profile,
    built_in_profiles,
    check_source_commands,
    require_model,
)


class SourceSpec(LinkOverrides):
    """The keys that the `[supply]` and `[load]` tables have in common."""

    kind: ClassVar[str]

    model: str
    address: Address
    output: Annotated[int, Field(strict=True, ge=1)] | None = None
    commands: dict[str, str] = Field(default_factory=dict)
    definition: Profile | None = None
    """The profile of a model that is not built in."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        names = [name for name, known in built_in_profiles().items() if known.kind == self.kind]
        if self.definition is None:
            require_model(self.model, names)
        if self.model_profile.kind != self.kind:
            raise ValueError(f"'{self.model}' is a {self.model_profile.kind}, not a {self.kind}")
        return self

    @field_validator("commands")
    @classmethod
    def _can_be_sent(cls, commands: dict[str, str]) -> dict[str, str]:
        check_source_commands(cls.kind, commands)
        return commands

    @cached_property
    def model_profile(self) -> Profile:
        """The model's profile, with the bench file's overrides of commands and link applied."""
        profile = self.definition or built_in_profiles()[self.model.lower()]
        link = self.link_overrides()
        # A unit that words a command differently may not have its query either.
        read_back = tuple(name for name in profile.read_back if name not in self.commands)
        return profile.model_copy(
            update={"commands": profile.commands | self.commands, "read_back": read_back, **link}
        )

    @cached_property
    def profile(self) -> Profile:
        """The profile of the output that is wired to the cell."""
        return self.model_profile

    @cached_property
    def ratings(self) -> Ratings:
        return self.profile.ratings()


class SupplySpec(SourceSpec):
    """The `[supply]` table: the power supply that charges the cell."""

    kind = "supply"
    model: str = "pm2812"
    module: str | None = None
    """The kind of output that pre-flight and dry runs assume. A real unit's identity decides."""
    series_diode_V: Annotated[float, Field(strict=True, ge=0.1, le=1.5)] | None = None
    """The largest forward drop of a diode between the supply and the cell, if there is one."""

    @model_validator(mode="after")
    def _has_the_module(self) -> Self:
        names = self.model_profile.modules
        if self.module is not None and self.module not in names:
            advice = suggest(self.module, names) or "Leave `module` out."
            raise ValueError(f"'{self.model}' has no module '{self.module}'. {advice}")
        return self

    @cached_property
    def profile(self) -> Profile:
        return self.model_profile.with_module(self.module)

    @cached_property
    def ratings(self) -> Ratings:
        return self.profile.ratings(self.series_diode_V or 0.0)


class LoadSpec(SourceSpec):
    """The `[load]` table: the electronic load that discharges the cell."""

    kind = "load"
    model: str = "6060b"
    remote_sense: bool = False
    """Whether its sense inputs are wired to the cell."""
