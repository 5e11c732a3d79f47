"""The real agent process between two simulated scales and a simulated PLC."""

import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest

from agent.control.client import Client
from drivers.modbus import words
from drivers.modbus.bus import Bus, BusError
from drivers.modbus.link import ClientLink
from drivers.simulated.plc import PlcMemory
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import eventually, free_port, running

# Large beside the scales' gram, so that ten readings give the flow.
FLOWS_KG_H = (720.0, 360.0)


class Plant(ExitStack):
    """Line 1 is on TCP and line 2 on RTU. All the while a PLC polls, and notes wrong flows."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self.start_s = folder, free_port(), time.monotonic()
        self.scales = [
            SimulatedScale(model, lambda line=line: 500 - self.burned_kg(line))
            for line, model in enumerate(("laumas", "dini-argeo"))
        ]
        self.line1 = self.enter_context(running(TcpStation({1: self.scales[0]})))
        self.line2 = self.enter_context(running(SerialStation({7: self.scales[1]}, folder / "tty")))
        self.memory = PlcMemory()
        self.plc = self.enter_context(running(TcpStation({1: self.memory})))
        self.client, self.config = Client(folder / "data"), folder / "rig.toml"
        self.wrong_flows, self.good_reads, self.totals_kg = [], 0, []
        self.configure()
        stopping = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(stopping,))
        watcher.start()
        self.callback(watcher.join)
        self.callback(stopping.set)

    def burned_kg(self, line):
        return FLOWS_KG_H[line] * (time.monotonic() - self.start_s) / 3600

    def configure(self, step_s=0.2, top="", scale="", plc=None):
        both = f"decimals = 3\npoll_s = {step_s}\n{scale}"
        paths = f'[plc.server]\nport = {self.port}\n[plc.push]\nhost = "127.0.0.1"\n'
        paths += f"port = {self.plc.port}"
        self.config.write_text(f"""step_s = {step_s}\nalarm_grace_s = 0\n{top}
            [scales.line1]\nhost = "127.0.0.1"\nport = {self.line1.port}\nprofile = "laumas"\n{both}
            [scales.line2]\ndevice = "tty"\nunit_id = 7\nprofile = "dini-argeo"\n{both}
            {plc or paths}""")

    def launch(self, *arguments):
        command = [sys.executable, "-m", "agent.cli", *(arguments or ["run"]), "-c", self.config]
        agent = self.enter_context(subprocess.Popen(command, stdout=-1, stderr=-1, text=True))
        self.callback(agent.kill)
        return agent

    def start(self):
        agent = self.launch()
        eventually(lambda: agent.poll() is not None or self.read())
        assert agent.poll() is None, agent.stderr.read()
        return agent

    def stop(self, agent):
        agent.send_signal(signal.SIGTERM)
        _, log = agent.communicate(timeout=30)
        assert agent.returncode == 0, log
        return log

    def read(self, address=100, count=40):
        """Empty while there is no agent."""
        with closing(Bus()) as bus, suppress(BusError):
            return bus.read(
                ClientLink(host="127.0.0.1", port=self.port, timeout_s=5), 3, address, count
            )
        return []

    def qualities(self):
        return self.read()[8::20]

    def query(self, sql):
        with closing(sqlite3.connect(self.folder / "data/cfbmon.db")) as connection:
            return connection.execute(sql).fetchall()

    def _watch(self, stopping):
        while not stopping.wait(0.05):
            served = self.read()
            self.totals_kg += [words.decode(served[6:8], "float32")] if served else []
            for block in filter(None, (served, self.memory.registers[100:140])):
                for start, true_kg_h in zip((0, 20), FLOWS_KG_H, strict=True):
                    flow_kg_h = words.decode(block[start : start + 2], "float32")
                    self.good_reads += block[start + 8] == 1
                    if block[start + 8] == 1 and abs(flow_kg_h / true_kg_h - 1) > 0.1:
                        self.wrong_flows.append((flow_kg_h, true_kg_h))


@pytest.fixture
def plant(tmp_path):
    with Plant(tmp_path) as plant:
        yield plant
    assert plant.wrong_flows == [], "the PLC read a wrong flow with good quality"
