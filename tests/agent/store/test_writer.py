"""The store on a disk that fails. Numbers are those of docs/operating/troubleshooting.md."""

import sqlite3
import threading
from contextlib import closing

import pytest

from agent.config.schema import StoreConfig
from agent.errors import InputError
from agent.store import backlog, recorder
from agent.store.writer import StoreWriter
from agent.values import Event
from tests.support import FakeClock, eventually, running


def writer(history, clock=None):
    return running(
        StoreWriter(history.path, StoreConfig(), 1.0, history.channels, clock or FakeClock())
    )


def query(path, sql):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(sql).fetchall()


def note(text):
    return [Event(1, 1, "", "", "note", text, "ada")]


@pytest.fixture
def on_write(monkeypatch):
    """A list whose functions get the connection before each write."""
    hooks, write = [], recorder.Recorder.write

    def hooked(self, batches):
        for hook in hooks[:]:
            hook(self.db)
        write(self, batches)

    monkeypatch.setattr(recorder.Recorder, "write", hooked)
    return hooks


def test_rows_read_plainly_and_the_state_comes_back(history):
    text = "'); DROP TABLE events; --"
    with writer(history) as store:
        assert store.commit(history.batch(0, 3, events=note(text), state={"x": [1]})).wait(20)
    assert query(history.path, "PRAGMA journal_mode") == [("wal",)]
    rows = query(history.path, "SELECT utc, channel, flow_kg_h, quality FROM estimates")
    assert rows[2] == ("2023-11-14 22:13:22.000", "line1", 2, "good")
    assert query(history.path, 'SELECT detail, "by" FROM events') == [(text, "ada")]
    with writer(history) as store:
        assert eventually(lambda: store.saved) == {"x": [1]}


@pytest.mark.parametrize(
    ("breaks", "mends", "problem"),
    [
        ("max_page_count = 1", "max_page_count = 1000000", "the disk is full"),
        ("query_only = 1", "query_only = 0", "the database is read-only"),
    ],
)
def test_fault_16_a_backlog_is_written_once_the_disk_is_back(
    history, on_write, breaks, mends, problem
):
    with writer(history) as store:
        on_write[:] = [lambda db: db.execute(f"PRAGMA {breaks}")]
        stored = [store.commit(history.batch(t, t + 100)) for t in (0, 100, 200)]
        assert eventually(lambda: store.problem) == problem
        assert not any(event.is_set() for event in stored)
        on_write[:] = [lambda db: db.execute(f"PRAGMA {mends}")]
        eventually(lambda: stored[-1].is_set() and not store.problem)
    assert query(history.path, "SELECT count(*), max(time_s) FROM estimates") == [(300, 299)]


def test_a_bug_of_ours_is_shown_and_logged_once_and_loses_nothing(history, on_write, caplog):
    attempts = []
    on_write.append(lambda _: attempts.append(1) or {}["key"])
    with writer(history) as store:
        eventually(lambda: store.commit(history.batch(0, 5)) and len(attempts) > 2)
        assert "has a bug (KeyError" in store.problem
        on_write.clear()
        assert store.commit(history.batch(5, 10)).wait(20)
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]
    assert query(history.path, "SELECT count(*) FROM estimates") == [(10,)]


def test_a_hung_disk_is_noticed_and_its_backlog_is_bounded_but_keeps_events(
    history, on_write, monkeypatch
):
    monkeypatch.setattr(backlog, "MAX_ROWS", 1000)
    clock, hung, released = FakeClock(), threading.Event(), threading.Event()
    on_write.append(lambda _: hung.set() or released.wait())
    with writer(history, clock) as store:
        store.commit(history.batch(0, 100))
        assert hung.wait(20)
        for t in range(100, 3100, 100):
            last = store.commit(history.batch(t, t + 100, events=note(str(t)), state={"t": t}))
        clock.now_s = 10
        state = store.state()
        assert (state.problem, state.lost_rows) == ("the disk does not answer", 2100)
        released.set()
        assert last.wait(20)
    assert query(history.path, "SELECT count(*) FROM estimates") == [(3100 - 2100,)]
    assert query(history.path, "SELECT count(*) FROM events WHERE kind = 'note'") == [(30,)]
    lost = "SELECT time_s, detected_s FROM events WHERE kind = 'rows_lost'"
    assert query(history.path, lost) == [(100, 2200)]
    assert query(history.path, "SELECT value FROM state WHERE key = 't'") == [("3000",)]


@pytest.mark.parametrize(("place", "saved"), [(0, {}), (0.6, {"total": 7})])
def test_fault_16_a_corrupt_file_is_set_aside_whole_and_a_new_one_begun(history, place, saved):
    with writer(history) as store:
        store.commit(history.batch(0, 3000, state={"total": 7})).wait(20)
    data = bytearray(history.path.read_bytes())
    start = int(place * len(data)) // 1024 * 1024
    data[start : start + 4096] = b"\xa5" * 4096
    history.path.write_bytes(data)
    with writer(history) as store:
        eventually(lambda: store.commit(history.batch(0, 5)).wait(20) and store.problem)
        assert store.commit(history.batch(0, 5)).wait(20)
        (aside,) = history.path.parent.glob("cfbmon.db.corrupt-*[0-9]")
        assert aside.name in store.problem
        assert store.saved == saved
    assert aside.read_bytes()[start : start + 4096] == b"\xa5" * 4096
    assert query(history.path, "SELECT count(*) FROM estimates") == [(5,)]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("PRAGMA user_version = 99", "from a newer cfbmon"),
        ("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('cfbmon', 'x')", "newer"),
        ("PRAGMA application_id = 5", "another program's"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_untouched(history, sql, message):
    with closing(history.recorder()) as made:
        made.db.execute(sql)
    before = history.path.read_bytes()
    with pytest.raises(InputError, match=message), writer(history):
        pass
    assert [path.read_bytes() for path in history.path.parent.iterdir()] == [before]
