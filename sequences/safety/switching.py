"""Operates instruments and relays in an order that lets the relays switch at zero current.

These methods block on the bus. The engine runs them in the background while it monitors the cell.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from drivers.bench.bench import Bench
from drivers.errors import BenchFault, LinkError, SettingsLost
from drivers.instruments import CurrentPath, opposite
from drivers.specs.relay_spec import DECAY_S
from sequences.language.steps import sign_of
from sequences.planning.current_limits import WATCHDOG_S, OperatingLimits

AGREEMENT_V = 0.05
"""The difference allowed between the DAQ and an instrument, on top of their rated accuracy."""
_PRECHARGE_A = 0.1
_COMPLIANCE_HYSTERESIS_V = 0.03
_OCP_FACTOR = 1.1
_OPEN_DIFFERENCE_V = 0.2
_RETRY_S = 0.2
_LONGEST_UNVERIFIED_S = 5.0


@dataclass(frozen=True)
class CurrentChange:
    """When a current command was sent and when it was complete, and its readback if any."""

    sent_s: float
    done_s: float
    readback_A: float | None


class Switchboard:
    """Connects the supply or the load to the cell, sets its current and disconnects it again."""

    def __init__(self, bench: Bench, limits: OperatingLimits, cell_V: Callable[[], float]) -> None:
        self._bench = bench
        self._cell_V = cell_V
        self._limits = limits
        self.path: CurrentPath | None = None
        """The path that is prepared. Its relay is closed, except as `_interrupt_charge` says."""
        self.setpoint_A = 0.0
        """Signed; zero while no current is switched on."""
        self._compliance_V = 0.0
        self._max_compliance_V = limits.compliance_voltage_V(limits.ceiling("charge").current_A)
        self._load_level_A = 0.0
        self._load_range_A = 0.0
        self._is_interrupted = False
        self.peak_A = 0.0
        """The largest current of the present step, which the load's cut-off has to allow."""
        self._cutoff_V: float | None = None
        self._in_use_s = 0.0
        self.stopped_s = math.inf
        """The sampler's time at which the instrument was set to no current, if it is."""

    def arm(self) -> None:
        """Programs the instruments' own protections and verifies that both relays are open."""
        self._bench.supply.protect(self._limits.overvoltage_level_V)
        self._bench.load.protect(self._limits.trip_current_A("discharge") * _OCP_FACTOR)
        self._cutoff_V = None
        self._set_cutoff(0.0)
        self._bench.supply.check_settings()
        self._bench.load.check_settings()
        if self._bench.voltmeter:
            self._bench.voltmeter.check_settings()
        self.verify_relays_open()
        if self._bench.spec.parks_supply:
            self._idle_supply()
            self._bench.sampler.match_voltmeters()

    def verify_relays_open(self) -> None:
        """Raises `BenchFault` if either instrument still sees the cell through its open relay."""
        self._confirm_open("charge")
        self._confirm_open("discharge")

    def verify_idle(self) -> None:
        """Verifies the open relays, or without relays that no instrument has lost its settings."""
        self.verify_relays_open()
        if self._bench.spec.relays is None:
            self._bench.supply.check_set_up()
            self._bench.load.check_set_up()

    def is_ready(self, path: CurrentPath, peak_A: float) -> bool:
        """Returns whether currents up to `peak_A` can be set with no change of relay or range."""
        if path == "discharge" and self.path == path:
            needed_A = self._bench.load.range_for(peak_A)
            return (
                needed_A <= self._load_range_A
                if self.setpoint_A
                else needed_A == self._load_range_A
            )
        return self.path == path

    def needs_verifying(self, in_s: float) -> bool:
        """Returns whether the path, if used in `in_s`, has idled long enough for a power cycle."""
        idle_s = self._bench.clock.now_s() + in_s - self._in_use_s
        return not self.setpoint_A and idle_s > _LONGEST_UNVERIFIED_S

    def verify_path(self) -> None:
        """Raises `SettingsLost` if the idle instrument on the prepared path has been changed."""
        assert self.path
        self._bench.source(self.path).check_set_up()
        self._check_levels(self.path)
        if self.path == "discharge":  # for a load that cannot report its level
            self._bench.load.set_current(self._load_level_A)
        self._in_use_s = self._bench.clock.now_s()

    def prepare(self, path: CurrentPath, level_A: float, peak_A: float) -> bool:
        """Closes the path with no current flowing, ready for `apply`.

        The instrument may have been power-cycled, so it is verified before it can reach the cell.
        The result is whether it reads the cell's voltage. If not, `await_agreement` must follow.
        """
        assert self.setpoint_A == 0
        bench = self._bench
        if self.path != path:
            self.release()
            self._confirm_open(opposite(path))
        bench.sampler.expect(path)
        bench.source(path).check_set_up()
        bench.source(path).set_watchdog(WATCHDOG_S)
        if path == "charge":
            self._set_compliance(self._limits.compliance_voltage_V(level_A))
            # Precharge the output above the cell's voltage, to avoid an inrush from the cell.
            bench.supply.set_current(min(_PRECHARGE_A, peak_A) if bench.spec.relays else 0.0)
            self._check_levels(path)
            bench.supply.switch(True)
            if bench.spec.relays:
                bench.supply.set_current(0.0)
            bench.relays.select(path)
        else:
            bench.load.select_range(peak_A)
            self._load_level_A = 0.0  # a lower range clamps the level, so it is sent again
            self._load_range_A = bench.load.range_for(peak_A)
            self._set_load_level(level_A)
            self._set_cutoff(peak_A)
            self._check_levels(path)
            bench.relays.select(path)
        self.path, self._in_use_s = path, bench.clock.now_s()
        if self._excess_difference_V(path) > 0:
            return False
        self._interrupt_charge(has_flowed=False)
        return True

    def await_agreement(self) -> None:
        """Raises `BenchFault` unless the instrument on the closed path comes to read the cell."""
        bench, path = self._bench, self.path
        assert path
        if not self._wait_for(lambda: self._excess_difference_V(path) <= 0):
            bench.relays.check_state()  # a board that lost its power is only an outage
            source = bench.source(path)
            raise BenchFault(
                f"The {source.ratings.name} reads {source.measure_voltage():.2f} V with its path "
                f"closed, but the cell reads {self._cell_V():.2f} V. Check the relay, the fuse, "
                "the polarity and the sense leads."
            )
        self._interrupt_charge(has_flowed=False)

    def apply(self, current_A: float, *, read_back: bool) -> CurrentChange:
        """Sets a signed current on the prepared path. Zero stops the current."""
        assert self.path and current_A * sign_of(self.path) >= 0
        bench, level_A = self._bench, abs(current_A)
        compliance_V = self._limits.compliance_voltage_V(level_A)
        if self.path == "charge" and compliance_V > self._compliance_V:
            self._set_compliance(compliance_V + _COMPLIANCE_HYSTERESIS_V / 2)
        elif self.path == "discharge" and level_A and not self.setpoint_A:
            self._set_load_level(level_A)
        if self.path == "discharge" and level_A:
            self._set_cutoff(max(level_A, self.peak_A))
        resumes = self._is_interrupted and level_A > 0
        if resumes and bench.spec.relays:
            bench.relays.select("charge")
        elif resumes:
            bench.supply.set_current(level_A)
        self._is_interrupted &= not resumes
        sent_s = bench.sampler.now_s()
        if resumes and not bench.spec.relays:
            bench.supply.switch(True)
        elif self.path == "charge":
            bench.supply.set_current(level_A)
        elif level_A and self.setpoint_A:
            self._set_load_level(level_A)
        else:
            bench.load.switch(level_A > 0)
        done_s = bench.sampler.now_s()
        self.stopped_s = math.inf if level_A else min(self.stopped_s, done_s)
        self.setpoint_A, self._in_use_s = current_A, bench.clock.now_s()
        if not level_A:
            self._interrupt_charge(has_flowed=True)
        if not (read_back and level_A):
            return CurrentChange(sent_s, done_s, None)
        bench.clock.sleep(sent_s + bench.spec.ratings(self.path).settle_s - bench.sampler.now_s())
        return CurrentChange(sent_s, done_s, self.read_current())

    @property
    def has_excess_compliance(self) -> bool:
        """Whether the supply's compliance voltage is well above what the set-point needs."""
        return (
            self.setpoint_A > 0
            and self._limits.compliance_voltage_V(self.setpoint_A)
            < self._compliance_V - _COMPLIANCE_HYSTERESIS_V
        )

    def lower_compliance(self) -> None:
        """Lowers the supply's compliance voltage to follow a tapering current."""
        self._set_compliance(self._limits.compliance_voltage_V(self.setpoint_A))

    def read_current(self) -> float:
        """Returns the active instrument's current readback, with its sign."""
        assert self.path
        return sign_of(self.path) * self._bench.source(self.path).measure_current()

    def release(self) -> None:
        """Stops the current, waits until it has decayed, and opens the closed path."""
        path = self.path
        if path is None:
            return
        if self.setpoint_A:
            self.apply(0.0, read_back=False)
        if not self._is_interrupted:
            self._await_no_current(path)
        self._bench.relays.select(None)
        self.path, self._is_interrupted = None, False
        if path == "charge":
            self._idle_supply()  # only now: while off, it may drain a connected cell
        self._bench.sampler.expect(None)
        self._bench.source(path).set_watchdog(None)
        self._confirm_open(path)

    def cut_off(self, *, at_once: bool) -> None:
        """Stops the current when an instrument may be silent. `arm` must follow, once connected.

        A relay opens under load if its instrument is silent, or `at_once`. Without relays only the
        instrument can stop its current, so this raises `LinkError` while it is silent. So it does
        while a relay board is silent, but then the instrument has stopped the current.
        """
        bench, has_relays = self._bench, self._bench.spec.relays is not None
        source = bench.source(self.path) if self.path else None
        if source and (not has_relays or (source.is_answering and not at_once)):
            try:
                self.apply(0.0, read_back=False)
            except BenchFault as error:
                # After a power cycle the command reaches another output, which may refuse it.
                if isinstance(error, SettingsLost) or not isinstance(error, LinkError):
                    source.identify()
                    source.switch(False)
                elif not has_relays:
                    raise
        try:
            bench.relays.select(None)
        except LinkError:
            if self.setpoint_A:
                self.apply(0.0, read_back=False)
            raise
        self.path, self.setpoint_A, self._is_interrupted = None, 0.0, False
        bench.sampler.expect(None)

    def _interrupt_charge(self, *, has_flowed: bool) -> None:
        """Stops the least current, which a supply that cannot be set to 0 A goes on giving.

        The relay is opened, or without one the output is switched off, until the next `apply`. A
        supply that would then drain the cell stays on.
        """
        bench = self._bench
        is_needed = bench.supply.ratings.current_min_A and not bench.spec.parks_supply
        if self.path != "charge" or self._is_interrupted or not is_needed:
            return
        if has_flowed:
            self._await_no_current("charge")
        if bench.spec.relays:
            bench.relays.select(None)
        else:
            bench.supply.switch(False)
        self._is_interrupted = True

    def _await_no_current(self, path: CurrentPath) -> None:
        source = self._bench.source(path)
        ratings = source.ratings
        errors_A = ratings.current_readback.bound(0.0) + ratings.current_setting.bound(0.0)
        if not self._wait_for(
            lambda: abs(source.measure_current()) <= ratings.current_min_A + errors_A
        ):
            raise BenchFault(f"Current still flows through the {ratings.name} at 0 A.")

    def _idle_supply(self) -> None:
        if self._bench.spec.parks_supply:
            self._set_compliance(self._limits.compliance_voltage_V(0.0))
        self._bench.supply.switch(self._bench.spec.parks_supply)

    def _confirm_open(self, path: CurrentPath) -> None:
        if self._bench.spec.relays is None:
            return
        source = self._bench.source(path)
        # The test is for a difference from the cell, not for 0 V: the terminals' capacitors can
        # keep some charge for long, but they do not stay at the cell's voltage.
        if not self._wait_for(lambda: self._excess_difference_V(path) > _OPEN_DIFFERENCE_V):
            is_board = self._bench.spec.relays.model
            slip = "its NC contact is used" if is_board else "`active_low` is wrong"
            raise BenchFault(
                f"The {source.ratings.name} still sees the cell with the {path} relay open: the "
                f"relay is welded or bypassed, or {slip}. Disconnect the cell. (If its terminals "
                "only hold their charge for long, raise `decay_s` under [relays].)"
            )

    def _excess_difference_V(self, path: CurrentPath) -> float:
        """Returns by how much more than the tolerance an idle instrument and the cell differ."""
        source, cell_V = self._bench.source(path), self._cell_V()
        meters = (source.ratings.voltage_readback, self._bench.spec.rated_accuracy.voltage)
        tolerance_V = AGREEMENT_V + sum(meter.bound(cell_V) for meter in meters)
        return abs(source.measure_voltage() - cell_V) - tolerance_V

    def _wait_for(self, condition: Callable[[], bool]) -> bool:
        """Polls `condition` while capacitors discharge, and returns whether it became true."""
        clock, relays = self._bench.clock, self._bench.spec.relays
        deadline_s = clock.now_s() + (relays.decay_s if relays else DECAY_S)
        while not condition():
            if clock.now_s() > deadline_s:
                return False
            clock.sleep(_RETRY_S)
        return True

    def _set_compliance(self, voltage_V: float) -> None:
        self._bench.supply.set_voltage(min(voltage_V, self._max_compliance_V))
        self._compliance_V = voltage_V

    def _check_levels(self, path: CurrentPath) -> None:
        source = self._bench.source(path)
        try:
            source.check_levels()
        except SettingsLost:  # a slow instrument may still report the setting before
            self._bench.clock.sleep(source.ratings.settle_s)
            source.check_levels()

    def _set_cutoff(self, peak_A: float) -> None:
        """Sets the load's cut-off as high as a current of `peak_A` allows, in steps of 10 mV."""
        cutoff_V = math.floor(100 * self._limits.cutoff_voltage_V(peak_A)) / 100
        if cutoff_V != self._cutoff_V:
            self._bench.load.set_cutoff(cutoff_V)
            self._cutoff_V = cutoff_V

    def _set_load_level(self, level_A: float) -> None:
        if level_A != self._load_level_A:
            self._bench.load.set_current(level_A)
            self._load_level_A = level_A
