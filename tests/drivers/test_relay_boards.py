"""What every serial relay board must do, through pyserial."""

import os
import re
import threading
from pathlib import Path

import pytest

import benchctl
from benchctl._settings.load import load_bench
from drivers.bench.hardware import hardware_bench
from drivers.errors import BenchFault, InputError, LinkError, SettingsLost
from drivers.specs.relay_spec import built_in_boards
from dry_runs import dry_run, full_bench, multimeter_bench
from loopback import client, seconds_until, served_rig
from windows import posix_only

USERS_PROFILE = str(Path(__file__).parent / "formats" / "relays-1.toml")
# From the makers' documents and from other drivers, not from our profiles: close the second relay.
SPELLINGS = {
    "lcus-2": "A0 02 01 A3",
    "numato-2": r"relay on 1\r",
    "usb-rly02": "66",
    USERS_PROFILE: "02 01",
}


class Unit:
    def __init__(self, model, served, bench, sent):
        self.model, self.served, self.driver, self.sent = model, served, bench.relays, sent
        self.rig = served.rig

    def await_closed(self, *paths):
        seconds_until(lambda: self.rig.state()["relays_closed"] == list(paths))


@pytest.fixture(params=[*built_in_boards(), USERS_PROFILE], ids=lambda name: Path(name).stem)
def unit(request):
    sent = []
    with (
        served_rig(multimeter_bench(relays={"model": request.param}), speed=5.0) as served,
        client(served, lambda _, mark, text: mark == ">" and sent.append(text)) as bench,
    ):
        served.rig.board.coils = set(served.spec.relays.channels.values())  # as it may be found
        bench.relays.connect()
        yield Unit(request.param, served, bench, sent)


def test_it_connects_open_and_breaks_before_it_makes(unit):
    seconds_until(lambda: not unit.rig.board.coils)
    unit.rig.wiring.abuses.clear()
    for path in ("charge", "discharge", "charge"):
        unit.driver.select(path)
        unit.await_closed(path)
        unit.driver.check_state()
    assert SPELLINGS[unit.model] in unit.sent and not unit.rig.wiring.abuses


def test_it_shuts_down_for_good_and_lets_another_program_have_the_port(unit):
    unit.driver.select("discharge")
    unit.driver.shut_down()
    unit.await_closed()
    with client(unit.served) as other:
        other.relays.connect()
        other.relays.select("charge")
        unit.await_closed("charge")
    with pytest.raises(BenchFault, match="locked open"):
        unit.driver.select("discharge")


def test_it_notices_that_it_was_unplugged(unit):
    unit.driver.select("discharge")
    unit.rig.inject("power-cycled-relays")
    seconds_until(lambda: not unit.rig.board.is_unplugged)
    with pytest.raises(SettingsLost, match="lost its power or its cable"):
        seconds_until(unit.driver.check_state, 5)  # one that cannot tell fails at its next write


@pytest.mark.parametrize("model", built_in_boards())
def test_a_state_that_is_read_back_is_the_boards_own(model):
    with served_rig(multimeter_bench(relays={"model": model})) as served, client(served) as bench:
        bench.relays.connect()
        served.rig.inject("late-relays")
        bench.relays.select("charge")
        assert served.rig.state()["relays_closed"] == ["charge"] and not served.rig.wiring.faults
        served.rig.board._set = lambda *_: None
        with pytest.raises(BenchFault, match="does not report its relays as they were set"):
            bench.relays.shut_down()


def test_a_close_that_got_no_answer_counts_as_closed():
    with served_rig(multimeter_bench()) as served, client(served) as bench:
        bench.relays.connect()
        served.rig.inject("dead-relays")
        with pytest.raises(LinkError, match="did not answer"):
            bench.relays.select("charge")
        assert bench.relays.closed == "charge"


def test_a_port_that_another_program_holds_is_waited_for():
    with served_rig(multimeter_bench()) as served, client(served) as first:
        first.relays.connect()
        first.relays.select("charge")
        with client(served, lambda _, mark, __: mark == "!" and first.relays.close()) as second:
            second.relays.shut_down()
        assert served.rig.state()["relays_closed"] == []


@posix_only("pseudo-terminals to stand for a serial port")
def test_a_board_works_on_a_real_serial_port():
    import termios

    board = dry_run(
        ["Rest for 1 s"], bench=multimeter_bench(relays={"model": "numato-2"})
    ).rig.board
    near, far = os.openpty()

    def pump():
        while (data := os.read(near, 64)) != b"!":
            os.write(near, (board.receive(data).text or "").encode("latin-1"))

    thread = threading.Thread(target=pump, daemon=True)
    thread.start()
    address, serial = f"ASRL{os.ttyname(far)}::INSTR", {"baud_rate": 19200}
    wired = multimeter_bench(relays={"model": "numato-2", "address": address, "serial": serial})
    relays = hardware_bench(load_bench(wired).value).relays
    relays.connect()
    relays.select("discharge")
    assert board.coils == {1} and termios.tcgetattr(far)[4] == termios.B19200
    relays.shut_down()
    assert board.coils == set()
    os.write(far, b"!")
    thread.join()
    os.close(near), os.close(far)


def test_the_channels_can_be_swapped_and_a_daq_can_read_the_cell():
    relays = {"model": "lcus-2", "address": "COM3", "charge_channel": 2, "discharge_channel": 1}
    run = dry_run(
        ["Charge at 1 A for 5 s", "Discharge at 2 A for 5 s"], bench=full_bench(relays=relays)
    )
    assert run.status == "complete" and not run.rig.wiring.abuses
    assert [run.rows(n).true_current_A.abs().max() for n in (1, 2)] == pytest.approx(
        [1, 2], abs=0.1
    )


def test_pre_flight_holds_to_the_boards_rating_and_says_what_it_does_alone():
    def check(model, current_A):
        bench = multimeter_bench(relays={"model": model})
        return benchctl.check([f"Discharge at {current_A} A for 1 s"], cell="lg-hg2", bench=bench)

    with pytest.raises(InputError, match="3 A is above 2 A, the rating of the relay contacts"):
        check("numato-2", 3)
    assert re.search("keeps its relays as they are. They open if its USB", str(check("lcus-2", 3)))
    assert re.search("as long as it has power. It cannot report", str(check(USERS_PROFILE, 3)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": "lcus2"}, "Did you mean 'lcus-2'"),
        ({"address": "3"}, 'like "COM3"'),
        ({"charge_channel": 0}, "the board has only 1, 2"),
        ({"charge_channel": 2}, "must differ"),
        ({"charge_line": 2}, "`charge_line` is for an NI 9401"),
        ({"active_low": False}, "`active_low` is for an NI 9401"),
        ({"model": None}, "give a serial board's `model`"),
        ({"model": None, "module": "cDAQ1Mod2"}, "`address` is for a serial board"),
    ],
)
def test_a_mistake_in_the_bench_file_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        load_bench(multimeter_bench(relays=keys))


def test_the_port_of_an_instrument_is_refused_however_it_is_written():
    with pytest.raises(InputError, match="the same address"):
        load_bench(multimeter_bench(supply={"address": "ASRL3::INSTR"}))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0x02, 0x01", "0x102", "a list of bytes"),
        ('"R1 0', '"R1 1', "`close` and `open` must differ"),
        ("[0x02, 0x00]", '"R1 1\\n"', "is also another command"),
        ("[channels.2]", '[channels.2]\nquery = "?"', "give `query` with"),
        (
            "[channels.2]",
            '[channels.2]\nquery = "?"\nclosed_reply = "1"\nopen_reply = "R1 0"',
            "part",
        ),
    ],
)
def test_a_mistake_in_a_profile_is_named(old, new, words, tmp_path):
    text = Path(USERS_PROFILE).read_text("utf-8")
    (tmp_path / "mine.toml").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=rf"mine\.toml: .*{words}"):
        load_bench(multimeter_bench(relays={"model": str(tmp_path / "mine.toml")}))
