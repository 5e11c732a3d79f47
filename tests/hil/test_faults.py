"""Faults, with a PLC watching: the fixture fails a test in which it read a wrong, good flow."""

import random
import resource
import signal
import socket
import sqlite3
import time
from contextlib import closing, suppress

from agent.control.messages import Acknowledge, Note, Shelve
from drivers.modbus import words
from tests.support import eventually

STORAGE, OVERRUN, PLC_LOST = 1 << 13, 1 << 14, 1 << 15
AT_ONCE = "".join(f"[alarms.{kind}]\noff_delay_s = 0\n" for kind in ("storage", "plc_lost"))


def alarm_bits(plant):
    return plant.read(11, 1)[0]


def test_each_fault_of_a_scale_or_its_link_reads_invalid_and_passes(plant):
    plant.start()
    eventually(lambda: plant.qualities() == [1, 1])
    for tcp, rtu in (("silence", "garbage"), ("late", "late"), ("unplug", "silence")):
        plant.line1.inject(tcp)
        plant.line2.inject(rtu)
        eventually(lambda: plant.qualities() == [0, 0])
        plant.line1.inject("")
        plant.line2.inject("echo" if tcp == "late" else "stray-zero")
        eventually(lambda: plant.qualities() == [1, 1])
    for faults, qualities in ((("cell-error", "overload"), [0, 0]), (("", ""), [1, 1])):
        plant.scales[0].fault, plant.scales[1].fault = faults
        eventually(lambda wanted=qualities: plant.qualities() == wanted)
    assert plant.good_reads


def test_a_disk_that_is_full_or_locked_raises_an_alarm_and_loses_nothing(plant):
    plant.configure(top=AT_ONCE)
    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 1])

    def suffer(begin, end):
        begin()
        eventually(lambda: alarm_bits(plant) & STORAGE)
        assert "may not be on the disk yet" in plant.client.command(Note("meanwhile"))
        eventually(lambda: plant.qualities() == [1, 1])
        end()
        eventually(lambda: not alarm_bits(plant) & STORAGE)

    unlimited = resource.RLIM_INFINITY
    suffer(
        lambda: resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (1, unlimited)),
        lambda: resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited)),
    )
    with closing(sqlite3.connect(plant.folder / "data/cfbmon.db", timeout=20)) as other:
        suffer(lambda: other.execute("BEGIN EXCLUSIVE"), other.rollback)
    replies = plant.client.status().links["line1"].counts["replies"]
    plant.stop(agent)
    assert plant.query("SELECT count(*) FROM events WHERE kind = 'note'") == [(2,)]
    assert plant.query("SELECT count(*) FROM readings WHERE channel = 'line1'")[0][0] >= replies


def test_a_corrupt_database_does_not_keep_the_flow_from_the_plc(plant):
    (plant.folder / "data").mkdir()
    (plant.folder / "data/cfbmon.db").write_bytes(b"rubbish" * 999)
    plant.start()
    eventually(lambda: plant.qualities() == [1, 1] and alarm_bits(plant) & STORAGE)
    assert [path.read_bytes() for path in plant.folder.glob("data/*corrupt*")] == [b"rubbish" * 999]


def test_rude_clients_a_lost_plc_and_a_frozen_agent(plant):
    plant.configure(top=AT_ONCE)
    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 1])
    noise = random.Random(1)
    for _ in range(60):
        rude = plant.enter_context(socket.create_connection(("127.0.0.1", plant.port)))
        with suppress(ConnectionError):
            rude.sendall(noise.choice([b"", b"\0\1\0\0\0\6\1", noise.randbytes(300)]))
    eventually(lambda: plant.qualities() == [1, 1])

    plant.plc.inject("unplug")
    eventually(lambda: alarm_bits(plant) & PLC_LOST)
    plant.plc.inject("")
    eventually(lambda: not alarm_bits(plant) & PLC_LOST)

    agent.send_signal(signal.SIGSTOP)
    time.sleep(2)
    agent.send_signal(signal.SIGCONT)
    eventually(lambda: alarm_bits(plant) & OVERRUN and plant.qualities() == [1, 1])
    assert plant.read(15, 1)[0] >= 8


def test_50_kills_at_random_moments_lose_no_event_and_keep_the_total_true(plant):
    plant.configure(step_s=0.1, top="[alarms.hopper_low]\non_delay_s = 0", scale="low_kg = 900")
    agent, moments, notes = plant.start(), random.Random(50), []
    late_kg = plant.burned_kg(0)
    eventually(lambda: plant.read(111, 1) == plant.read(131, 1) == [1 << 7])
    plant.client.command(Acknowledge("hopper_low", "line1"))
    plant.client.command(Shelve("hopper_low", "line2", 3600))
    for kill in range(50):
        if kill % 5 == 1:  # in the midst of starting
            agent = plant.launch()
        elif kill:
            agent = plant.start()
        if kill % 5 == 2 and plant.client.command(Note(str(kill))) == "note added":
            notes.append((str(kill),))
        time.sleep(moments.uniform(5, 6) if kill % 25 == 24 else moments.uniform(0, 0.6))
        killed_unix_s = time.time()
        agent.kill()
        agent.wait()
        if kill % 25 == 24:
            assert killed_unix_s - plant.query("SELECT max(unix_s) FROM readings")[0][0] <= 5

    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 1] and plant.read(16, 2)[1] >= 7)
    total_kg, burned_kg = words.decode(plant.read(106, 2), "float32"), plant.burned_kg(0)
    assert burned_kg - late_kg - 1 <= total_kg <= burned_kg
    alarms = plant.client.status().snapshot.alarms
    assert [a.state for a in alarms if a.kind == "hopper_low"] == ["acknowledged", "shelved"]
    plant.stop(agent)
    assert plant.totals_kg == sorted(plant.totals_kg)
    assert plant.query("PRAGMA integrity_check") == [("ok",)]
    assert set(plant.query("SELECT detail FROM events WHERE kind = 'note'")) >= set(notes) != set()
