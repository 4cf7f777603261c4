"""Calibration certificates, as a bench file states them."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.schema import NonNegative, Number, Positive, Schema
from drivers.specs.calibration import Calibration, Certified


def _as_day(given: Any) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(given).strip())
    except ValueError:
        raise ValueError(
            f"write the date as year-month-day, like 2026-04-30, not {given}"
        ) from None


_Day = Annotated[datetime.date, BeforeValidator(_as_day)]


class _Uncertain(Schema):
    """The uncertainty and the drift that go with a certified figure."""

    U: Positive
    """The expanded uncertainty."""
    drift: NonNegative
    """The most that the value may change until the next calibration."""


class FoundError(_Uncertain):
    """An error of indication that a calibration found."""

    error: Number = 0.0
    """The reading minus the true value."""


class FoundValue(_Uncertain):
    """A value that a calibration measured, such as a shunt's resistance."""

    value: Positive


class Certificate(Schema):
    """The keys that all certificates share. `k` is the coverage factor of each `U`."""

    certificate: Annotated[
        str, Field(pattern=r"^\S.{0,59}$", examples=["K-0412, of at most 60 characters"])
    ]
    date: _Day
    due: _Day | None = None
    k: Annotated[float, Field(strict=True, ge=1, le=20)] = 2.0
    dof: Annotated[float, Field(strict=True, ge=1)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.due and self.due <= self.date:
            raise ValueError("`due` must be later than `date`")
        figures = [key for key in type(self).model_fields if key not in Certificate.model_fields]
        if not any(getattr(self, key) for key in figures):
            raise ValueError(f"give the certificate's {' or '.join(figures)}")
        return self

    def date_warning(self, today: datetime.date) -> str | None:
        """Returns a warning if the certificate is overdue or dated in the future, else None."""
        if self.date > today:
            return f"is dated {self.date}, in the future. Check that and the computer's clock"
        if self.due and self.due < today:
            return f"was due on {self.due}, so the drift may be larger than it states"
        return None

    def _certified(self, found: FoundError | None, unit: float = 1.0) -> Certified | None:
        if found is None:
            return None
        return Certified(
            self.certificate,
            found.error * unit,
            found.U / self.k * unit,
            self.dof,
            found.drift * unit,
        )


class GainCertificate(Certificate):
    """A certificate that states a gain error."""

    gain_percent: FoundError | None = None

    @property
    def calibration(self) -> Calibration:
        return Calibration(self._certified(self.gain_percent, 0.01), self._certified(self._offset))

    @property
    def _offset(self) -> FoundError | None:
        return None


class VoltageCertificate(GainCertificate):
    """A certificate of a voltage reading: its gain error, its offset or both."""

    offset_V: FoundError | None = None

    @property
    def _offset(self) -> FoundError | None:
        return self.offset_V


class CurrentCertificate(GainCertificate):
    """A certificate of a current reading: its gain error, its offset or both."""

    offset_A: FoundError | None = None

    @property
    def _offset(self) -> FoundError | None:
        return self.offset_A


class TemperatureCertificate(Certificate):
    """A certificate of the temperature sensor's offset."""

    offset_K: FoundError

    @property
    def calibration(self) -> Calibration:
        return Calibration(offset=self._certified(self.offset_K))


class ShuntCertificate(Certificate):
    """A certificate of the shunt's resistance."""

    resistance_ohm: FoundValue

    def calibration_against(self, nominal_ohm: float) -> Calibration:
        """Returns the deviation from the nominal resistance as a gain error of the current."""
        ohm = self.resistance_ohm
        found = FoundError(error=ohm.value - nominal_ohm, U=ohm.U, drift=ohm.drift)
        return Calibration(gain=self._certified(found, 1 / nominal_ohm))


class Certificates(Schema):
    """The `[calibration]` table: an optional certificate for each measuring element."""

    voltage_channel: VoltageCertificate | None = None
    voltmeter: VoltageCertificate | None = None
    shunt: ShuntCertificate | None = None
    shunt_channel: GainCertificate | None = None
    """This certificate states no offset, because zeroing the channel removes it."""
    supply_current: CurrentCertificate | None = None
    load_current: CurrentCertificate | None = None
    supply_voltage: VoltageCertificate | None = None
    load_voltage: VoltageCertificate | None = None
    temperature: TemperatureCertificate | None = None

    def given(self) -> Iterator[tuple[str, Certificate]]:
        """Yields the name and the certificate of each table that is present."""
        return ((name, certificate) for name, certificate in self if certificate)
