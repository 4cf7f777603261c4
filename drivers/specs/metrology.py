"""The measurement accuracy of a whole bench, from datasheets and calibration certificates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from drivers.accuracy import Accuracy, BenchAccuracy, ErrorTerm, datasheet
from drivers.instruments import ROLES, CurrentPath, Ratings, opposite
from drivers.specs.calibration import Calibration, Corrections
from drivers.specs.certificates import Certificates
from drivers.specs.daq_spec import SHUNT_CHANNEL, DaqSpec, ShuntSpec

READBACK_INTERVAL_S = 1.0
VOLTMETER_COMPARISONS = 4
"""Without a DAQ, the number of readings of each voltmeter that match one to the other."""
_CHASSIS_CLOCK_ERROR = 50e-6
_COMPUTER_CLOCK_ERROR = 100e-6  # assumed: the widest tolerance of a common crystal
# A certified figure beyond both these and the datasheet's is taken for a typing error. For gain
# and volts they cover the NI 9215's worst case.
_PLAUSIBLE_ERROR = {"gain": 0.002, "V": 0.01, "A": 0.01, "degC": 2.0}


class _ChainElement(NamedTuple):
    """An element of a measuring chain that can have a certificate, under [calibration.`table`]."""

    table: str
    source: str
    gain_name: str = "gain"


@dataclass(frozen=True)
class MeasuringSetup:
    """The facts of a bench file on which its accuracy depends. `BenchSpec` explains each."""

    supply: Ratings
    load: Ratings
    daq: DaqSpec | None
    voltmeter: Accuracy | None
    shunt: ShuntSpec | None
    calibration: Certificates
    remote_sense: bool
    voltage_reference: CurrentPath
    parks_supply: bool
    row_s: float
    is_smu: bool = False
    """Whether supply, load and voltmeter are one source-measure unit, which times the rows."""

    @property
    def reads_by_daq(self) -> bool:
        return self.daq is not None and not self.is_smu

    def ratings(self, path: CurrentPath) -> Ratings:
        return self.supply if path == "charge" else self.load


class Metrology:
    """Derives a bench's accuracy and its calibration corrections from its measuring setup."""

    def __init__(self, setup: MeasuringSetup) -> None:
        self._setup = setup

    @cached_property
    def rated(self) -> BenchAccuracy:
        """The accuracy of the uncorrected readings, from the datasheets alone."""
        setup = self._setup
        shunt = setup.daq.current_accuracy() if setup.daq else None
        polled = {"interval_s": setup.row_s if setup.is_smu else READBACK_INTERVAL_S}
        return BenchAccuracy(
            voltage=setup.daq.voltage_accuracy()
            if setup.daq and setup.reads_by_daq
            else self._readback_voltage_accuracy(),
            charge_current=shunt or setup.supply.current_readback.model_copy(update=polled),
            discharge_current=shunt or setup.load.current_readback.model_copy(update=polled),
            temperature=setup.daq.temperature_accuracy() if setup.daq else None,
        )

    @cached_property
    def stated(self) -> BenchAccuracy:
        """The accuracy of the recorded values.

        Certified terms replace the datasheet's. The errors of the measuring method and of the time
        base are added.
        """
        setup, stated = self._setup, dict(self.rated)
        for quantity, chain in self._chains.items():
            for element in chain:
                calibration = self.calibration(element.table)
                stated[quantity] = calibration.restate(
                    stated[quantity], element.source, element.gain_name
                )
        for quantity, term in self._method_error_terms():
            terms = (*stated[quantity].terms, term)
            stated[quantity] = stated[quantity].model_copy(update={"terms": terms})
        stated["clock"] = (
            datasheet("cDAQ clock", "s", gain=_CHASSIS_CLOCK_ERROR)
            if setup.reads_by_daq
            else datasheet("computer clock", "s", gain=_COMPUTER_CLOCK_ERROR)
        )
        return BenchAccuracy(**stated)

    @cached_property
    def corrections(self) -> Corrections:
        """The corrections that the certificates give for each recorded quantity."""
        found = {
            quantity: tuple(self.calibration(element.table) for element in chain)
            for quantity, chain in self._chains.items()
        }
        return Corrections(
            found["voltage"][0],
            found["charge_current"],
            found["discharge_current"],
            self.calibration("temperature"),
            idle_A=self._setup.supply.current_min_A if self._setup.parks_supply else 0.0,
            is_idle_zeroed=self._setup.shunt is not None,
        )

    def calibration(self, table: str) -> Calibration:
        """Returns the errors certified under [calibration.`table`], which may be none."""
        certificate, shunt = getattr(self._setup.calibration, table), self._setup.shunt
        if certificate is None:
            return Calibration()
        found: Calibration = (
            certificate.calibration_against(shunt.resistance_ohm)
            if shunt and table == "shunt"
            else certificate.calibration
        )
        return found

    def check_certificates(self) -> None:
        """Refuses a certificate that affects nothing recorded, or that looks mistyped."""
        elements = {
            element.table: (q, element) for q, chain in self._chains.items() for element in chain
        }
        for table, _ in self._setup.calibration.given():
            if table not in elements:
                raise ValueError(
                    f"[calibration.{table}] does not apply to what this bench records. Take it "
                    f"out; this bench can use: {', '.join(elements)}"
                )
            quantity, element = elements[table]
            self._require_plausible(element, getattr(self.rated, quantity))

    def _require_plausible(self, element: _ChainElement, rated: Accuracy) -> None:
        found, sizes = self.calibration(element.table), {t.label: t.size for t in rated.terms}
        k = getattr(self._setup.calibration, element.table).k
        offset_unit = rated.unit.replace("degC", "K")
        for part, name, floor, scale, unit in (
            (found.gain, element.gain_name, _PLAUSIBLE_ERROR["gain"], 100, "%"),
            (found.offset, "offset", _PLAUSIBLE_ERROR[rated.unit], 1, offset_unit),
        ):
            most = max(floor, sizes.get(f"{element.source} {name}", 0.0))
            figures = {"error": part.error, "U": k * part.u, "drift": part.drift} if part else {}
            for key, size in figures.items():
                if abs(size) > most * (1 + 1e-9):
                    remedy = (
                        "`resistance_ohm` under [daq.shunt]"
                        if element.table == "shunt"
                        else "have the instrument adjusted if it is that far off"
                    )
                    raise ValueError(
                        f"[calibration.{element.table}]: the {key} of the {element.source} {name} "
                        f"is {scale * size:.3g} {unit}, and at most {scale * most:.3g} {unit} is "
                        f"accepted. Check the figure and its unit, and {remedy}"
                    )

    @cached_property
    def _chains(self) -> dict[str, tuple[_ChainElement, ...]]:
        """The elements of the measuring chain of each recorded quantity."""
        setup, rated = self._setup, self.rated
        if setup.voltmeter:
            voltmeter = "voltmeter"
        elif setup.daq:
            voltmeter = "voltage_channel"
        else:
            voltmeter = f"{ROLES[setup.voltage_reference]}_voltage"
        chains: dict[str, tuple[_ChainElement, ...]] = {
            "voltage": (_ChainElement(voltmeter, rated.voltage.source),)
        }
        for path, role in ROLES.items():
            chains[f"{path}_current"] = (
                (
                    _ChainElement("shunt", "shunt", "tolerance"),
                    _ChainElement("shunt_channel", SHUNT_CHANNEL),
                )
                if setup.shunt
                else (_ChainElement(f"{role}_current", rated.current(path).source),)
            )
        if setup.is_smu:  # one figure cannot stand for all its ranges
            chains |= {f"{path}_current": () for path in ROLES}
        if rated.temperature:
            chains["temperature"] = (_ChainElement("temperature", rated.temperature.source),)
        return chains

    def _readback_voltage_accuracy(self) -> Accuracy:
        """Returns the voltage accuracy of a bench without a DAQ.

        Without a multimeter or remote sensing, supply and load take turns as the voltmeter. The
        second is matched to the reference one, so it adds all its error terms except its offset.
        """
        voltage = self._setup.voltmeter or self._voltmeter(self._setup.voltage_reference)
        terms = voltage.terms
        if not (self._setup.voltmeter or self._setup.remote_sense):
            other = self._voltmeter(opposite(self._setup.voltage_reference))
            terms += tuple(term for term in other.terms if term.kind != "offset")
        return voltage.model_copy(update={"terms": terms, "interval_s": self._setup.row_s})

    def _voltmeter(self, path: CurrentPath) -> Accuracy:
        return self._setup.ratings(path).voltage_readback

    def _method_error_terms(self) -> list[tuple[str, ErrorTerm]]:
        """Returns the errors that come from how the instruments are used, not from a datasheet."""
        setup, terms = self._setup, []
        if not (setup.daq or setup.voltmeter or setup.remote_sense):
            variance = sum(
                term.standard_uncertainty**2
                / (VOLTMETER_COMPARISONS if term.kind == "noise" else 1)
                for term in self.rated.voltage.terms
                if term.kind in ("noise", "resolution")
            )
            matching = ErrorTerm(
                label="voltmeter matching offset",
                kind="offset",
                distribution="normal",
                size=math.sqrt(variance),
            )
            terms.append(("voltage", matching))
        if setup.parks_supply:
            # The load does not measure the supply's idle current, and a shunt zeroes it away.
            supply = setup.supply
            idle = ErrorTerm(
                label=f"{supply.name} idle current offset",
                kind="offset",
                distribution="rectangular",
                size=supply.current_setting.size("offset"),
            )
            terms.append(("discharge_current", idle))
            if setup.shunt:
                terms.append(("charge_current", idle))
        return [(quantity, term) for quantity, term in terms if term.size]
