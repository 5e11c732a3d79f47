"""A store that is written as the agent writes it, and an agent's socket that says what we like."""

import sqlite3
from contextlib import closing

from msgspec import structs

from agent.alarms.table import ALARMS
from agent.control.server import ControlServer
from agent.errors import AgentError
from agent.loop.step import Row
from agent.store.recorder import Batch, ChannelInfo, Recorder
from agent.values import Alarm, AlarmState, Event, Snapshot, Status, StoreState

START_UNIX_S = 1.7e9
CHANNELS = (
    ChannelInfo("line1", "scale", "kg"),
    ChannelInfo("late", "scale", "kg"),
    ChannelInfo("air", "signal", "m3/h"),
)


def estimate(channel, time_s):
    return Row("estimates", channel, (time_s, 5.0, 5.0, time_s / 7, 0.1, 1.0, "burning", "good", 0))


class Store:
    """The rows of the channel `late` are committed ten seconds after the others'."""

    def __init__(self, path):
        self.path, self.recorder, self.now_s = path, None, 0
        self.start_unix_s = START_UNIX_S

    def begin_run(self, channels=CHANNELS):
        self.close()
        self.recorder, self.now_s = Recorder(self.path, 1.0, channels), 0
        self.commit(events=[Event(0.0, 0.0, "", "", "agent_start")])
        return self

    def commit(self, rows=(), events=()):
        self.recorder.write([Batch(self.now_s, self.start_unix_s + self.now_s, rows, events)])

    def run_for(self, seconds):
        rows = []
        for time_s in map(float, range(self.now_s, self.now_s + seconds)):
            rows += [estimate("line1", time_s), Row("signals", "air", (time_s, 3.0, 0.0, "good"))]
            rows += [estimate("late", time_s - 10)] * (time_s >= 10)
        self.now_s += seconds
        self.commit(rows, [Event(0.0, self.now_s, "", "", "note", f"at {self.now_s}")])

    def event(self, kind, alarm="", subject="", detail=""):
        self.now_s += 1
        self.commit(events=[Event(self.now_s, self.now_s, subject, alarm, kind, detail)])

    def close(self):
        if self.recorder:
            self.recorder.close()

    def remove(self):
        self.close()
        for path in self.path.parent.glob(f"{self.path.name}*"):
            path.unlink()

    def query(self, sql, *parameters):
        with closing(sqlite3.connect(self.path)) as connection, connection:
            connection.row_factory = sqlite3.Row
            return [dict(row) for row in connection.execute(sql, parameters)]

    def rows(self, channel):
        table = "signals" if channel == "air" else "estimates"
        return self.query(f"SELECT * FROM {table} WHERE channel = ? ORDER BY run, time_s", channel)


def alarm(kind, subject, state=AlarmState.UNACKNOWLEDGED, since_s=0.0):
    table = ALARMS[kind]
    words = {"message": table.message, "detail": "no data", "advice": table.advice}
    return Alarm(
        kind=kind, subject=subject, state=state, priority=table.priority, since_s=since_s, **words
    )


def status(now_s=100.0, **snapshot):
    empty = {"scales": [], "pressures": [], "signals": [], "soms": [], "alarms": []}
    return Status(
        snapshot=Snapshot(time_s=now_s, heartbeat=1, missed_steps=0, **empty | snapshot),
        stalled=False,
        now_s=now_s,
        now_unix_s=START_UNIX_S + now_s,
        step_s=1.0,
        jitter_p99_ms=1.0,
        links={},
        plc_peers=[],
        store=StoreState(problem="", size_mb=1.0, backlog_rows=0, lost_rows=0),
        actions={},
    )


class Agent(ControlServer):
    """Answers with `status`, or with an error while that is None."""

    def __init__(self, data_dir):
        super().__init__(data_dir, self._tell)
        self.status, self.requests = status(), []

    def stall(self):
        self.status = structs.replace(self.status, stalled=True)

    def _tell(self, request, _):
        self.requests.append(type(request).__name__)
        if self.status is None or self.requests[-1] != "GetStatus":
            raise AgentError("not now")
        return self.status


def drain(mqtt):
    while mqtt.send_rows() == 0:
        pass
    return mqtt.states()[0]
