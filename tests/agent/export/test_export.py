import csv
import io
import os
import sqlite3
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from agent.config.assemble import assemble
from agent.errors import AgentError
from agent.export.sheet import Sheet, write_sheet
from agent.som.model_file import load_model
from agent.store.reader import Span, StoreReader
from drivers.recording import Recording
from tests.agent.export.history import OTHERS, SCALE, START_UNIX_S, History, age_out


def query(history, sql):
    with closing(sqlite3.connect(history.database)) as connection:
        return connection.execute(sql).fetchall()


def numbers(rows, column):
    return np.array([float(row[column] or "nan") for row in rows])


def test_a_channel_comes_out_as_it_is_stored(stored, export):
    rows, said = export(stored, "--channel", "line1")
    unix_s, flows = np.array(query(stored, "SELECT unix_s, flow_kg_h FROM estimates")).T
    assert list(rows[0])[:4] == ["time_s", "utc", "reading_kg", "mass_kg"]
    assert numbers(rows, "flow_kg_h") == pytest.approx(flows, rel=1e-8)
    assert numbers(rows, "time_s") == pytest.approx(unix_s - START_UNIX_S, abs=6e-4)
    utc = [datetime.fromisoformat(row["utc"]).timestamp() for row in rows]
    assert utc == pytest.approx(unix_s, rel=0, abs=6e-4)
    assert "spans a restart; for 60 s" in said


@pytest.mark.parametrize(
    ("channel", "table", "column"),
    [
        ("bed_dp", "pressure", "sd [Pa]"),
        ("oxygen", "signals", "value [%]"),
        ("oxygen/auto", "scores", "score"),
    ],
)
def test_every_kind_of_channel(stored, export, channel, table, column):
    rows, _ = export(stored, "--channel", channel)
    sql = f"SELECT {column.split()[0]} FROM {table} WHERE channel = '{channel}'"
    assert numbers(rows, column) == pytest.approx(np.ravel(query(stored, sql)), rel=1e-8)


def test_the_bare_table_has_a_row_a_step_and_no_stale_value(stored, export):
    rows, _ = export(stored)
    assert numbers(rows, "time_s").tolist() == [*range(1, 421), *range(481, 601)]
    assert [row["line1.flow_kg_h"] for row in rows[203:228]] == [""] * 25
    assert all(row["oxygen.value"] for row in rows)
    assert float(rows[190]["line1.flow_kg_h"]) == pytest.approx(7.2, rel=0.2)
    assert list(rows[0].items())[-2:] == [
        ("bed_dp.pressure_unit", "Pa"),
        ("oxygen.value_unit", "%"),
    ]


def test_a_map_trained_on_the_bare_table_fits_the_live_loop(stored, cfbmon, tmp_path):
    assert cfbmon("export", "-c", stored.path, "--out", tmp_path / "all.csv").status == 0
    assert cfbmon("som", "train", tmp_path / "all.csv", "--out", tmp_path / "m.som").status == 0
    units = {column.name: column.unit for column in Recording(tmp_path / "all.csv").columns}
    assert (units["oxygen.value"], units["bed_dp.mean_hz"] == "Pa") == ("%", False)
    columns = set(load_model(tmp_path / "m.som").columns)
    assert {"line1.flow_kg_h", "bed_dp.sd"} <= columns <= set(assemble(stored.config).values())


def test_values_side_by_side_in_a_range(stored, export):
    when = ("--from", "2026-03-01 12:01Z", "--to", "2026-03-01 12:02Z")
    rows, _ = export(stored, "--channel", "line1.total_kg,oxygen", *when)
    assert list(rows[0]) == ["time_s", "utc", "line1.total_kg", "oxygen.value", "oxygen.value_unit"]
    assert (rows[0]["time_s"], rows[0]["utc"]) == ("0", "2026-03-01T12:01:00.000Z")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--channel", "lin"], "line1 (scale), bed_dp (pressure), oxygen (signal)"),
        (["--channel", "lin"], "oxygen/auto (detector)"),
        (["--channel", "line1.sd"], "line1 has no 'sd'; choose from reading_kg"),
        (["--channel", "x'; DROP TABLE runs; --", "--events"], "choose from line1"),
        (["--raw", "--channel", "oxygen"], "one of: line1"),
        (["--raw", "--events"], "only one of"),
        (["--events", "--average", "1m"], "cannot be averaged"),
        (["--average", "soon"], "no length of time"),
        (["--waveforms", "--last", "30s"], "no waveform of bed_dp"),
        (["--from", "2031-01-01"], "nothing is stored then"),
    ],
)
def test_a_bad_request_is_explained_and_writes_nothing(stored, cfbmon, tmp_path, flags, words):
    status, _, err = cfbmon("export", "-c", stored.path, "--out", tmp_path / "x.csv", *flags)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert words in err


def test_asking_for_more_than_is_stored_is_said(stored, export):
    assert "begins late" in export(stored, "--raw", "--last", "1d")[1]
    assert "ends early" in export(stored, "--raw", "--to", "2031-01-01")[1]
    assert "as no more" not in export(stored, "--raw", "--last", "90s")[1]


def test_the_journal_says_who_and_when(stored, export):
    rows, _ = export(stored, "--events", "--channel", "line1")
    lost = [(r["kind"], r["by"]) for r in rows if r["detector"] == "device_lost"]
    assert lost == [("alarm_raised", ""), ("alarm_acknowledged", "jan"), ("alarm_cleared", "")]
    assert [r["utc"] for r in rows if r["by"]] == ["2026-03-01T12:03:35.000Z"]


@pytest.mark.parametrize("form", [[], ["--excel"]])
@pytest.mark.parametrize("separator", ",;")
def test_no_text_becomes_a_formula_however_it_is_split(stored, cfbmon, form, separator):
    out = cfbmon("export", "-c", stored.path, "--events", *form).out
    cells = [cell for row in csv.reader(io.StringIO(out), delimiter=separator) for cell in row]
    assert "HYPERLINK" in out
    assert [cell for cell in cells if cell.startswith(("=", "+", "@", "-5"))] == []


def test_the_excel_form():
    sheet = Sheet(
        ["=a", "b", "c"], [(-1.5, -0.25, "-x.y", None), (10.0, 1e-12, 3, np.nan)], START_UNIX_S
    )
    file = io.BytesIO()
    write_sheet(sheet, file, excel=True)
    assert file.getvalue() == (
        b"\xef\xbb\xbftime_s;utc;'=a;b;c\r\n"
        b"-1,5;2026-03-01 11:59:58;-0,25;'-x.y;\r\n"
        b"10;2026-03-01 12:00:10;1e-12;3;\r\n"
    )


def test_what_the_agent_needs_is_never_overwritten(stored, cfbmon, tmp_path):
    (tmp_path / "soft.csv").symlink_to(stored.database)
    os.link(stored.path, tmp_path / "hard.csv")
    before = stored.path.read_bytes(), stored.database.read_bytes()
    for out in (stored.path, stored.database, f"{stored.database}-wal", *tmp_path.iterdir()):
        for command in ("export", "report"):
            status, _, err = cfbmon(command, "-c", stored.path, "--out", out)
            assert (status, "would overwrite" in err) == (2, True)
    assert (stored.path.read_bytes(), stored.database.read_bytes()) == before


def test_a_failure_half_way_leaves_the_earlier_file(stored, cfbmon, tmp_path, monkeypatch):
    def full_disk(sheet, file, excel):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("agent.cli.export.write_sheet", full_disk)
    (out := tmp_path / "x.csv").write_text("earlier")
    assert cfbmon("export", "-c", stored.path, "--out", out).status == 1
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "earlier")


def test_a_changed_unit_is_said(tmp_path, export):
    History(tmp_path, SCALE + OTHERS).run(5)
    history = History(tmp_path, SCALE + OTHERS.replace('"%"', '"ppm"')).rest(60).run(5)
    assert "oxygen was stored in % and then in ppm" in export(history, "--channel", "oxygen")[1]


def test_a_paused_reader_holds_no_lock_and_notices_retention(tmp_path):
    history = History(tmp_path).run(1600)
    with StoreReader(history.database) as reader:
        rows = reader.rows("readings", "line1", ["reading_kg"], Span())
        next(rows)
        age_out(history.database, keep_s=900)
        assert query(history, "PRAGMA wal_checkpoint(TRUNCATE)") == [(0, 0, 0)]
        with pytest.raises(AgentError, match="aged out while"):
            list(rows)


def test_pages_lose_and_repeat_no_row(stored, export, monkeypatch):
    asked = (["--raw"], ["--events"], ["--waveforms"], [])
    whole = [export(stored, *flags) for flags in asked]
    for name, size in (("_PAGE_ROWS", 3), ("_PAGE_WAVEFORMS", 2), ("_PAGE_S", 7.0)):
        monkeypatch.setattr(f"agent.store.reader.{name}", size)
    assert [export(stored, *flags) for flags in asked] == whole
