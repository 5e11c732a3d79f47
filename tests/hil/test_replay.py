"""What the real agent has stored is enough to run it again."""

import sqlite3
import time
from contextlib import closing

from agent.control import messages
from tests.support import eventually

SPEED = """[signals.screw]\nhost = "127.0.0.1"\nport = {}\nunit_id = 1\naddress = 5900
type = "int16"\npoll_s = 0.2\n[alarms.hopper_low]\non_delay_s = 0"""
RESULTS = (
    "SELECT * FROM estimates",
    "SELECT * FROM signals",
    "SELECT run, time_s, detected_s, channel, detector, kind, detail FROM events ORDER BY id",
)


def test_a_speed_a_refill_an_outage_a_reload_and_a_kill_replay_exactly(plant, cfbmon, tmp_path):
    def journal(kind, detector="%"):
        sql = f"SELECT * FROM events WHERE kind = '{kind}' AND detector LIKE '{detector}'"
        return plant.query(sql)

    def poured_kg():
        return min(8 * (time.monotonic() - refill_s), 24)

    def configure(more=""):
        plant.configure(top=SPEED.format(plant.plc.port), scale=f'speed = "screw"\n{more}')

    plant.memory.registers[5900] = 50
    configure()
    agent = plant.start()
    eventually(lambda: plant.qualities() == [1, 1])
    burned_kg, refill_s = plant.burned_kg, time.monotonic()
    plant.burned_kg = lambda line: burned_kg(line) - (line == 0) * poured_kg()
    plant.line2.inject("unplug")
    eventually(lambda: journal("alarm_raised", "device_lost") and journal("refill_start"))
    plant.line2.inject("")
    configure("low_kg = 900")
    plant.client.command(messages.Reload())
    eventually(lambda: journal("alarm_raised", "hopper_low"))
    plant.client.command(messages.Acknowledge())
    agent.kill()
    agent.wait()
    agent = plant.start()
    eventually(lambda: plant.client.status().snapshot.time_s > 3)
    plant.stop(agent)

    result = cfbmon("replay", "--db", tmp_path / "data/cfbmon.db", "--out", tmp_path / "again")
    assert [line[:5] for line in result.out.splitlines() if "differ" in line] == ["0 of "] * 3
    with closing(sqlite3.connect(tmp_path / "again/cfbmon.db")) as again:
        for sql in RESULTS:
            assert again.execute(sql).fetchall() == plant.query(sql)
    assert plant.query("SELECT DISTINCT run FROM estimates WHERE speed = 50") == [(1,), (2,)]
