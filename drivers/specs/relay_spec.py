"""The `[relays]` table of a bench file, and the profile of a serial relay board."""

import re
from functools import cache, cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.instruments import PATHS, CurrentPath
from drivers.schema import Positive, Schema
from drivers.specs.link_settings import Pause, SerialSpec
from drivers.specs.profile import read_built_in, require_model

DECAY_S = 3.0

_Line = Annotated[int, Field(strict=True, ge=0, le=7)]
_Channel = Annotated[int, Field(strict=True, ge=0)]
_MODULE_KEYS = ("module", "charge_line", "discharge_line", "active_low")
_BOARD_KEYS = ("address", "charge_channel", "discharge_channel", "serial", "definition")
_PORT = re.compile(r"COM\d+|\\\\\.\\\w+|/\S+|(socket|rfc2217)://\S+", re.IGNORECASE)


def _require_message(given: Any) -> Any:
    is_text = isinstance(given, str) and given.isascii()
    is_bytes = isinstance(given, list | tuple) and all(
        type(each) is int and 0 <= each <= 255 for each in given
    )
    if not (given and (is_text or is_bytes)):
        raise ValueError(
            'write ASCII text with its line ending, like "relay on 0\\r", or a list of bytes, like '
            "[0xA0, 0x01]"
        )
    return given


Message = Annotated[str | tuple[int, ...], BeforeValidator(_require_message)]


def as_bytes(message: Message | None) -> bytes:
    return message.encode("ascii") if isinstance(message, str) else bytes(message or ())


def port_name(address: str) -> str:
    """Returns pyserial's name for VISA's address of a serial port, and any other as it is."""
    visa = re.fullmatch(r"ASRL(.+?)(::INSTR)?", address, re.IGNORECASE)
    if visa is None:
        return address
    return f"COM{visa[1]}" if visa[1].isdigit() else visa[1]


class RelayChannel(Schema):
    """What closes and opens one relay, and how the board tells its state, if it does."""

    close: Message
    open: Message
    query: Message | None = None
    closed_reply: Message | None = None
    open_reply: Message | None = None
    """The answer to `query` contains one of these two."""
    closed_bit: Literal[1, 2, 4, 8, 16, 32, 64, 128] | None = None
    """Or the answer is one byte, in which this bit means closed."""

    @model_validator(mode="after")
    def _can_be_understood(self) -> Self:
        closed, opened = as_bytes(self.closed_reply), as_bytes(self.open_reply)
        if as_bytes(self.close) == as_bytes(self.open):
            raise ValueError("`close` and `open` must differ")
        given = tuple(map(bool, (self.query, closed, opened, self.closed_bit)))
        if given not in ((False,) * 4, (True, True, True, False), (True, False, False, True)):
            raise ValueError(
                "to read the state back, give `query` with `closed_reply` and `open_reply`, or "
                "`query` with `closed_bit`"
            )
        if closed and (closed in opened or opened in closed):
            raise ValueError("`closed_reply` and `open_reply` must not be part of each other")
        return self

    def is_closed_by(self, reply: bytes) -> bool | None:
        """Returns the state that a reply shows, or None if it shows neither state or both."""
        if self.closed_bit:
            return bool(reply[0] & self.closed_bit) if reply else None
        is_closed = as_bytes(self.closed_reply) in reply
        return is_closed if is_closed != (as_bytes(self.open_reply) in reply) else None


class RelayProfile(Schema):
    """The description of one model of serial relay board, as read from its TOML file."""

    format_version: Literal[1] = 1
    kind: Literal["relays"]
    name: Annotated[str, Field(min_length=1)]
    current_max_A: Positive
    voltage_max_V: Positive
    usb_powered: bool = False
    """Whether its coils have no other power than the USB cable's, so that they drop without it."""
    serial: SerialSpec = Field(default_factory=SerialSpec)
    pause_s: Pause = 0.0
    """The least time from one command to the next."""
    start_up_s: Annotated[float, Field(strict=True, ge=0, le=2)] = 0.0
    """The wait for a board that restarts when its port is opened, as an Arduino does."""
    channels: Annotated[dict[int, RelayChannel], Field(min_length=2)]
    """By the number that is printed on the board."""
    driver: str | None = None
    """The entry point of a driver in Python that carries the commands out."""

    @model_validator(mode="after")
    def _channels_differ(self) -> Self:
        commands = [as_bytes(each.close) for each in self.channels.values()]
        opening = {as_bytes(each.open) for each in self.channels.values()}
        if len(set(commands)) < len(commands) or opening & set(commands):
            raise ValueError(
                "the `close` of a channel is also another command. Check for a typing error"
            )
        return self


@cache
def built_in_boards() -> dict[str, RelayProfile]:
    """Returns the relay boards' profiles that come with benchctl, keyed by model name."""
    return read_built_in(RelayProfile, "relays")


class RelaySpec(Schema):
    """The `[relays]` table: the charge and discharge relays, on an NI 9401 or a serial board."""

    module: Annotated[str, Field(pattern=r"^[\w\-]+$", examples=["cDAQ1Mod2"])] | None = None
    charge_line: _Line = 0
    discharge_line: _Line = 1
    active_low: bool = True
    model: str | None = None
    address: Annotated[str, Field(pattern=r"^\S+$", examples=["COM3"])] | None = None
    charge_channel: _Channel | None = None
    discharge_channel: _Channel | None = None
    """By default the board's first channel and its second."""
    serial: SerialSpec | None = None
    definition: RelayProfile | None = None
    """The profile of a board that is not built in."""
    current_max_A: Positive = 10.0
    voltage_max_V: Positive = 30.0
    settle_s: Annotated[float, Field(strict=True, ge=0.01, le=1)] = 0.05
    decay_s: Annotated[float, Field(strict=True, ge=1, le=15)] = DECAY_S
    """How long an instrument's terminals may keep the cell's voltage after its relay has opened."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if not (self.module or self.model):
            raise ValueError("give a serial board's `model`, or the `module` of an NI 9401")
        defaults = type(self).model_fields
        for key in _MODULE_KEYS if self.model else _BOARD_KEYS:
            if getattr(self, key) != defaults[key].default:
                raise ValueError(
                    f"`{key}` is for an NI 9401. A serial board has `address`, `charge_channel` "
                    "and `discharge_channel`"
                    if self.model
                    else f"`{key}` is for a serial board, which has a `model` and no `module`"
                )
        if self.charge_line == self.discharge_line:
            raise ValueError("charge_line and discharge_line must differ")
        if self.model:
            self._check_board(self.model)
        return self

    def _check_board(self, model: str) -> None:
        if self.definition is None:
            require_model(model, built_in_boards())
        profile = self.profile
        assert profile
        if not (self.address and (profile.driver or _PORT.fullmatch(self.port))):
            raise ValueError('`address` must be the serial port, like "COM3" or "/dev/ttyUSB0"')
        for path, channel in self.channels.items():
            if channel not in profile.channels:
                numbers = ", ".join(map(str, profile.channels))
                raise ValueError(f"{path}_channel is {channel}, but the board has only {numbers}")
        if len(set(self.channels.values())) == 1:
            raise ValueError("charge_channel and discharge_channel must differ. Give both")

    @cached_property
    def profile(self) -> RelayProfile | None:
        """The serial board's profile with the bench file's `serial`, or None for an NI 9401."""
        if self.model is None:
            return None
        profile = self.definition or built_in_boards()[self.model.lower()]
        return profile.model_copy(update={"serial": self.serial or profile.serial})

    @property
    def port(self) -> str:
        """The serial port as pyserial names it, also if `address` is in VISA's form."""
        return port_name(self.address or "")

    @property
    def channels(self) -> dict[CurrentPath, int]:
        """The serial board's channel in each path."""
        assert self.profile
        given = (self.charge_channel, self.discharge_channel)
        defaults = sorted(self.profile.channels)
        return {
            path: default if channel is None else channel
            for path, channel, default in zip(PATHS, given, defaults, strict=False)
        }

    @property
    def contact_current_A(self) -> float:
        """The current rating of the contacts: the bench file's, or the board's if that is less."""
        return min(self.current_max_A, (self.profile or self).current_max_A)

    @property
    def contact_voltage_V(self) -> float:
        return min(self.voltage_max_V, (self.profile or self).voltage_max_V)

    def levels(self, closed: CurrentPath | None) -> list[bool]:
        """Returns the levels of the module's eight lines that close only the path `closed`."""
        energized = {"charge": self.charge_line, "discharge": self.discharge_line, None: -1}[closed]
        return [(line == energized) != self.active_low for line in range(8)]
