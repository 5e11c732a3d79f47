"""The drivers and the PLC's paths across a reload and a restart."""

import json
import socket
import time
from contextlib import ExitStack, closing
from itertools import pairwise

import numpy as np
import pytest

from agent.config.assemble import assemble
from agent.errors import AgentError
from agent.live.devices import Devices
from agent.live.plc import Plc
from agent.loop.step import Inputs
from drivers.modbus import words
from drivers.modbus.bus import Bus
from drivers.modbus.link import ClientLink
from drivers.modbus.responder import read_only
from drivers.readings import Block
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.plc import PlcMemory
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import (
    SCALE,
    FakeClock,
    configure,
    eventually,
    free_port,
    running,
)


def signal(name, address, more=""):
    place = f'device = "tty"\naddress = {address}\ntype = "int16"\npoll_s = 0.02\n'
    return f"[signals.{name}]\n{place}{more}\n"


def test_a_reload_disturbs_only_what_it_changes(tmp_path):
    def daq(more=""):
        channels = f'[{{ name = "p" }}, {{ name = "q"{more} }}]'
        return f'[daqs.riser]\ndevice = "daq"\nrate_hz = 200\nchannels = {channels}\n'

    def latest():
        inputs = devices.gather()
        blocks.extend(inputs.blocks["p"])
        now = {name: readings[-1].value for name, readings in inputs.readings.items() if readings}
        seen.update(now | {name: b[-1].values[-1] for name, b in inputs.blocks.items() if b})
        return seen

    config, blocks, seen = configure(tmp_path, signal("a", 1) + signal("b", 2) + daq()), [], {}
    with ExitStack() as stack:
        units = {1: lambda request: read_only(request, range(10))}
        stack.enter_context(running(SerialStation(units, tmp_path / "tty")))
        stack.enter_context(running(SimulatedDaq(config.daqs["riser"], lambda n: np.ones((n, 2)))))
        devices = stack.enter_context(running(Devices(config, time.monotonic)))
        eventually(lambda: latest() == {"a": 1, "b": 2, "p": 1, "q": 1})
        workers, replies = devices.workers, devices.links()["a"].counts["replies"]

        text = signal("a", 1, "low = 0") + signal("b", 3) + signal("c", 4) + daq(", scale = 5")
        devices.configure(configure(tmp_path, text))
        assert devices.links()["a"].counts["replies"] >= replies
        eventually(lambda: latest() == {"a": 1, "b": 3, "c": 4, "p": 1, "q": 5})
        assert devices.workers == workers
        assert not any(block.after_gap for block in blocks[1:])
        assert all(one.times_s[-1] < next_.times_s[0] for one, next_ in pairwise(blocks))

        devices.configure(configure(tmp_path, signal("a", 7, "baud = 19200") + daq()))
        eventually(lambda: latest()["a"] == 7)
        assert "in use" not in devices.links()["a"].problem


def test_a_changed_decimal_point_is_still_a_fault_after_a_restart_until_it_is_configured(tmp_path):
    def first_value(decimals, state):
        text = SCALE.replace("= 3", f"= {decimals}").replace("= 9", f"= {station.port}")
        devices = Devices(configure(tmp_path, text), time.monotonic)
        devices.restore(json.loads(json.dumps(state)))
        with running(devices):
            return eventually(lambda: devices.gather().readings["line1"])[0].value, devices.save()

    table = [0] * 8 + [5000, 0, 0, 0, 0, 15]
    with running(TcpStation({1: lambda request: read_only(request, table)})) as station:
        value, state = first_value(3, {})
        table[8], table[13] = 500, 12
        assert (value, first_value(3, state), first_value(2, state)[0]) == (5, (None, state), 5)


def test_a_daq_at_a_tenth_of_a_hertz_is_lost_neither_at_the_start_nor_between_samples(tmp_path):
    text = '[daqs.slow]\ndevice = "tty"\nrate_hz = 0.1\nchannels = [{ name = "p" }]'
    monitor, raised_s = assemble(configure(tmp_path, text)), []
    for now_s in range(1, 300):
        comes = 60 <= now_s <= 200 and now_s % 10 == 0
        blocks = [Block(np.array([now_s - 0.1]), np.array([1500.0 + now_s % 7]))] * comes
        events = monitor.step(now_s, Inputs(blocks={"p": blocks})).events
        raised_s += [now_s for event in events if event.kind == "alarm_raised"]
    assert raised_s == [pytest.approx(237, abs=5)]


def snapshot_at(config, time_s):
    return assemble(config).step(time_s, Inputs()).snapshot


def test_the_plc_reads_a_stalled_loop_after_three_steps(tmp_path):
    config, clock = configure(tmp_path, f"step_s = 2\n{SCALE}"), FakeClock()
    plc, healths = Plc(config, clock), []
    plc.publish(snapshot_at(config, 2))
    for clock.now_s in (7.9, 8.1):
        healths.append((plc.image("ABCD")[4], plc.snapshot()[1]))
    assert healths == [(1, False), (0, True)]


def test_each_path_has_its_own_word_order_and_no_write_passes_100_registers(tmp_path):
    def unit(request):
        sizes.add(request.size)
        return memory(request)

    memory, sizes, link = PlcMemory(), set(), ClientLink(host="127.0.0.1", port=free_port())
    with running(TcpStation({1: unit})) as station, closing(Bus()) as bus:
        scales = "".join(SCALE.replace("line1", f"s{n}") for n in range(7))
        push = f'[plc.push]\nhost = "127.0.0.1"\nport = {station.port}\nword_order = "CDAB"'
        config = configure(tmp_path, f"{scales}[plc.server]\nport = {link.port}\n{push}")
        plc = Plc(config, FakeClock())
        plc.publish(snapshot_at(config, 0))
        with running(plc):
            eventually(lambda: memory.registers[0])
            assert memory.registers[2:4] == words.encode(123.456, "float32", "CDAB")
            assert eventually(lambda: bus.read(link, 3, 2, 2)) == [0x42F6, 0xE979]
    assert (max(sizes), memory.registers[239]) == (100, 1)


def test_the_server_moves_to_a_free_port_and_stays_as_it_is_if_the_port_is_taken(tmp_path):
    def on(port, host="127.0.0.1"):
        return configure(tmp_path, f'{SCALE}[plc.server]\nhost = "{host}"\nport = {port}')

    def version(port, host="127.0.0.1"):
        with closing(Bus()) as bus:
            return bus.read(ClientLink(host=host, port=port, timeout_s=5), 3, 0, 1)

    first, second = free_port(), free_port()
    plc = Plc(on(first), FakeClock())
    plc.publish(snapshot_at(on(first), 0))
    with running(plc), socket.create_server(("127.0.0.1", 0)) as taken:
        workers = plc.workers
        with pytest.raises(AgentError, match="the port is in use"):
            plc.configure(on(taken.getsockname()[1]))
        assert (plc.workers, version(first)) == (workers, [1])
        plc.configure(on(second))
        assert version(second) == [1]
        plc.configure(on(second, "localhost"))
        assert version(second) == [1]
