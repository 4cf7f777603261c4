"""Corrections of readings from calibration certificates, and the uncertainty that remains."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np

from drivers.accuracy import Accuracy, ErrorTerm
from drivers.sampler import Floats, RawSamples, Rows


@dataclass(frozen=True)
class Certified:
    """A gain error (a fraction of the reading) or an offset, as a certificate states it."""

    certificate: str
    error: float
    """The reading minus the true value."""
    u: float
    """The standard uncertainty of `error`."""
    dof: float | None
    """The degrees of freedom of `u`. None means infinite."""
    drift: float
    """The most that the error may have changed since the calibration."""

    def terms(self, label: str, kind: Literal["gain", "offset"]) -> Iterator[ErrorTerm]:
        """Yields the uncertainty budget's terms for the calibration and for the drift since."""
        cited = f"(certificate {self.certificate})"
        yield ErrorTerm(
            label=f"{label} {cited}",
            kind=kind,
            distribution="normal",
            size=self.u,
            dof=self.dof,
        )
        if self.drift:
            yield ErrorTerm(
                label=f"{label} drift {cited}",
                kind=kind,
                distribution="rectangular",
                size=self.drift,
            )


@dataclass(frozen=True)
class Calibration:
    """The certified errors of one instrument or channel. Where one is None, the datasheet holds."""

    gain: Certified | None = None
    offset: Certified | None = None

    def restate(self, accuracy: Accuracy, source: str, gain_name: str = "gain") -> Accuracy:
        """Returns `accuracy` with the datasheet's terms for `source` replaced by certified ones."""
        certified: dict[str, Iterator[ErrorTerm]] = {}
        if self.gain:
            certified[f"{source} {gain_name}"] = self.gain.terms(f"{source} {gain_name}", "gain")
        if self.offset:
            certified[f"{source} offset"] = self.offset.terms(f"{source} offset", "offset")
        kept = (term for term in accuracy.terms if term.label not in certified)
        terms = chain(*certified.values(), kept)
        return accuracy.model_copy(update={"terms": tuple(terms)})

    @property
    def factor(self) -> float:
        """The gain: the ratio of a reading to the true value, apart from the offset."""
        return 1 + self.gain.error if self.gain else 1.0

    def corrected(self, readings: Floats) -> Floats:
        """Returns (readings - offset) / gain."""
        return (readings - (self.offset.error if self.offset else 0.0)) / self.factor


@dataclass(frozen=True)
class Corrections:
    """The calibration corrections that turn readings into recorded values.

    Limits, end conditions and control loops always use the uncorrected readings.
    """

    voltage: Calibration
    charge_current: tuple[Calibration, ...]
    discharge_current: tuple[Calibration, ...]
    """One calibration for each element of the measuring chain, such as shunt and channel."""
    temperature: Calibration
    idle_A: float = 0.0
    """The least current of a supply that stays on throughout, which the readings miss."""
    is_idle_zeroed: bool = False
    """Whether a shunt's zero includes `idle_A`, so that readings of a charge miss it too."""

    @cached_property
    def _changes_nothing(self) -> bool:
        every = (self.voltage, *self.charge_current, *self.discharge_current, self.temperature)
        return not (self.idle_A or any(each.gain or each.offset for each in every))

    def rows(self, rows: Rows) -> Rows:
        """Returns the rows with voltage, current and temperature corrected."""
        if self._changes_nothing:
            return rows
        degC = rows.temperature_degC
        return replace(
            rows,
            voltage_V=self.voltage.corrected(rows.voltage_V),
            current_A=self.current_A(rows.current_A),
            temperature_degC=None if degC is None else self.temperature.corrected(degC),
        )

    def raw(self, raw: RawSamples) -> RawSamples:
        """Returns the raw samples with voltage and current corrected."""
        return replace(
            raw,
            voltage_V=self.voltage.corrected(raw.voltage_V),
            current_A=None if raw.current_A is None else self.current_A(raw.current_A),
        )

    def current_A(self, readings_A: Floats) -> Floats:
        """Corrects the magnitude of each current. Zero stays zero, and no sign is reversed."""
        charge_A, discharge_A = readings_A, -readings_A
        for calibration in self.charge_current:
            charge_A = calibration.corrected(charge_A)
        for calibration in self.discharge_current:
            discharge_A = calibration.corrected(discharge_A)
        magnitude_A = np.maximum(np.where(readings_A > 0, charge_A, discharge_A), 0.0)
        if self.idle_A:
            missed_A = np.where(readings_A > 0, self.idle_A * self.is_idle_zeroed, -self.idle_A)
            magnitude_A = np.maximum(magnitude_A + missed_A, 0.0)
        current_A: Floats = np.sign(readings_A) * magnitude_A
        return current_A

    def impedance_ohm(self, reading_ohm: complex) -> complex:
        """Corrects the gain of an impedance measured during discharge. Offsets cancel in it."""
        for calibration in self.discharge_current:
            reading_ohm *= calibration.factor
        return reading_ohm / self.voltage.factor
