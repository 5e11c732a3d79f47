"""Encodings, containers, damage and limits."""

import gzip
import io
import random
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from drivers.recording import Recording, RecordingError, decode_text

TEXT = "time_s,Größe (°C)\n0,1.5\n1,2.5\n2,-3\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def counting(rows):
    return "time_s,x\n" + "".join(f"{i},{i % 7}.25\n" for i in range(rows))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_reads_the_same(read, small_blocks, encoding, end, pack):
    got = read(pack(TEXT.replace("\n", end).encode(encoding)), "größe")
    assert (got.times, got.values) == ([0, 1, 2], [1.5, 2.5, -3])
    assert got.recording.columns[0].unit == "°C"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_decode_text(encoding):
    assert decode_text(TEXT.encode(encoding)) == TEXT


def test_another_code_page_can_be_named(opened):
    assert opened("t,waga ł\n0,1\n1,2\n".encode("cp1250"), encoding="cp1250").find("WAGA Ł")


def test_bad_bytes_far_past_the_head_spoil_only_their_row(read):
    got = read(counting(900).encode().replace(b"\n800,2.", b"\n800,2\xff\x81."))
    assert got.values[799:802] == [1.25, None, 3.25]
    assert "line 802" in got.notes


def test_zeros_from_a_power_cut_spoil_the_cell_they_tore(read):
    got = read(b"time_s,x\n0,125\n1,126\n2,12" + bytes(5000) + b"9,130\n10,131\n" + bytes(99))
    assert (got.times, got.values) == ([0, 1, 2, 9, 10], [125, 126, None, 130, 131])


def test_a_cut_archive_gives_its_whole_rows(read):
    packed = gzip.compress(counting(3000).encode())
    got = read(packed[: len(packed) // 2])
    assert 1000 < len(got.values) < 3000
    assert got.values == [i % 7 + 0.25 for i in range(len(got.values))]
    assert "cut short" in got.notes


def test_progress_rises_to_one(opened, small_blocks):
    recording = opened(counting(200))
    shares = [chunk.progress for chunk in recording.chunks(recording.columns)]
    assert shares == sorted(shares)
    assert shares[0] < 0.3
    assert shares[-1] == 1


def test_a_second_read_gives_the_same_rows_and_notes(opened):
    recording = opened("time_s,x\n0,1\n\n1,?\n2,3\n")
    notes = []
    for _ in range(2):
        assert sum(len(chunk.times_s) for chunk in recording.chunks(recording.columns)) == 3
        notes.append(recording.notes())
    assert notes[0] == notes[1]
    assert "blank rows, skipped: 1 (line 3)" in notes[0]


def test_a_workbook_gives_its_fullest_sheet_or_the_one_named(read):
    start = datetime(2024, 3, 4, 23, 59, 59)
    rows = [[start + timedelta(seconds=i / 2), x] for i, x in enumerate([1.234, "2,5", None, 4])]
    content = workbook(
        Cover=[["Run", 7]],
        Data=[["Hopper"], [], ["Time", "Mass\n(kg)"], *rows],
        Short=[["Time", "x"], [time(10, 0, 0), 5], [time(10, 0, 2), 6]],
    )
    got = read(content, "mass")
    assert (got.times, got.values) == ([0, 0.5, 1, 1.5], [1.234, 2.5, None, 4])
    assert (got.recording.start, got.recording.columns[0].unit) == (start, "kg")
    assert "--sheet" in got.notes
    assert read(content, sheet="short")[:2] == ([0, 2], [5, 6])
    with pytest.raises(RecordingError, match="there are: 'Cover', 'Data', 'Short'"):
        read(content, sheet="other")


def test_a_workbook_that_unpacks_too_far_is_refused(opened, monkeypatch):
    monkeypatch.setattr("drivers.recording.files.workbook.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(RecordingError, match="past the limit"):
        opened(workbook(Data=[["t", "x"], [0, 1]]))


def zipped(name):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), TEXT)
    return saved.getvalue()


REFUSED = {
    "is empty": b"",
    "empty": b"\xef\xbb\xbf\r\n  \r\n",
    "no rows of numbers": b"time_s,x\n",
    "binary data": random.Random(1).randbytes(5000),
    r"\.xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600),
    "zip archive": zipped("log.csv"),
    "workbook is damaged": zipped("xl/workbook.xml"),
    "archive is damaged": gzip.compress(TEXT.encode())[:-8] + b"12345678",
    "line 3 is longer": b"t,x\n0,1\n" + b"1" * 1_100_000,
    "limit of 10,000": b"1," * 20_000 + b"\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(opened, message):
    with pytest.raises(RecordingError, match=f"log.csv: .*{message}"):
        opened(REFUSED[message])


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(RecordingError, match="is a folder"):
        Recording(tmp_path)
    with pytest.raises(RecordingError, match="No such file"):
        Recording(tmp_path / "gone.csv")


def test_zeros_that_pad_a_cell_are_dropped(read):
    assert read(b"time_s,state,x\n0,on\0\0,5\0\n1,off\0,6\0\n").values == [5, 6]


def test_a_workbook_keeps_a_column_that_is_still_empty(read):
    assert read(workbook(Data=[["Time", "x"], [0], [1]]), "x").values == [None, None]
