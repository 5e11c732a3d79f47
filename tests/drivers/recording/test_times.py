"""Spellings of time, and the choice of the time column."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.recording import RecordingError
from drivers.recording.times.stamps import StampStyle

START = datetime(2024, 3, 14, 23, 59, 58)
EPOCH_S = START.replace(tzinfo=UTC).timestamp()


def log(header, stamps, separator=";"):
    return f"{header}{separator}x\n" + "".join(f"{s}{separator}{i}\n" for i, s in enumerate(stamps))


def every(pattern, start=START, step_s=1, count=4):
    return [(start + timedelta(seconds=i * step_s)).strftime(pattern) for i in range(count)]


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S,%f", "%Y/%m/%d %H:%M:%S:000", "%Y%m%dT%H%M%S"),
        *("%d.%m.%Y %H:%M:%S", "%d.%m.%y %H.%M.%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p"),
        *("%d-%b-%y %H:%M:%S", "%b %d, %Y %I:%M:%S%p", "%a %b %d %H:%M:%S %Y", "%Y%m%d%H%M%S"),
        *("%H:%M:%S %d/%m/%Y", "%Y-%m-%d_%H-%M-%S", "%d. März %Y %H:%M:%S"),
    ],
)
def test_spellings_of_a_stamp(read, pattern):
    got = read(log("Timestamp", every(pattern)))
    assert (got.times, got.recording.start) == ([0, 1, 2, 3], START)


@pytest.mark.parametrize(
    ("header", "pattern", "separator"),
    [
        ("Date;Time", "%d.%m.%Y;%H:%M:%S", ";"),
        ("Pvm;Aika", "%d.%m.%Y;%H.%M.%S", ";"),
        ("Time,Date", "%I:%M:%S %p,%m/%d/%Y", ","),
        ("Date,Time,Millitm", "%Y%m%d,%H:%M:%S,0", ","),
        ("year,month,day,hour,minute,second", "%Y,%m,%d,%H,%M,%S", ","),
        ("Date Time", "%Y-%m-%d %I:%M:%S %p", " "),
        ("Timestamp", "%Y-%m-%d %H:%M:%S", " "),
    ],
)
def test_a_stamp_in_several_cells(read, header, pattern, separator):
    got = read(log(header, every(pattern), separator))
    assert (got.times, got.values, got.recording.start) == ([0, 1, 2, 3], [0, 1, 2, 3], START)
    assert [column.name for column in got.recording.columns] == ["x"]


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("t_ms", [72, 572, 1072]),
        ("millis", [0, 500, 1000]),
        ("Zeit [µs]", [0, 500000, 1000000]),
        ("Elapsed Time (min)", [0, 0.5 / 60, 1 / 60]),
        ("Time", ["0 ms", "500 ms", "1 s"]),
        ("Time", ["23:59:59.5", "00:00:00.0", "00:00:00.5"]),
        ("Time", ["12:59:59.5", "01:00:00.0", "01:00:00.5"]),
        ("Time", ["59:59.5", "00:00.0", "00:00.5"]),
        ("Time", ["23:59:59.5", "24:00:00", "1 day, 0:00:00.5"]),
        *[("timestamp", [f"{(EPOCH_S + t) * k:.1f}" for t in (0, 0.5, 1)]) for k in (1, 1e3, 1e9)],
        ("Time", [f"{45365.75 + t / 86400:.10f}" for t in (0, 0.5, 1)]),
    ],
)
def test_other_kinds_of_time(read, header, stamps):
    assert read(log(header, stamps)).times == [0, 0.5, 1]


@pytest.mark.parametrize(("first", "step"), [(0, 86400), (45365, 1), (1.7e12, 1000)])
def test_time_s_is_seconds_whatever_its_size(read, first, step):
    assert read(log("time_s", [first + i * step for i in range(3)])).times == [0, step, 2 * step]


def test_time_s_is_preferred_and_dates_beside_it_give_the_start(read):
    got = read("utc;time_s;x\n2024-03-14T23:59:58Z;0;1\n2024-03-14T23:59:59Z;1,25;2\n")
    assert (got.times, got.recording.start.timestamp()) == ([0, 1.25], EPOCH_S)


def test_columns_that_only_look_like_the_time_are_passed_over(read):
    rows = "".join(f"{800 + i},{5 + i},2024-03-14,{i * 2},1\n" for i in range(4))
    got = read("T (K),Residence time (s),Date,Elapsed,x\n" + rows)
    assert got.times == [0, 2, 4, 6]
    assert [column.name for column in got.recording.columns] == ["T", "Residence time", "x"]


def test_a_time_without_a_unit_is_noted_and_can_be_given_one(read):
    assert "--time-unit" in read(log("time", [0, 100])).notes
    assert read(log("time", [0, 100]), time_unit="ms").times == [0, 0.1]


def test_an_unknown_spelling_asks_for_a_pattern(read):
    text = log("Time", every("%Y day %j at %Hh%Mm%Ss"))
    with pytest.raises(RecordingError, match="--time-format"):
        read(text)
    assert read(text, time_format="%Y day %j at %Hh%Mm%Ss").recording.start == START
    assert read(text, rate_hz=2).times == [0, 0.5, 1, 1.5]


def test_a_rate_overrides_the_times(read):
    got = read(log("time_s", [5, 5, "nan", 1]) + "Mean;2\n", rate_hz=4)
    assert got[:2] == ([0, 0.25, 0.5, 0.75], [0, 1, 2, 3])


def test_day_against_month_within_one_day_is_noted(read):
    text = log("Time", every("03/04/2024 10:00:%S", START.replace(second=0)))
    assert "ambiguous" in read(text).notes
    got = read(text, dates="mdy")
    assert (got.recording.start.month, "ambiguous" in got.notes) == (3, False)


def test_day_against_month_over_several_days_is_refused(read):
    text = log("Date", ["01/03/2024", "02/03/2024", "03/03/2024"])
    with pytest.raises(RecordingError, match="--dates dmy or --dates mdy"):
        read(text)
    assert read(text, dates="dmy").times == [0, 86400, 172800]
    assert read(text, rate_hz=1).times == [0, 1, 2]
    with pytest.raises(RecordingError, match="does not fit --dates mdy"):
        read(text + "13/03/2024;3\n", dates="mdy")


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%y-%m-%d %H:%M:%S"])
def test_a_midnight_past_the_head_tells_day_from_month(read, small_blocks, pattern):
    start = datetime(2024, 3, 4, 23, 50)
    got = read(log("Time", every(pattern, start, count=700)))
    assert (got.times, got.recording.start) == (list(range(700)), start)


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("zone", [None, "Europe/Helsinki"])
@pytest.mark.parametrize(
    ("day", "clock"),
    [
        ("2024-10-27", ["03:59:58", "03:59:59", "03:00:00", "03:00:01"]),
        ("2024-03-31", ["02:59:58", "02:59:59", "04:00:00", "04:00:01"]),
    ],
)
def test_daylight_saving_is_undone(read, day, clock, zone, table):
    got = read(log("Time", [f"{day} {time}" for time in clock]), table=table, timezone=zone)
    assert got.times == [0, 1, 2, 3]
    assert got.recording.start.strftime("%T") == clock[0]
    assert zone or "daylight saving" in got.notes


def test_an_hours_gap_stays_on_other_nights_and_in_utc(read):
    clock = ["02:59:58", "02:59:59", "04:00:00", "04:00:01"]
    for day, zone in (("2024-03-30", None), ("2024-03-31", "UTC")):
        got = read(log("Time", [f"{day} {time}" for time in clock]), timezone=zone)
        assert got.times == [0, 1, 3602, 3603]


def test_offsets_in_stamps_are_used(read):
    stamps = ["03:59:59+03:00", "03:00:00+02:00", "01:00:01Z", "03:00:02 EET"]
    got = read(log("Time", [f"2024-10-27T{stamp}" for stamp in stamps]))
    assert got.times == [0, 1, 2, 3]
    assert got.recording.start == datetime(2024, 10, 27, 0, 59, 59, tzinfo=UTC)


@given(
    st.lists(
        st.tuples(st.floats(0, 200), st.integers(0, 60), st.sampled_from("07:x ,")), min_size=1
    ),
    st.sampled_from(["%Y-%m-%d %H:%M:%S.%f", "%d.%m.%Y %I:%M:%S %p", "%H:%M:%S"]),
)
def test_the_quick_way_agrees_with_the_careful_one(cases, pattern):
    cells = []
    for offset_s, place, char in cases:
        text = (START + timedelta(seconds=offset_s)).strftime(pattern)
        cells.append(text[:place] + char + text[place + 1 :] if place < len(text) else text)
    style = StampStyle("dmy" if "%d" in pattern else "")
    careful = np.round([style.read(cell) for cell in cells], 6)
    np.testing.assert_allclose(style.read_all(cells), careful, rtol=1e-15, atol=1e-6)


def test_the_hour_beside_a_date_is_not_the_whole_time(read):
    got = read(log("date;hour", every("%Y-%m-%d;%H", START.replace(hour=0), 3600, 96)), table=True)
    assert got.times == pytest.approx(np.arange(96) * 3600)
    assert got.values == list(range(96))
