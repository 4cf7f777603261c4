"""The checks of `doctor` on a bench's software, instruments, commands and wiring."""

import math
from collections.abc import Callable
from datetime import date

from benchctl._bench.connect import connect_hardware_bench
from benchctl._bench.findings import Finding, Verdict
from benchctl._bench.wiring_test import PULSE_S, WiringPulse, WiringTest
from benchctl._system.bench_lock import lock_bench
from benchctl._system.signals import end_on_signals
from drivers.bench.bench import Bench, describe_unsafe
from drivers.bench.drain import describe_drain, warn_at_ending
from drivers.devices.voltmeter import Voltmeter
from drivers.errors import BenchctlError, BenchFault
from drivers.instruments import CurrentPath, Instrument, Source
from drivers.links.session import Listener
from drivers.sampler import Rows
from drivers.specs.bench_spec import BenchSpec
from drivers.specs.calibration import Calibration
from drivers.text import with_prefix
from sequences.engine.run_state import RunControl, StopRequested
from sequences.planning.cell_limits import Cell
from sequences.planning.current_limits import OperatingLimits
from sequences.planning.smu_notices import describe_default_drain
from sequences.planning.supply_notices import wiring_notices
from sequences.safety.switching import AGREEMENT_V

_PULSE_A = 1.0
_ONE_CELL_V = (2.0, 4.4)
_NO_CELL_V = 0.5


def _unknown_cell(voltage_V: float) -> Cell:
    """Returns limits so close around the resting voltage that they suit any lithium-ion cell."""
    return Cell(
        name="unknown",
        capacity_Ah=2 * _PULSE_A,
        voltage_min_V=voltage_V - 0.3,
        voltage_max_V=voltage_V + 0.02,
        charge_current_max_A=_PULSE_A,
        discharge_current_max_A=_PULSE_A,
        resistance_ohm=0.05,
    )


class BenchChecker:
    """Performs the checks of `doctor` and collects their findings."""

    def __init__(
        self, spec: BenchSpec, cell: Cell | None, listen: Listener, show: Callable[[Finding], None]
    ) -> None:
        self._spec = spec
        self._cell = cell
        self._capacity_Ah = cell.capacity_Ah if cell else None
        self._listen = listen
        self._show = show
        self.findings: list[Finding] = []
        self.lead_resistance_ohm: dict[str, float] = {}

    @property
    def ok(self) -> bool:
        return all(finding.verdict != "failed" for finding in self.findings)

    def check_without_current(self) -> float:
        """Runs the checks that need no current, and returns the cell voltage or NaN.

        A failed check does not prevent the checks that are independent of it.
        """
        from drivers.bench.hardware import hardware_bench
        from drivers.links.visa import describe_library

        with lock_bench(self._spec):
            bench = hardware_bench(self._spec, self._listen)
            try:
                if self._spec.relays:
                    self._check_part("relays", bench.relays.connect, bench, "relays")
                if self._run_check("VISA", lambda: describe_library(self._spec.visa.library)):
                    for role, instrument in bench.instruments.items():
                        self._check_instrument(instrument, role)
                    if bench.voltmeter:
                        self._check_instrument(bench.voltmeter, "voltmeter")
                    bench.adopt_supply_module()
                    self._spec = bench.spec
                    if bench.thermal and self.ok:
                        self._check_part("thermal stage", bench.thermal.connect, bench, "thermal")
                # Any sampler but a DAQ takes its readings from the instruments above.
                can_read = self.ok or (self._spec.daq and not bench.smu)
                if can_read and self._check_part("sampler", bench.sampler.start, bench, "sampler"):
                    return self._check_readings(bench.sampler.peek(1))
            except BenchFault as error:
                self._add_finding("sampler", "failed", str(error))
            finally:
                bench.close()
        return math.nan

    def check_supply_wiring(self) -> None:
        """Warns if the supply drains the cell, or must not be wired straight to it."""
        if smu := self._spec.smu:
            notice = describe_default_drain(smu.profile).removesuffix(".")
            self._add_finding("smu off state", "warning", notice)
            return
        for notice in wiring_notices(self._spec, self._capacity_Ah):
            self._add_finding("supply wiring", "warning", notice.removesuffix("."))

    def warn_of_drain(self) -> None:
        """Tells the user to disconnect the cell, if the supply drains it from now on."""
        if warning := warn_at_ending(self._spec, self._capacity_Ah):
            self._add_finding("cell", "warning", warning.removesuffix("."))

    def check_certificates(self) -> None:
        """Reports each calibration certificate's correction, and warns if it is not valid today."""
        for table, each in self._spec.calibration.given():
            correction = _describe_correction(self._spec.metrology.calibration(table), table)
            due = f", due {each.due}" if each.due else ""
            detail = f"{each.certificate} of {each.date}{due}: {correction}"
            if warning := each.date_warning(date.today()):
                detail += f". It {warning}"
            self._add_finding(f"certificate {table}", "warning" if warning else "ok", detail)

    def check_with_pulses(self, voltage_V: float, confirm: Callable[[str], bool]) -> None:
        """Pulses both current paths, if no check has failed and the user confirms."""
        if reason := self._reason_to_skip_pulses(voltage_V):
            self._add_finding("pulses", "skipped", reason)
            return
        cell = self._cell or _unknown_cell(voltage_V)
        max_current_A = min(_PULSE_A, cell.capacity_Ah / 2)
        size = with_prefix(max_current_A, "A", "g")
        question = f"Send up to {size} through the cell for {PULSE_S:g} s each way?"
        if not confirm(f"{describe_drain(self._spec, self._capacity_Ah)} {question}".strip()):
            reason = "not confirmed, so the charge and discharge paths were not tested"
            self._add_finding("pulses", "skipped", reason)
            return
        control = RunControl()
        with (
            end_on_signals(control),
            connect_hardware_bench(self._spec, control, None, self._listen) as bench,
        ):
            control.is_safe = False
            try:
                wiring_test = WiringTest(bench, OperatingLimits(cell, self._spec), control)
                self._run_wiring_test(wiring_test, max_current_A, control)
            except StopRequested:
                pass
            finally:
                control.is_winding_down = True
                if problems := bench.make_safe():
                    self._add_finding("shutdown", "failed", describe_unsafe(problems))
                control.is_safe = not problems
        if control.request:
            raise KeyboardInterrupt

    def _reason_to_skip_pulses(self, voltage_V: float) -> str | None:
        if not self.ok:
            return "no current is sent while a check fails"
        if self._cell is None and self._spec.smu:
            return "the cell may be too small for the test pulses; give --cell"
        if self._cell is None and not _ONE_CELL_V[0] <= voltage_V <= _ONE_CELL_V[1]:
            return "the voltage is not that of a single healthy cell; give --cell"
        return None

    def _run_wiring_test(
        self, wiring_test: WiringTest, max_current_A: float, control: RunControl
    ) -> None:
        subject = "at rest"
        try:
            wiring_test.verify_relays_open()
            self._add_finding(subject, "ok", "no current flows, and the cell is within its limits")
            for path in ("discharge", "charge"):
                subject = f"{path} path"
                if control.request:
                    return
                if pulse := wiring_test.pulse(path, max_current_A):
                    self._check_pulse(path, pulse)
                else:
                    self._add_finding(subject, "skipped", "the cell is too near its voltage limit")
        except BenchctlError as error:
            self._add_finding(subject, "failed", str(error))

    def _check_pulse(self, path: CurrentPath, pulse: WiringPulse) -> None:
        """Checks one pulse's current, voltage and lead resistance against their tolerances."""
        spec, ratings = self._spec, self._spec.ratings(path)
        tolerance_A = ratings.current_readback.bound(pulse.set_A) + 0.02 * pulse.set_A
        agrees = abs(pulse.measured_A - pulse.readback_A) <= tolerance_A
        detail = (
            f"{with_prefix(pulse.set_A, 'A')} set, {with_prefix(pulse.readback_A, 'A')} read back"
        )
        if spec.current_source == "shunt":
            detail += f", {with_prefix(pulse.measured_A, 'A')} in the shunt"
            detail += "" if agrees else ". Check the shunt's resistance_ohm"
        self._add_finding(f"{path} path", "ok" if agrees else "failed", detail)
        if not spec.sampler_name:
            return
        off_V = abs(pulse.idle_difference_V)
        agrees = off_V <= ratings.voltage_readback.bound(_ONE_CELL_V[1]) + AGREEMENT_V
        detail = f"the {ratings.name} and the {spec.sampler_name} differ by {1000 * off_V:.0f} mV"
        self._add_finding(f"{path} voltage", "ok" if agrees else "failed", detail)
        ohm = self.lead_resistance_ohm[path] = pulse.lead_resistance_ohm
        tolerance_ohm = ratings.voltage_readback.scatter / pulse.set_A
        fits = ohm - tolerance_ohm <= spec.lead_resistance_ohm
        detail = f"{ohm:.3f} +/- {tolerance_ohm:.3f} ohm"
        if not fits:
            detail += f". Mend the contacts, or set lead_resistance_ohm = {ohm + tolerance_ohm:.2f}"
        self._add_finding(f"{path} leads", "ok" if fits else "failed", detail)

    def _check_instrument(self, source: Instrument | Voltmeter, role: str) -> None:
        """Identifies an instrument, tries its unconfirmed commands and sets it up."""
        if not self._run_check(role, lambda: _identify(source)):
            return
        refused = False
        for command, refusal in source.try_unconfirmed().items():
            refused |= refusal is not None
            detail = refusal or "is accepted"
            self._add_finding(f"{role} command {command}", "failed" if refusal else "ok", detail)
        if not refused:
            self._run_check(f"{role} set-up", lambda: _set_up(source))

    def _check_readings(self, row: Rows) -> float:
        """Checks the cell's polarity and the temperature sensor, and returns the cell voltage."""
        voltage_V, degC = float(row.voltage_V[0]), row.last_temperature_degC
        # A half cell of graphite or silicon rests at 0.1 V.
        least_V = min(_NO_CELL_V, self._cell.voltage_min_V / 2) if self._cell else _NO_CELL_V
        if voltage_V > least_V:
            self._add_finding("cell", "ok", f"{voltage_V:.4f} V, the right way round")
        elif voltage_V < -least_V:
            self._add_finding(
                "cell", "failed", f"{voltage_V:.3f} V: it or its sense leads are reversed"
            )
        else:
            self._add_finding(
                "cell", "failed", f"{voltage_V:.3f} V: no cell, or a loose sense lead"
            )
        if degC is None:
            self._add_finding(
                "temperature", "warning", "no sensor, so its limits cannot be watched"
            )
        elif math.isnan(degC):
            self._add_finding("temperature", "failed", "the sensor is open or shorted")
        else:
            self._add_finding("temperature", "ok", f"{degC:.1f} degC")
        return voltage_V

    def _check_part(
        self, subject: str, connect: Callable[[], None], bench: Bench, role: str
    ) -> bool:
        """Connects one part of the bench, and reports its identity."""

        def identify() -> str:
            connect()
            return bench.identities()[role]

        return self._run_check(subject, identify)

    def _run_check(self, subject: str, action: Callable[[], str]) -> bool:
        try:
            self._add_finding(subject, "ok", action())
        except BenchFault as error:
            self._add_finding(subject, "failed", str(error))
            return False
        return True

    def _add_finding(self, subject: str, verdict: Verdict, detail: str) -> None:
        self.findings.append(Finding(subject, verdict, detail))
        self._show(self.findings[-1])


def _describe_correction(found: Calibration, table: str) -> str:
    parts = [f"{100 * found.gain.error:+.3g} %"] if found.gain else []
    if found.offset and table == "temperature":
        parts.append(f"{found.offset.error:+.3g} K")
    elif found.offset:
        parts.append(f"{1000 * found.offset.error:+.3g} {'mA' if 'current' in table else 'mV'}")
    return f"corrects an error of {' and '.join(parts)}"


def _identify(instrument: Instrument | Voltmeter) -> str:
    instrument.identify()
    return instrument.identity


def _set_up(source: Instrument | Voltmeter) -> str:
    source.connect()
    if not isinstance(source, Source | Voltmeter):
        return "off at high impedance, and set to four-wire sensing"
    source.measure_voltage()
    if isinstance(source, Voltmeter):
        return f"DC volts, up to {source.ratings.voltage_max_V:g} V"
    source.measure_current()  # so that the transcript shows these replies, even without pulses
    return "off, at its least current"
