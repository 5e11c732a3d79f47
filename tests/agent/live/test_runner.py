"""The live agent inside this process. Numbers are those of docs/operating/troubleshooting.md."""

import logging
import os
import socket
import stat
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config.assemble import assemble
from agent.control import messages
from agent.control.address import socket_address
from agent.control.client import Client, RejectedError, UnreachableError
from agent.control.server import ControlServer
from agent.errors import AgentError
from agent.live import host, vitals
from agent.live.desk import Desk
from agent.live.log import Repeats, logging_bugs, logging_to_stderr
from agent.live.runner import Runner
from agent.live.timing import Pacer, Stop
from agent.loop.step import Inputs
from agent.store import file, recorder
from agent.store.reader import Span, StoreReader
from drivers.modbus.bus import Bus
from drivers.modbus.link import ClientLink
from drivers.readings import Reading
from drivers.simulated.scale import SimulatedScale
from drivers.simulated.station import TcpStation
from tests.support import SCALE, FakeClock, configure, eventually, free_port, running


@contextmanager
def live_agent(folder, more="", **options):
    def mass_kg():
        return 50 - 0.1 * (time.monotonic() - start_s)

    start_s = time.monotonic()
    with ExitStack() as stack:
        scale = stack.enter_context(running(TcpStation({1: SimulatedScale("laumas", mass_kg)})))
        link = ClientLink(host="127.0.0.1", port=free_port(), timeout_s=5)
        text = f"step_s = 0.1\nalarm_grace_s = 0\n{SCALE.replace('= 9', f'= {scale.port}')}"
        config = configure(folder, f"{text}poll_s = 0.05\n[plc.server]\nport = {link.port}\n{more}")
        runner = stack.enter_context(Runner(config, assemble(config), **options))
        stack.enter_context(Desk(runner).open())
        stop, bus = Stop(), Bus()
        thread = threading.Thread(target=runner.run, args=(stop,))
        thread.start()
        for ending in (thread.join, stop.set, bus.close):
            stack.callback(ending)
        runner.stepped.wait(20)
        yield SimpleNamespace(
            runner=runner,
            scale=scale,
            mass_kg=mass_kg,
            client=Client(config.data_dir),
            read=lambda address: bus.read(link, 3, address, 1)[0],
        )


def test_steps_keep_to_absolute_deadlines_and_missed_ones_are_skipped_and_counted():
    clock, pacer, times_s = FakeClock(0.7), Pacer(1.0), []

    def wait(seconds):
        clock.now_s += max(seconds, 0) + 0.003
        return len(times_s) == 6

    for now_s in pacer.deadlines(clock, wait):
        times_s.append(now_s)
        clock.now_s += 3.5 if now_s == 3 else 0.4
    assert (times_s, pacer.missed) == ([1, 2, 3, 6, 7, 8], 2)


def test_commits_come_within_5_s_and_at_once_for_an_event(tmp_path, monkeypatch):
    config, commits_s = configure(tmp_path, SCALE), []
    with Runner(config, assemble(config)) as runner:
        monkeypatch.setattr(runner.store, "commit", lambda batch: commits_s.append(batch.time_s))
        for now_s in range(1, 16):
            runner.step(now_s, Inputs())
    assert commits_s == [1, 5, 9, 10, 14]  # the start, and at 10 s the lost scale


def test_fault_18_a_clock_jump_is_journalled_and_bends_no_estimate(tmp_path):
    def flows(folder, jumps):
        folder.mkdir()
        config, unix_s = configure(folder, SCALE), 1.7e9
        with Runner(config, assemble(config)) as runner:
            for t in range(1, 91):
                unix_s += 1 + jumps.get(t, 0)
                inputs = Inputs({"line1": [Reading(t, 9 - t / 500)]}, unix_s=unix_s)
                runner.step(t, inputs, last=t == 90)
        with StoreReader(runner.store.path) as reader:
            rows = reader.rows("estimates", "line1", ["flow_kg_h", "total_kg"], Span())
            return [row[1:] for row in rows], [e.detail for e in reader.events(Span()) if e.detail]

    steady, _ = flows(tmp_path / "steady", {})
    jumped, journal = flows(tmp_path / "jumped", {30: 14 * 86400, 60: -3600})
    assert (len(jumped), jumped) == (90, steady)
    assert journal == ["the clock went forward 14 d 0 h", "the clock went back 60 min"]


def test_fault_20_the_watchdog_follows_the_loop_and_a_hung_loop_reads_invalid(
    tmp_path, monkeypatch
):
    def pings():
        count = 0
        while True:
            try:
                count += systemd.recv(100, socket.MSG_DONTWAIT) == b"WATCHDOG=1"
            except BlockingIOError:
                return count

    disk, loop = threading.Event(), threading.Event()
    name = f"cfbmon-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setattr(recorder.Recorder, "write", lambda *_: disk.wait())
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        with live_agent(tmp_path) as agent, ExitStack() as afterwards:
            afterwards.callback(disk.set)
            afterwards.callback(loop.set)
            assert systemd.recv(100) == b"READY=1"
            agent.scale.inject("unplug")
            eventually(lambda: agent.read(111) == 1)
            pings()
            eventually(pings)
            agent.scale.inject("")
            eventually(lambda: agent.read(108) == 1)

            hung, step = threading.Event(), agent.runner.monitor.step
            agent.runner.monitor.step = lambda *a, **k: (hung.set(), loop.wait(), step(*a, **k))[2]
            assert hung.wait(20)
            pings()
            eventually(lambda: agent.read(110) >= 10)
            assert (pings(), agent.read(108), agent.read(4)) == (0, 0, 0)
            status = agent.client.status()
            assert (status.stalled, status.snapshot.scales[0].quality) == (True, "invalid")
            loop.set()
            eventually(lambda: agent.read(11) & 1 << 14)


def test_a_plc_that_stops_polling_raises_an_alarm(tmp_path):
    more = (
        "poll_timeout_s = 1\n[alarms.plc_lost]\non_delay_s = 0\noff_delay_s = 0\npriority = 'low'"
    )
    with live_agent(tmp_path, more) as agent:

        def alarms():
            return [
                (a.priority, a.state)
                for a in agent.client.status().snapshot.alarms
                if a.kind == "plc_lost"
            ]

        assert eventually(alarms) == [("low", "unacknowledged")]
        eventually(lambda: agent.read(0) and alarms() == [("low", "returned")])


def test_viewers_are_answered_beside_frozen_ones_on_a_path_too_long_for_a_socket(tmp_path):
    folder = tmp_path / ("long" * 30)
    folder.mkdir()
    with live_agent(folder) as agent, ExitStack() as stack:
        client = agent.client
        assert stat.S_IMODE((client.data_dir / "control.sock").stat().st_mode) == 0o660
        for _ in range(4):
            with socket_address(client.data_dir) as address:
                stack.enter_context(socket.socket(socket.AF_UNIX)).connect(address)
        eventually(lambda: agent.read(108) == 1)
        assert client.command(messages.Note("[b]wet[/b]")) == "note added"
        note = next(event for event in client.journal() if event.kind == "note")
        assert (note.detail, bool(note.by)) == ("[b]wet[/b]", True)
        trend = client.trends("line1", ["reading_kg"], 600)["reading_kg"]
        assert agent.mass_kg() - 0.001 <= trend.mean[-1] < trend.mean[0] <= 50
        served = {r.name: r.value for r in client.registers()}
        first_kg = trend.high[0]
        assert served["mass_kg"] + served["total_kg"] == pytest.approx(first_kg, abs=0.05)
        for wrong in (messages.Inject("x"), messages.LoopCheck("line1", 1, 9999)):
            with pytest.raises(RejectedError):
                client.command(wrong)
    with pytest.raises(UnreachableError, match="no agent runs"):
        client.status()


def test_a_period_name_that_is_used_again_is_answered_with_its_number(tmp_path):
    with live_agent(tmp_path) as agent:
        command = agent.client.command
        assert command(messages.StartPeriod("A")) == "period A started"
        command(messages.StopPeriod())
        assert command(messages.StartPeriod(" A")) == "period A (2) started"
        with pytest.raises(RejectedError, match=r"A \(2\) is running"):
            command(messages.StartPeriod("A"))
        assert command(messages.StopPeriod()) == "period A (2) ended"
        assert command(messages.MarkPeriod("A", -9, -1)).startswith("period A (3) marked")
        assert [period.name for period in agent.client.periods()] == ["A (3)", "A", "A (2)"]


def test_a_note_can_be_given_a_past_time_and_a_recording_needs_a_tap(tmp_path, cfbmon):
    with live_agent(tmp_path) as agent:
        config = ("-c", tmp_path / "rig.toml")
        agent.client.command(messages.Note("now"))
        with StoreReader(agent.runner.store.path) as reader:
            unix_s = reader.span.start_unix_s + 0.02
        at = datetime.fromtimestamp(unix_s).isoformat()
        assert cfbmon("note", "earlier", "--at", at, *config).status == 0
        with StoreReader(agent.runner.store.path) as reader:
            first, second = reader.notes(Span())
        assert (first.detail, second.detail) == ("earlier", "now")
        assert first.time_s == pytest.approx(unix_s, rel=0, abs=1)
        for command, cause in (
            (("note", "x", "--at", "2999-01-01"), "in the future"),
            (("note", "x", "--at", "1999-01-01"), "before the store begins"),
            (("period", "start", "A", "--record"), "has no [daqs]"),
        ):
            status, _, err = cfbmon(*command, *config)
            assert (status, cause in err) == (2, True)


def test_a_data_folder_that_is_removed_raises_an_alarm_and_is_made_again(tmp_path):
    with live_agent(tmp_path) as agent:
        agent.client.command(messages.Note("before"))
        agent.client.data_dir.rename(tmp_path / "gone")
        eventually(lambda: agent.read(11) & 1 << 13)
        eventually((agent.client.data_dir / "control.sock").exists)
        eventually(lambda: any("removed" in event.detail for event in agent.client.journal()))


def test_any_request_gets_an_answer(tmp_path):
    @given(
        st.binary(max_size=60) | st.sampled_from([b'{"type":"Note"}', b"[" * 9999, b"1" * 20_000])
    )
    def ask(line):
        with socket.socket(socket.AF_UNIX) as viewer, socket_address(tmp_path) as address:
            viewer.connect(address)
            viewer.sendall(line + b"\n")
            assert viewer.recv(200).startswith(b'{"result":null,"error":"bad request')

    with running(ControlServer(tmp_path, lambda *_: "done")):
        ask()


def test_the_socket_appears_once_it_can_be_made(tmp_path):
    (tmp_path / "control.sock").mkdir()
    with running(ControlServer(tmp_path, lambda *_: "done")):
        (tmp_path / "control.sock").rmdir()
        eventually((tmp_path / "control.sock").is_socket)


def test_the_log_does_not_repeat_itself_and_says_what_it_left_out():
    clock = FakeClock()
    repeats = Repeats(clock)

    def line(name):
        record = logging.LogRecord("", 20, "", 0, "%s: %s", (name, f"at {clock.now_s}"), None)
        clock.now_s += 1
        return repeats.filter(record) and record.getMessage()

    assert sum(bool(line("a")) for _ in range(599)) == 5
    assert line("b") == "b: at 599.0"
    assert line("a") == "a: at 600.0 (594 more like it were left out)"


def test_a_worker_that_fails_raises_an_alarm_and_journald_gets_its_traceback(
    tmp_path, monkeypatch, capfd
):
    def failed():
        return [a for a in agent.client.status().snapshot.alarms if a.kind == "worker_failed"]

    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    monkeypatch.setattr(logging.getLogger(), "level", logging.getLogger().level)
    with logging_to_stderr(), live_agent(tmp_path) as agent:
        with monkeypatch.context() as patch:
            patch.setattr("drivers.modbus.profiles.Profile.decode", lambda *_: 1 / 0)
            (alarm,) = eventually(failed)
            assert ("poller" in alarm.subject, "ZeroDivisionError" in alarm.detail) == (True, True)
            eventually(lambda: agent.read(108) == 0)
        eventually(lambda: agent.read(108) != 0)
    lines = capfd.readouterr().err.splitlines()
    assert "<3>Traceback (most recent call last):" in lines
    assert "<3>ZeroDivisionError: division by zero" in lines


def test_an_agent_that_outgrows_its_memory_warns_and_then_stops_in_good_order(
    tmp_path, monkeypatch
):
    sizes_mb = iter([70, 90, 90, 101, 101])
    monkeypatch.setattr(vitals, "_MEMORY_CHECK_S", 0)
    assert 20 < host.memory_mb() < 20_000
    monkeypatch.setattr(host, "memory_mb", lambda: next(sizes_mb))
    config = configure(tmp_path, '[signals.x]\nsource = "plc"\n[plc.server]\ndevice = "none"')
    config = replace(config, step_s=0.1, max_memory_mb=100)
    with Runner(config, assemble(config)) as runner:
        runner.memory = vitals.Memory()
        with pytest.raises(AgentError, match="it uses 101 MiB, and max_memory_mb is 100"):
            runner.run(Stop())
    with StoreReader(runner.store.path) as reader:
        events = list(reader.events(Span()))
    assert any(event.detector == "memory" and "90 MiB" in event.detail for event in events)
    assert events[-1].kind == "agent_stop"


def test_an_outage_is_timed_by_the_boot_clock_and_is_unknown_after_a_power_cut():
    saved = {"unix_s": 1000.0, "boot": ["a", 50.0]}
    assert vitals.outage_s(saved, {"unix_s": 9e9, "boot": ["a", 80.0]}) == 30
    assert vitals.outage_s(saved, {"unix_s": 1020.0, "boot": ["b", 70.0]}) is None
    assert vitals.outage_s({"unix_s": 1000.0}, vitals.stamp(1020.0, live=True)) == 20


def test_a_bug_that_ends_the_agent_leaves_its_traceback(monkeypatch, capfd):
    monkeypatch.setattr(logging.getLogger(), "level", logging.getLogger().level)
    with pytest.raises(AgentError, match="has a bug"), logging_to_stderr(), logging_bugs():
        raise KeyError("lost")
    assert "Traceback (most recent call last):" in capfd.readouterr().err


def test_viewers_are_told_until_a_slow_disk_has_given_the_saved_totals(tmp_path, monkeypatch):
    disk, read_state = threading.Event(), file.read_state
    monkeypatch.setattr(file, "read_state", lambda path: disk.wait(20) and read_state(path))
    with live_agent(tmp_path) as agent:
        assert not agent.client.status().restored
        disk.set()
        eventually(lambda: agent.client.status().restored)


def test_the_agent_loads_no_large_library_even_where_one_is_installed(tmp_path):
    large = {"matplotlib", "openpyxl", "pandas", "scipy", "textual", "typer"}
    for name in large:
        (tmp_path / f"{name}.py").touch()
    code = "import sys, agent.cli; agent.cli.main(['run', '-c', 'absent']); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    loaded = set(done.stdout.split())
    assert ("sqlite_utils" in loaded, loaded & large) == (True, set())
