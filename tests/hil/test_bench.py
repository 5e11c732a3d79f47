"""The test bench as a user runs it: real sockets and the real agent."""

import csv
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

from agent.bench import BenchRun
from agent.store.reader import StoreReader
from drivers.simulated.rig import Rig
from tests.support import eventually, mbpoll

SCRIPT = """
0 wait line1.speed between 39 41 within 60
0 wait line2.speed between 39 41 within 60
0 agent kill
0 wait agent.running is false within 1
0 line1 unplug
0 agent start
0 wait line2.reading_kg between 6 7 within 90
0 expect line1.quality is invalid for 1
0 expect true.line1.flow_kg_h above 20 within 1
"""


@contextmanager
def simulating(folder, script, *flags):
    (folder / "script").write_text(script)
    command = ["env", "--default-signal=INT"]  # which a background job would pass on as ignored
    command += [sys.executable, "-m", "agent.cli", "simulate", "--agent", "--script", "script"]
    command += ["--port", "0", "--plc-port", "0", "--rate", "20", "--junit", "junit.xml", *flags]
    with subprocess.Popen(command, cwd=folder, stdin=-1, stdout=-1, text=True) as bench:
        try:
            yield bench
        finally:
            bench.kill()


def agents_in(folder):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [int(path.parent.name)] * (os.fsencode(f"{folder}/") in path.read_bytes())
    return found


def results(folder):
    cases = ElementTree.parse(folder / "junit.xml").iter("testcase")
    return [case[0].tag if len(case) else "ok" for case in cases]


def test_a_script_gives_a_verdict_its_files_and_a_store_of_its_own(tmp_path):
    (tmp_path / "simulated/data").mkdir(parents=True)
    (tmp_path / "simulated/data/cfbmon.db").write_text("of an earlier run")
    with simulating(tmp_path, SCRIPT, "--truth", "truth.csv") as bench:
        out, _ = bench.communicate(timeout=240)
    assert (bench.returncode, results(tmp_path)) == (1, [*["ok"] * 5, "failure"]), out
    assert re.search(r"FAIL line 10: expect .*: it was [67]\.\d+ at \d", out)
    assert "agent kill: it dies" in out
    rows = list(csv.DictReader((tmp_path / "truth.csv").read_text().splitlines()))
    assert {6 < float(row["line1.flow_kg_h"]) < 9 for row in rows} == {True}
    with StoreReader(tmp_path / "simulated/data/cfbmon.db", copied=True) as store:
        notes = " ".join(event.detail for event in store.events(store.span))
    assert ("line1 unplug" in notes, "FAIL line 10" in notes) == (True, True)
    assert (tmp_path / "simulated/data.1/cfbmon.db").read_text() == "of an earlier run"
    assert (agents_in(tmp_path), list(tmp_path.glob("simulated/*.tty"))) == ([], [])


@pytest.mark.parametrize(
    ("victim", "number", "status", "cases"),
    [
        ("bench", signal.SIGINT, 130, ["error"]),
        ("agent", signal.SIGKILL, 1, ["error", "failure"]),
        ("bench", signal.SIGKILL, -9, None),
    ],
)
def test_no_ending_passes_or_leaves_the_agent_behind(tmp_path, victim, number, status, cases):
    (tmp_path / "junit.xml").write_text("an earlier verdict")
    with simulating(tmp_path, "0 line1 jam\n0 expect true.line1.speed is 40 for 600") as bench:
        assert any("line1 jam" in line for line in bench.stdout)
        (agent,) = agents_in(tmp_path)
        os.kill(agent if victim == "agent" else bench.pid, number)
        assert bench.wait(60) == status
    if cases:
        assert results(tmp_path) == cases
        assert (agents_in(tmp_path), list(tmp_path.glob("simulated/*.tty"))) == ([], [])
    else:
        assert not (tmp_path / "junit.xml").exists()
        eventually(lambda: not agents_in(tmp_path))


def test_a_plc_on_another_address_swaps_words_and_a_failure_frees_all(tmp_path):
    host, opened = "127.0.0.2", set(Path("/proc/self/fd").iterdir())
    bench = BenchRun(tmp_path, host=host, word_order="CDAB", plc_writes=True)

    def work():
        agent, drive = (f"-m tcp -p {p} -t 4:float" for p in (bench.plc_port, bench.drive_port))
        bench.do("line1 setpoint 9")
        assert mbpoll(f"{drive} -a 2 -r 6", host) == [9]
        assert "Illegal data value" in mbpoll(f"{drive} -a 2 -r 0", f"{host} 101")
        eventually(lambda: mbpoll(f"{agent} -r 2", host) == [123.456])
        assert "Written 2" in mbpoll(f"{agent} -r 4000", f"{host} 33 0")
        assert bench.value("true.line1.speed") == 40
        bench.expect("screw.value is 33 within 30")
        bench.expect("screw2.value is 40 within 30")
        bench.expect("true.line1.refused_commands is 0")

    with pytest.raises(AssertionError, match="refused_commands is 0: it was 1 at"), bench:
        work()
    assert agents_in(tmp_path) == []
    assert len(set(Path("/proc/self/fd").iterdir())) <= len(opened)
    for port in (bench.plc_port, bench.drive_port):
        socket.create_server((host, port)).close()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-a 1 -r 0 -t 4:float -B", "Unit 1 refuses the PLC's write to 0 to 1"),
        ("-a 2 -r 1 -t 4:float -B", "write to 1 to 2; line 1's drive is"),
        ("-a 2 -r 0 -t 4", "write to 0; line 1's drive is"),
        ("-a 2 -r 0 -t 4:float", "try --word-order CDAB"),
    ],
)
def test_a_plc_that_is_connected_wrongly_is_told_how_once(tmp_path, options, words):
    said = []
    with BenchRun(tmp_path, agent=False, rig=Rig(pressure_hz=20), echo=said.append) as bench:
        mbpoll(f"-m tcp -p {bench.drive_port} {options}", "127.0.0.1 50")
        bench.expect("true.line1.mass_kg above 0 for 0.3")
    assert sum(words in line for line in said) == 1, said


def test_the_suite_waits_for_a_plc_and_does_not_pass_without_one(tmp_path, capsys):
    with BenchRun(tmp_path) as bench:
        bench.end_after(0.3)
        verdict = bench.suite(["refill"])
    assert {(o.scenario, o.result) for o in verdict.outcomes} == {("refill", "not run")}
    assert f"Waiting for the PLC. {bench.addresses}" in capsys.readouterr().out
