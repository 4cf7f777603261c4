"""The measurement accuracy of a whole bench, from datasheets and calibration certificates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from drivers.accuracy import Accuracy, BenchAccuracy, ErrorTerm, datasheet
from drivers.instruments import CurrentPath, Ratings, opposite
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
_ROLES = {"charge": "supply", "discharge": "load"}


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

    def __init__(self, bench: MeasuringSetup) -> None:
        self._bench = bench

    @cached_property
    def rated(self) -> BenchAccuracy:
        """The accuracy of the uncorrected readings, from the datasheets alone."""
        bench = self._bench
        shunt = bench.daq.current_accuracy() if bench.daq else None
        polled = {"interval_s": bench.row_s if bench.is_smu else READBACK_INTERVAL_S}
        return BenchAccuracy(
            voltage=bench.daq.voltage_accuracy()
            if bench.daq and bench.reads_by_daq
            else self._readback_voltage_accuracy(),
            charge_current=shunt or bench.supply.current_readback.model_copy(update=polled),
            discharge_current=shunt or bench.load.current_readback.model_copy(update=polled),
            temperature=bench.daq.temperature_accuracy() if bench.daq else None,
        )

    @cached_property
    def stated(self) -> BenchAccuracy:
        """The accuracy of the recorded values.

        Certified terms replace the datasheet's. The errors of the measuring method and of the time
        base are added.
        """
        bench, stated = self._bench, dict(self.rated)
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
            if bench.reads_by_daq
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
            self._bench.supply.current_min_A * self._bench.parks_supply,
            self._bench.shunt is not None,
        )

    def calibration(self, table: str) -> Calibration:
        """Returns the errors certified under [calibration.`table`], which may be none."""
        certificate, shunt = getattr(self._bench.calibration, table), self._bench.shunt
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
        for table, _ in self._bench.calibration.given():
            if table not in elements:
                raise ValueError(
                    f"[calibration.{table}] does not apply to what this bench records. Take it "
                    f"out; this bench can use: {', '.join(elements)}"
                )
            quantity, element = elements[table]
            self._require_plausible(element, getattr(self.rated, quantity))

    def _require_plausible(self, element: _ChainElement, rated: Accuracy) -> None:
        found, sizes = self.calibration(element.table), {t.label: t.size for t in rated.terms}
        k = getattr(self._bench.calibration, element.table).k
        for part, name, floor, scale, unit in (
            (found.gain, element.gain_name, _PLAUSIBLE_ERROR["gain"], 100, "%"),
            (
                found.offset,
                "offset",
                _PLAUSIBLE_ERROR[rated.unit],
                1,
                rated.unit.replace("degC", "K"),
            ),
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
        bench, rated = self._bench, self.rated
        voltmeter = "voltage_channel" if bench.daq else f"{_ROLES[bench.voltage_reference]}_voltage"
        voltmeter = "voltmeter" if bench.voltmeter else voltmeter
        chains: dict[str, tuple[_ChainElement, ...]] = {
            "voltage": (_ChainElement(voltmeter, rated.voltage.source),)
        }
        for path, role in _ROLES.items():
            chains[f"{path}_current"] = (
                (
                    _ChainElement("shunt", "shunt", "tolerance"),
                    _ChainElement("shunt_channel", SHUNT_CHANNEL),
                )
                if bench.shunt
                else (_ChainElement(f"{role}_current", rated.current(path).source),)
            )
        if bench.is_smu:  # one figure cannot stand for all its ranges
            chains |= {f"{path}_current": () for path in _ROLES}
        if rated.temperature:
            chains["temperature"] = (_ChainElement("temperature", rated.temperature.source),)
        return chains

    def _readback_voltage_accuracy(self) -> Accuracy:
        """Returns the voltage accuracy of a bench without a DAQ.

        Without a multimeter or remote sensing, supply and load take turns as the voltmeter. The
        second is matched to the reference one, so it adds all its error terms except its offset.
        """
        voltage = self._bench.voltmeter or self._voltmeter(self._bench.voltage_reference)
        terms = voltage.terms
        if not (self._bench.voltmeter or self._bench.remote_sense):
            other = self._voltmeter(opposite(self._bench.voltage_reference))
            terms += tuple(term for term in other.terms if term.kind != "offset")
        return voltage.model_copy(update={"terms": terms, "interval_s": self._bench.row_s})

    def _voltmeter(self, path: CurrentPath) -> Accuracy:
        return self._bench.ratings(path).voltage_readback

    def _method_error_terms(self) -> list[tuple[str, ErrorTerm]]:
        """Returns the errors that come from how the instruments are used, not from a datasheet."""
        bench, terms = self._bench, []
        if not (bench.daq or bench.voltmeter or bench.remote_sense):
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
        if bench.parks_supply:
            # The load does not measure the supply's idle current, and a shunt zeroes it away.
            supply = bench.supply
            idle = ErrorTerm(
                label=f"{supply.name} idle current offset",
                kind="offset",
                distribution="rectangular",
                size=supply.current_setting.size("offset"),
            )
            terms += [("discharge_current", idle)] + [("charge_current", idle)] * bool(bench.shunt)
        return [(quantity, term) for quantity, term in terms if term.size]
