"""A PLC that has polled is missed after a restart too."""

from contextlib import closing

import pytest

from agent.config.assemble import assemble
from agent.control.messages import Note
from agent.live.runner import Runner
from agent.loop.step import Inputs, Order
from drivers.modbus.bus import Bus
from drivers.modbus.link import ClientLink
from tests.support import SCALE, configure, eventually, free_port


def alarms_of_a_run(folder, port, polls, seconds):
    """It ends like a kill, with no last step."""
    config = configure(folder, f"{SCALE}[plc.server]\nport = {port}")
    with Runner(config, assemble(config)) as runner, closing(Bus()) as bus:
        eventually(lambda: runner.store.saved is not None)
        runner.step(1.0, Inputs())
        runner.plc.start()
        for _ in range(polls):
            bus.read(ClientLink(host="127.0.0.1", port=port, timeout_s=5), 3, 0, 1)
        for now_s in range(2, seconds):
            inputs = Inputs()
            runner.plc.find_conditions(now_s, inputs.conditions)
            runner.order(Order(Note("commit"), "ada"))
            runner.step(float(now_s), inputs)
        return [alarm.kind for alarm in runner.monitor.snapshot(seconds).alarms]


@pytest.mark.parametrize(
    ("polls", "moved", "missed"), [(30, False, True), (5, False, False), (30, True, False)]
)
def test_a_regular_plc_that_never_returns_raises_an_alarm(tmp_path, polls, moved, missed):
    port = free_port()
    assert "plc_lost" not in alarms_of_a_run(tmp_path, port, polls, 3)
    assert "plc_lost" not in alarms_of_a_run(tmp_path, port, 0, 25)
    port = eventually(lambda: {free_port()} - {port}).pop() if moved else port
    assert ("plc_lost" in alarms_of_a_run(tmp_path, port, 0, 40)) == missed
