"""`cfbmon calibrate` beside the real agent process, with a person played by the test."""

import re
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import pytest

from agent.control.client import Client
from agent.errors import AgentError
from drivers.modbus import frames
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import TcpStation
from tests.support import eventually, running

FLOW_KG_S, SPAN, FACTOR = 0.2, 1.05, 0.98  # the scale reads 5 % high, and `factor` mends a part


class Feeder(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.start_s, self.weight_kg, self.functions = time.monotonic(), 0.0, set()
        self.scale = SimulatedScale("laumas", self.weigh_kg)
        station = self.enter_context(running(TcpStation({1: self.answer})))
        self.config, self.client = folder / "rig.toml", Client(folder / "data")
        self.config.write_text(f"""step_s = 0.1\n[scales.line1]\nhost = "127.0.0.1"
            port = {station.port}\nprofile = "laumas"\ndecimals = 3\npoll_s = 0.1\ntimeout_s = 3
            factor = {FACTOR}""")
        command = [sys.executable, "-m", "agent.cli", "run", "-c", self.config]
        self.callback(self.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)

    def weigh_kg(self):
        return SPAN * (500 - FLOW_KG_S * (time.monotonic() - self.start_s) + self.weight_kg)

    def answer(self, request):
        self.functions.add(request.function)
        return self.scale(request)

    def good(self):
        with suppress(AgentError):
            return self.client.status().snapshot.scales[0].quality == "good"

    def journalled(self):
        return [(e.channel, e.detail) for e in self.client.journal() if e.kind == "calibration"]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Feeder(tmp_path_factory.mktemp("feeder")) as feeder:
        yield feeder
        assert frames.WRITE not in feeder.functions


@pytest.fixture
def feeder(started):
    eventually(started.good, 60)
    return started


def test_a_catch_test_finds_the_totals_error_and_outlasts_a_typing_slip(
    feeder, cfbmon, monkeypatch
):
    times_s, slips = [], ["o.6", "600", "n"]

    def person(prompt):
        if prompt.startswith(("1/3", "2/3")):
            time.sleep(2 * len(times_s))
            times_s.append(time.monotonic())
            return ""
        return slips.pop(0) if slips else f"{FLOW_KG_S * (times_s[1] - times_s[0]):.3f}"

    monkeypatch.setattr("builtins.input", person)
    status, out, err = cfbmon("calibrate", "catch", "-c", feeder.config)
    assert status == 0, err
    error, uncertainty = map(float, re.search(r"error (\S+) % \+/- (\S+) %", out).groups())
    assert abs(error - 100 * (SPAN * FACTOR - 1)) < uncertainty < 100
    assert "too rough" in out  # two seconds are no catch test
    assert "factor =" not in out
    assert f"line1, {feeder.journalled()[0][1]}" in out


def test_a_known_weight_gives_the_factor_while_the_screw_runs(feeder, cfbmon, monkeypatch):
    def person(prompt):
        feeder.weight_kg = 20.0 * ("Put the 20 kg" in prompt)
        return ""

    monkeypatch.setattr("builtins.input", person)
    options = ("--kg", 20, "--placements", 2, "--seconds", 1, "-c", feeder.config)
    status, out, err = cfbmon("calibrate", "weight", *options)
    assert status == 0, err
    assert float(re.search(r"factor = (\S+)", out)[1]) == pytest.approx(1 / SPAN, rel=0.003)
    channel, detail = feeder.journalled()[0]
    assert (channel, detail.startswith("known weight: 20 kg read as 20.")) == ("line1", True)


def test_a_check_that_fails_midway_says_why_and_journals_nothing(started, cfbmon, monkeypatch):
    def person(prompt):
        started.scale.fault = "overload"
        return ""

    eventually(lambda: started.good() is not None, 60)
    before = started.journalled()
    monkeypatch.setattr("builtins.input", person)
    status, _, err = cfbmon("calibrate", "weight", "--kg", 900, "-c", started.config)
    started.scale.fault = ""
    assert (status, "no valid weight" in err, started.journalled()) == (1, True, before)
