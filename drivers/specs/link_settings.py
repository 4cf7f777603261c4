"""How lines of text travel to one instrument: their endings, their pace and the serial port."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from drivers.schema import Schema


def _require_line_ending(text: str) -> str:
    if text not in ("\n", "\r\n", "\r", ""):
        raise ValueError(r'write "\n", "\r\n", "\r" or "", in double quotes')
    return text


Termination = Annotated[str, AfterValidator(_require_line_ending)]
Pause = Annotated[float, Field(strict=True, ge=0, le=0.5)]
"""At most 0.5 s, so that switching off still fits in its deadline."""


class SerialSpec(Schema):
    """The settings of a serial port, for an address such as `ASRL3::INSTR`."""

    baud_rate: Annotated[int, Field(strict=True, ge=300, le=4_000_000)] = 9600
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] = "none"


class LinkSettings(Schema):
    """The link's keys of a profile. A bench file can override all but `driver`."""

    pause_s: Pause = 0.0
    """The least time from the end of one command to the start of the next."""
    write_termination: Termination = "\n"
    read_termination: Termination = "\n"
    """If this is empty, a reply ends when the instrument falls silent."""
    serial: SerialSpec = Field(default_factory=SerialSpec)
    driver: str | None = None
    """The entry point of a driver in Python that carries the commands out, in place of VISA."""


class LinkOverrides(Schema):
    """The keys with which an instrument's table in a bench file overrides its profile's link."""

    pause_s: Pause | None = None
    write_termination: Termination | None = None
    read_termination: Termination | None = None
    serial: SerialSpec | None = None
    """This replaces the profile's whole table."""

    def link_overrides(self) -> dict[str, Any]:
        """Returns those that are given."""
        return {key: x for key, x in self if key in LinkOverrides.model_fields and x is not None}
