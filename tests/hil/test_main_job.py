import json
import os
import re
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from drivers.modbus import words
from drivers.simulated.pty import Pty
from drivers.simulated.station import SerialStation
from tests.support import eventually, free_port, mbpoll, running


def test_mbpoll_reads_the_flows_the_plc_gets_the_block_and_a_pulled_link_recovers(plant):
    plant.configure(step_s=1)
    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 1], 60)
    tcp = f"-m tcp -p {plant.port}"
    for table in (3, 4):
        flows = [
            mbpoll(f"{tcp} -t {table}:float -B -r {at}", "127.0.0.1")[0] for at in (2, 100, 120, 20)
        ]
        assert flows == pytest.approx([123.456, 720, 360, 1080], rel=0.02)
    assert "Illegal function" in mbpoll(f"{tcp} -r 100", "127.0.0.1 1 2")
    pushed = plant.memory.registers
    eventually(lambda: pushed[108] == pushed[128] == pushed[0] == 1)
    assert words.decode(pushed[120:122], "float32") == pytest.approx(360, rel=0.02)
    status = json.loads(plant.launch("status", "--json").communicate()[0])
    assert status["snapshot"]["scales"][1]["flow_kg_h"] == pytest.approx(360, rel=0.02)

    seen = []  # quality and heartbeat of line 1
    for line in (plant.line1, plant.line2):
        line.inject("unplug")
    eventually(lambda: seen.append(plant.read()[8:20:11]) or plant.qualities() == [0, 0])
    assert 2 <= len({beat for quality, beat in seen if quality == 2}) <= 3
    eventually(lambda: plant.read(1, 1)[0] > seen[-1][1] + 1)
    for line in (plant.line1, plant.line2):
        line.inject("")
    (returned,) = plant.read(1, 1)
    eventually(lambda: plant.qualities() == [1, 1])
    assert plant.read(1, 1)[0] - returned <= 5  # steps of a second

    total_kg = words.decode(plant.read(106, 2), "float32")
    assert "Traceback" not in plant.stop(agent)
    assert (pushed[4], pushed[108], pushed[128]) == (0, 0, 0)
    assert plant.query("SELECT kind FROM events ORDER BY id DESC LIMIT 1") == [("agent_stop",)]
    plant.start()
    assert words.decode(plant.read(106, 2), "float32") >= total_kg > 1


def test_both_plc_paths_work_over_rtu(plant):
    def cable():
        while not unplugged.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                ends[1 - ends.index(end)].write(end.read())

    unplugged, folder = threading.Event(), plant.folder
    ends = [plant.enter_context(closing(Pty(folder / name))) for name in ("agent", "master")]
    thread = threading.Thread(target=cable)
    thread.start()
    plant.callback(thread.join)
    plant.callback(unplugged.set)
    plant.enter_context(running(SerialStation({4: plant.memory}, folder / "push")))
    server = '[plc.server]\ndevice = "agent"\nunit_id = 3\nword_order = "CDAB"'
    plant.configure(plc=f'{server}\n[plc.push]\ndevice = "push"\nunit_id = 4')
    plant.launch()
    eventually(lambda: plant.memory.registers[108] == 1)
    flow = mbpoll("-m rtu -b 9600 -P none -a 3 -t 4:float -r 100", str(folder / "master"))
    assert flow == pytest.approx([720], rel=0.05)


def test_it_starts_without_its_devices_and_check_says_which_are_missing(plant):
    plant.line2.inject("unplug")
    check = plant.launch("check")
    out, _ = check.communicate()
    assert (check.returncode, "ok   line1: 49" in out, "FAIL line2" in out) == (1, True, True)
    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 0])
    assert "does not exist" in plant.launch("status").communicate()[0]
    assert "scipy" not in Path(f"/proc/{agent.pid}/maps").read_text().replace("scipy_openblas", "")
    plant.line2.inject("")
    eventually(lambda: plant.qualities() == [1, 1])


def test_a_busy_port_and_a_second_agent_are_clear_errors(plant):
    def failure():
        agent = plant.launch()
        _, error = agent.communicate(timeout=60)
        assert (agent.returncode, error.count("\n")) == (1, 1)
        return error

    with socket.create_server(("127.0.0.1", plant.port)) as other:
        other.settimeout(0)
        assert f"127.0.0.1:{plant.port}: the port is in use" in failure()
    plant.start()
    assert "another agent already runs" in failure()
    assert plant.client.status().snapshot.heartbeat > 0


def test_simulate_writes_a_matching_configuration_and_obeys_its_script_and_its_input(tmp_path):
    (tmp_path / "script").write_text("# at once\n0 line1 overload\n")
    command = [sys.executable, "-m", "agent.cli"]
    flags = f"--port 0 --plc-port {free_port()} --line2 custom --protocol di-155 --script script"
    with subprocess.Popen(
        [*command, "simulate", *flags.split()], cwd=tmp_path, stdin=-1, stdout=-1, text=True
    ) as rig:
        try:
            assert "cfbmon run -c simulated/rig.toml" in rig.stdout.readline()
            rig.stdin.write("instruments unplug\n")
            rig.stdin.flush()
            assert any("instruments: its cable is pulled" in line for line in rig.stdout)
            time.sleep(0.3)
            out = subprocess.run(
                [*command, "check"], cwd=tmp_path / "simulated", capture_output=True, text=True
            ).stdout
        finally:
            rig.terminate()
    verdicts = {name: word for word, name in re.findall(r"(?m)^(ok|FAIL) +(\S+):", out)}
    assert [verdicts[name] for name in ("line1", "line2", "oxygen", "bed_dp", "plc.push")] == [
        "FAIL",
        "ok",
        "FAIL",
        "ok",
        "ok",
    ]
    assert rig.returncode == 0
    assert not os.path.lexists(tmp_path / "simulated/line2.tty")
