"""Backups, and opening a copy with --db."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import openpyxl
import pytest
from matplotlib.figure import Figure

from agent.control.archive import Archive
from agent.store import backup
from agent.store.periods import stored_periods
from agent.store.reader import StoreReader
from agent.values import Event
from tests.support import SCALE

FORMAT_1 = Path(__file__).with_name("format-1.db")


@pytest.fixture
def config(history, tmp_path):
    """Of a store that is being written, whose rows are all still in the write-ahead log."""
    (tmp_path / "rig.toml").write_text(f'data_dir = "."\n{SCALE}')
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 100)])
        yield tmp_path / "rig.toml"


@pytest.fixture
def laptop(tmp_path, monkeypatch):
    (folder := tmp_path / "a laptop?#%41").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    return folder


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_a_backup_is_whole_where_a_plain_copy_is_empty(config, history, laptop, cfbmon):
    shutil.copy(history.path, "plain.db")
    status, _, err = cfbmon("export", "--db", "plain.db")
    assert (status, "cfbmon backup" in err) == (2, True)
    assert cfbmon("backup", "-c", config, "--out", "day.db").status == 0
    with closing(sqlite3.connect("day.db")) as copy:
        assert copy.execute("SELECT count(*) FROM estimates").fetchone() == (100,)
    assert sorted(contents(laptop)) == ["day.db", "plain.db"]


def test_a_backup_overwrites_nothing_that_is_needed(config, history, laptop, cfbmon):
    (laptop / "old.db").write_text("precious")
    (laptop / "link.db").symlink_to(history.path)
    for target, words in (
        ([history.path, "--overwrite"], "would overwrite"),
        (["link.db", "--overwrite"], "would overwrite"),
        ([config, "--overwrite"], "would overwrite"),
        (["old.db"], "exists"),
        (["no/day.db"], "no folder"),
    ):
        status, _, err = cfbmon("backup", "-c", config, "--out", *target)
        assert (status, words in err) == (2, True)
    assert (laptop / "old.db").read_text() == "precious"
    assert cfbmon("backup", "-c", config, "--out", "old.db", "--overwrite").status == 0
    assert cfbmon("export", "--db", "old.db").status == 0


def test_a_backup_that_fails_leaves_the_earlier_one(config, laptop, cfbmon, monkeypatch):
    def fail(_):
        raise sqlite3.OperationalError("disk I/O error")

    (laptop / "day.db").write_text("yesterday's")
    before = contents(laptop)
    for name, value, words in (("connect_read_only", fail, "I/O"), ("_SPARE_MB", 1e12, "room")):
        monkeypatch.setattr(backup, name, value)
        status, _, err = cfbmon("backup", "-c", config, "--out", "day.db", "--overwrite")
        assert (status, words in err, contents(laptop)) == (1, True, before)


@pytest.mark.parametrize("copied", ["format 1", "backup", "with -wal", "with -wal and -shm"])
def test_a_copy_opens_everywhere_and_never_changes(config, history, laptop, cfbmon, copied):
    if copied == "backup":
        cfbmon("backup", "-c", config, "--out", "day.db")
    else:
        shutil.copy(FORMAT_1 if copied == "format 1" else history.path, "day.db")
    for suffix in (suffix for suffix in ("-wal", "-shm") if suffix in copied):
        shutil.copy(f"{history.path}{suffix}", f"day.db{suffix}")
    before, rows = contents(laptop), 150 if copied == "format 1" else 100

    assert cfbmon("export", "--db", "day.db", "--channel", "line1").out.count("\n") == 1 + rows
    assert cfbmon("report", "--db", "day.db", "-o", laptop.parent / "r.html").status == 0
    assert "no periods" in cfbmon("period", "list", "--db", "day.db").out
    archive = Archive(laptop / "day.db")
    assert archive.status().snapshot.scales[0].quality == "good"
    assert len(archive.trends("line1", ["mass_kg"], 60)["mass_kg"].mean) >= 59
    assert "would overwrite" in cfbmon("export", "--db", "day.db", "-o", "day.db").err
    assert contents(laptop) == before


def test_the_wrong_file_gets_a_short_answer(config, laptop, cfbmon):
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE recipes (name)")
    (laptop / "cut.db").write_bytes(FORMAT_1.read_bytes()[:20_000])
    for flags, words in (
        (["-c", FORMAT_1], "open it with --db"),
        (["--db", config], "not a database"),
        (["--db", "other.db"], "another program's"),
        (["--db", "cut.db"], "malformed"),
        (["--db", "none.db"], "is no file"),
        (["--db", FORMAT_1, "-c", config], "not both"),
    ):
        status, out, err = cfbmon("report", *flags)
        assert (status, out, words in err, len(err) < 500) == (2, "", True, True), err


def test_a_workbook_has_numbers_dates_and_text_that_is_no_formula(history, laptop, cfbmon):
    note = Event(5.0, 5.0, "", "", "note", "=1+1 \ufffe", "jan")
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 100, events=[note])])
    cfbmon("export", "--db", history.path, "--events", "-o", "notes.XLSX")
    header, cells = openpyxl.load_workbook("notes.XLSX").active
    row = {title.value: cell for title, cell in zip(header, cells, strict=True)}
    assert (row["detail"].value, row["detail"].data_type) == ("=1+1 ?", "s")
    assert (row["time_s"].value, str(row["utc"].value)) == (5, "2023-11-14 22:13:25")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("agent.export.workbook.MOST_ROWS", 60)
        cfbmon("export", "--db", history.path, "--channel", "line1", "-o", "run.xlsx")
    pages = [list(page.values) for page in openpyxl.load_workbook("run.xlsx")]
    assert [row[4] for page in pages for row in page[1:]] == list(range(100))
    assert (len(pages), pages[1][0][4]) == (2, "flow_kg_h")
    assert "name it .xlsx or .csv" in cfbmon("export", "--db", history.path, "-o", "run.xls").err


def test_periods_are_read_from_the_journal(history):
    journal = [
        *((10, "start", "a"), (20, "stop", "a"), (20, "start", "a"), (30, "stop", "a")),
        *((31, "start", "slip"), (32, "stop", "slip"), (33, "removed", "slip")),
        *((40, "start", "last"), (-50, "start", "marked"), (15, "stop", "marked")),
    ]
    events = [Event(time_s, 50, "", "", f"period_{kind}", name) for time_s, kind, name in journal]
    with closing(history.recorder()) as recorder:
        recorder.write([history.batch(0, 100, start_unix_s=1000, events=events)])
    with StoreReader(history.path) as reader:
        assert stored_periods(reader) == [
            ("marked", (950, 1015), False),
            ("a", (1010, 1020), False),
            ("a (2)", (1020, 1030), False),
            ("last", (1040, 1100), True),
        ]


def test_a_map_is_offered_only_what_the_live_loop_has():
    with StoreReader(FORMAT_1, copied=True) as reader:
        names = reader.value_names(reader.span)
    assert "bed_dp.sd" in names
    assert not {"bed_dp.fading", "bed_dp.load", "bed_dp.fluctuation_share"} & set(names)
