import shutil
from collections import defaultdict
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.config.schema import StoreConfig
from agent.forward.cursor import Cursor, Progress, StoreError
from agent.store import upkeep
from agent.store.recorder import ChannelInfo
from tests.agent.forward.rigs import Store, estimate
from tests.support import FakeClock


class Reader:
    def __init__(self, path):
        self.path, self.got, self.clock = path, defaultdict(list), FakeClock()
        self.cursor = Cursor(path, Progress(), clock=self.clock)

    def read(self, rows=1000):
        pages = self.cursor.read(rows)
        for page in pages:
            self.got[page.stream.channel] += page.rows
            self.cursor.advance(page)
        return sum(len(page.rows) for page in pages)

    def drain(self):
        return sum(iter(self.read, 0))

    def restart(self):
        saved = msgspec.json.decode(msgspec.json.encode(self.cursor.progress), type=Progress)
        self.cursor = Cursor(self.path, saved, clock=self.clock)

    @property
    def lost(self):
        return self.cursor.progress.lost


@pytest.fixture
def reader(store):
    return Reader(store.path)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("wwrrdnk"), st.integers(1, 40)), min_size=8, max_size=25))
def test_each_row_is_read_once_and_in_order_or_else_counted_as_lost(tmp_path_factory, steps):
    store = Store(tmp_path_factory.mktemp("store") / "cfbmon.db").begin_run()
    reader, deleted = Reader(store.path), []
    reader.read(0)
    for step, size in steps:
        if step == "w":
            store.run_for(size)
        elif step == "r":
            reader.read(size)
        elif step == "d":
            older = "DELETE FROM estimates WHERE (run, time_s) < (?, ?) RETURNING *"
            deleted += store.query(older, store.recorder.run, store.now_s - size)
        elif step == "n":
            store.begin_run()
        else:
            reader.restart()
    reader.drain()
    store.close()
    missed = 0
    for channel in ("line1", "late", "air"):
        got = [(row["run"], row["time_s"]) for row in reader.got[channel]]
        assert got == sorted(set(got))
        assert [row for row in store.rows(channel) if row not in reader.got[channel]] == []
        missed += len(
            {(r["run"], r["time_s"]) for r in deleted if r["channel"] == channel} - {*got}
        )
    assert reader.got[""] == store.query("SELECT * FROM events")
    assert (reader.lost, reader.cursor.waiting) == (missed, 0)


def test_a_row_that_a_delay_held_back_through_a_long_outage_still_comes(store, reader):
    store.run_for(20)
    store.commit([estimate("line1", 9000.0)])
    reader.drain()
    store.commit([estimate("late", 10.0)])
    assert (reader.drain(), reader.got["late"]) == (1, store.rows("late"))


def test_retention_during_an_outage_is_counted_and_logged_before_anything_is_sent(
    store, reader, caplog
):
    reader.drain()
    store.run_for(1000)
    upkeep.trim_by_age(store.recorder.db, StoreConfig(raw_days=0.01))  # 864 s
    reader.restart()
    reader.read(0)
    assert (reader.lost, reader.cursor.waiting) == (3 * 136, 3 * 864 - 10 + 1)
    assert "line1: the store's retention took 136 rows" in caplog.text


def test_what_aged_out_before_the_first_start_is_not_lost(store, reader):
    store.run_for(100)
    store.query("DELETE FROM estimates WHERE time_s < 50")
    reader.drain()
    assert (reader.lost, reader.got["line1"]) == (0, store.rows("line1"))


def test_a_new_database_is_read_from_its_start_and_the_old_one_s_rest_is_lost(store, reader):
    store.run_for(100)
    reader.drain()
    store.run_for(5)
    reader.read(0)
    store.remove()
    assert reader.drain() == 0
    store.begin_run().run_for(300)
    reader.got.clear()
    reader.drain()
    assert (reader.got["line1"], reader.lost) == (store.rows("line1"), 3 * 5 + 1)


@pytest.mark.parametrize("lost_a_run", [False, True])
def test_after_the_store_lost_its_last_commits_only_what_is_new_is_read(store, reader, lost_a_run):
    store.run_for(30)
    store.query("VACUUM INTO ?", str(backup := store.path.with_name("backup")))
    if lost_a_run:
        store.begin_run()
    for _ in range(3):
        store.run_for(30)
    reader.drain()
    store.remove()
    backup.rename(store.path)
    store.begin_run().run_for(20)  # uses the lost events' ids again, and perhaps a run's number
    reader.got.clear()
    reader.restart()
    reader.drain()
    assert reader.got["line1"] == store.rows("line1")[30:]
    assert [event["kind"] for event in reader.got[""]] == ["agent_start", "note"]
    assert reader.lost == 0


def test_a_clock_that_is_set_repeats_nothing(store, reader):
    store.run_for(20)
    reader.drain()
    store.query("UPDATE runs SET start_unix_s = start_unix_s + 1e7")
    assert reader.drain() == 0


def test_channels_that_come_and_go_are_read_whole(store, reader):
    reader.drain()
    store.run_for(20)
    store.begin_run([ChannelInfo("it's/new", "scale", "kg")]).commit([estimate("it's/new", 1.0)])
    reader.drain()
    assert (len(reader.got["line1"]), len(reader.got["it's/new"])) == (20, 1)


def test_a_store_of_format_1_is_read_as_it_is_and_not_again_once_migrated(rig):
    shutil.copy(Path(__file__).parents[1] / "store/format-1.db", rig.store)
    store, reader = Store(rig.store), Reader(rig.store)
    tables = ("estimates", "pressure", "signals", "som", "events")
    stored = [row for table in tables for row in store.query(f"SELECT * FROM {table}")]
    assert reader.drain() == len(stored) > 0
    assert {str(row) for rows in reader.got.values() for row in rows} == set(map(str, stored))
    store.begin_run().close()
    assert (reader.drain(), reader.lost) == (1, 0)


def test_a_file_that_is_no_database_is_an_error_and_moves_nothing(store, reader):
    reader.drain()
    before = msgspec.json.encode(reader.cursor.progress)
    store.remove()
    store.path.write_text("no database" * 100)
    with pytest.raises(StoreError, match="the store cannot be read: file is not a database"):
        reader.read()
    assert msgspec.json.encode(reader.cursor.progress) == before
