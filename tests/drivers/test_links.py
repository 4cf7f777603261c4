"""The settings of a link: line endings, serial ports and a Prologix adapter."""

import os
import socket
import threading
from contextlib import closing, suppress

import pytest

from benchctl._settings.load import load_bench
from drivers.bench.hardware import hardware_bench
from drivers.errors import InputError
from dry_runs import plain_bench
from gateways import Prologix
from loopback import client, served_rig
from windows import needs_port_list, posix_only


def users_supply(address, **keys):
    """The DP832's profile without an error query, as a model whose link a user describes."""
    bench = plain_bench()
    bench["supply"] |= {"address": address, "commands": {"error": "", "select": ""}, **keys}
    return closing(hardware_bench(load_bench(bench).value))


@pytest.mark.parametrize("ending", ["\r\n", "\r", ""])
def test_an_instrument_with_other_terminators_is_understood(ending):
    received = []

    def serve():
        with server.accept()[0] as connection:
            while query := connection.recv(100).decode():
                received.append(query)
                reply = "Rigol DP832 V1" if "IDN" in query else "3.70"
                connection.sendall(f"{reply}{ending}".encode())

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        address = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        with users_supply(address, write_termination=ending, read_termination=ending) as bench:
            assert bench.supply.measure_voltage() == 3.7
    assert set(received) == {f"*IDN?{ending}", f":MEAS:VOLT?{ending}"}


@posix_only("pseudo-terminals to stand for a serial port")
def test_a_serial_port_gets_its_settings():
    import termios

    unit, port = os.openpty()

    def serve():
        with suppress(OSError):  # which ends it once the port is closed
            while os.read(unit, 100):
                os.write(unit, b"RIGOL,DP832,1,1\n")

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    serial = {"baud_rate": 38400, "stop_bits": 2, "flow_control": "xon_xoff"}
    with users_supply(f"ASRL{os.ttyname(port)}::INSTR", serial=serial) as bench:
        bench.supply.identify()
        input_flags, _, control_flags, _, speed, *_ = termios.tcgetattr(port)
    os.close(port)
    thread.join(5)
    os.close(unit)
    assert speed == termios.B38400 and control_flags & termios.CSTOPB and input_flags & termios.IXON


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"write_termination": r"\n"}, "in double quotes"),
        ({"pause_s": 150}, "pause_s"),
        ({"serial": {"baud": 9600}}, "baud_rate"),
        ({"model": "pm2812", "module": "D"}, "no module 'D'"),
        ({"series_diode_V": 0.6}, "remote_sense"),
    ],
)
def test_a_mistake_in_the_supplys_table_is_named(keys, words):
    bench = plain_bench()
    bench["supply"] |= keys
    with pytest.raises(InputError, match=words):
        load_bench(bench)


@needs_port_list
def test_a_prologix_does_not_write_its_eeprom():
    with served_rig() as served:
        gateway = Prologix({28: served.rig.supply, 5: served.rig.load})
        route = {
            "visa": {"prologix": f"PRLGX-TCPIP0::127.0.0.1::{gateway.port}::INTFC"},
            "supply": {"address": "GPIB0::28::INSTR"},
            "load": {"address": "GPIB0::5::INSTR"},
        }
        with client(served, **route) as bench:
            try:
                bench.load.identify()
                bench.supply.identify()
            finally:
                gateway.stop()
    assert gateway.eeprom_writes == 0
