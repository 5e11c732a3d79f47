"""Files that look like something else. Each is read right, or refused with the flag that helps."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.recording import RecordingError
from drivers.recording.tables.names import split_unit

START = datetime(2025, 3, 14, 9, 12)


def at(seconds, start=START):
    return start + timedelta(seconds=seconds)


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize("seed", range(30))
def test_numbered_scales_are_never_read_as_one(read, seed):
    chance = random.Random(seed)
    scales, staggered = chance.sample(range(1, 13), chance.randint(2, 5)), chance.random() < 0.5
    shuffled, header = chance.random() < 0.5, chance.random() < 0.5
    order = chance.sample(["n", "time", "kg"], 3) + ["temp"] * chance.randint(0, 1)
    rows = [",".join(order)] * header
    for turn in range(60):
        for k, n in enumerate(chance.sample(scales, len(scales)) if shuffled else scales):
            kg = 20 + 3 * n - turn / 20 + chance.gauss(0, 0.003)
            cells = {"n": n, "time": at(5 * turn + k * staggered), "kg": f"{kg:.3f}", "temp": 21.5}
            rows.append(",".join(str(cells[name]) for name in order))
    long = f"{order.index('n') + 1},{order.index('kg') + 1}"
    with pytest.raises(RecordingError, match=f"give --long {long} and name one of"):
        read(lines(rows))
    got = read(lines(rows), str(scales[0]), long=long)
    assert got.values == pytest.approx(20 + 3 * scales[0] - np.arange(60) / 20, abs=0.02)


TURNS = {
    "regular": lambda i, _: i % 2,
    "in blocks": lambda i, _: i // 10 % 2,
    "one is rare": lambda i, _: i % 15 == 0,
    "at random": lambda _, chance: chance.randrange(3),
}


@pytest.mark.parametrize("turns", TURNS)
@pytest.mark.parametrize("tag", ["{}", "{:02}", "{}.0", "#{}"])
@pytest.mark.parametrize("header", [[], ["Time,Scale,Weight"]])
def test_nor_are_they_in_any_order_or_spelling(read, turns, tag, header):
    chance = random.Random(0)
    scales = [1 + TURNS[turns](i, chance) for i in range(200)]
    rows = (f"{at(i)},{tag.format(n)},{7 * n - i / 100:.3f}" for i, n in enumerate(scales))
    try:
        got = read(lines([*header, *rows]))
    except RecordingError as error:
        got = str(error)
    assert "give --long 2,3" in got or np.ptp(got.values) < 2


def test_nor_while_they_rest(read):
    with pytest.raises(RecordingError, match="give --long 2,3"):
        read(lines(f"{at(i // 2)},{i % 2},{20.5 + i % 2}" for i in range(200)))


def test_a_valve_that_moves_a_pressure_is_no_tag(read):
    chance = random.Random(0)
    rows = (f"{at(i)},{i // 20 % 2},{chance.gauss(i // 20 % 2, 0.01):.3f}" for i in range(400))
    assert read(lines(["Time,Valve,Pressure", *rows])).times == list(range(400))


@pytest.mark.parametrize("seed", range(10))
def test_counters_heartbeats_and_noisy_counts_are_no_tags(read, seed):
    chance, rows = random.Random(seed), []
    for i in range(chance.choice([20, 100, 500])):
        noise = chance.gauss(0, 2)
        counts = f"{round(noise)},{round(10 * noise + chance.gauss(0, 1))}"
        rows.append(f"{at(i)},{i % 2},{i % 4},{counts},{40 - i / 100 + chance.gauss(0, 0.01):.3f}")
    assert read(lines(rows)).times == list(range(len(rows)))


@pytest.mark.parametrize(
    "stamp", ["%Y/%m/%d %H:%M", "%d.%m.%Y,%H:%M", "%H:%M", "%m/%d/%y %I:%M %p"]
)
@pytest.mark.parametrize("rate_hz", [1, 5])
def test_hours_and_minutes_beside_milliseconds_stay_hours_and_minutes(read, stamp, rate_hz):
    times_s = np.arange(200 * rate_hz) / rate_hz
    rows = (f"{at(s):{stamp}},{round(s % 1 * 1000)},{40 - s / 100:.3f}" for s in times_s)
    got = read(lines(["Date," * ("," in stamp) + "Time,ms,Weight", *rows]))
    assert got.times == pytest.approx(times_s)


def test_also_where_the_milliseconds_only_drift(read):
    rows = (f"{at(30 * i):%H:%M},{3 * i},{40 - i / 100:.3f}" for i in range(100))
    assert read(lines(["Time,ms,Weight", *rows])).times[-1] == 99 * 30


@pytest.mark.parametrize("stamp", ["%M:%S", "%H:%M:%S", "%Y-%m-%d %H:%M:%S"])
def test_milliseconds_beside_seconds_are_joined_to_them(read, stamp):
    times_s = np.cumsum([0, *[0.25, 0.5, 0.125] * 30])
    rows = (f"{at(s):{stamp}},{round(s % 1 * 1000)},40" for s in times_s)
    assert read(lines(["Time,ms,Weight", *rows])).times == pytest.approx(times_s)


@pytest.mark.parametrize("copies", [(1, 2, 1, 1, 3), (2,), (3, 4)])
@pytest.mark.parametrize("step_s", [1, 5, 60])
@pytest.mark.parametrize("form", ["{time},{kg}", "{n},{time},{kg}", "scale1,{time},{kg}"])
def test_a_row_that_is_written_again_keeps_its_time(read, copies, step_s, form):
    times_s = [i * step_s for i in range(40) for _ in range(copies[i % len(copies)])]
    rows = (form.format(n=n, time=at(s), kg=f"{40 - s / 100:.3f}") for n, s in enumerate(times_s))
    got = read(lines(rows))
    assert (got.times, got.recording.rate_hz) == (times_s, pytest.approx(1 / step_s))


@pytest.mark.parametrize("changes", [0, 7, 25])
def test_coarse_stamps_are_still_spread_where_the_weight_seldom_moves(read, changes):
    rows = (f"{at(i // 4)},{40 - (i + 1) * changes // 400 / 10}" for i in range(400))
    assert read(lines(rows)).times == pytest.approx(np.arange(400) / 4)


@pytest.mark.parametrize("wrong", [datetime(1970, 1, 1), datetime(2016, 11, 3, 8, 59, 3)])
@pytest.mark.parametrize("set_at", [5, 90, 195])
def test_a_clock_that_is_set_by_years_leaves_no_gap(read, small_blocks, wrong, set_at):
    text = lines(f"{at(i, wrong if i < set_at else START)},{i}" for i in range(200))
    got = read(text)
    assert got.times == got.values == list(range(200))
    assert f"joined on (else --backward sort): 1 (line {set_at + 1})" in got.notes
    assert read(text, backward="sort").times[-1] > 2e8


def test_a_pause_of_months_stays(read):
    times_s = [*range(50), *range(10**7, 10**7 + 50)]
    assert read(lines(f"{at(s)},1" for s in times_s)).times == times_s


@pytest.mark.parametrize(
    ("names", "units", "row"),
    [
        ("Number,Date&Time,ms,CH1,CH2,Alarm1", "NO.,Time,ms,g,degC,A1234", "{i},{at},0,5.5,20,LL"),
        ("Date&Time,CH1", "Time,g", "{at},5.5"),
        ("No,Date,Time,CH1", "No.,Date,Time,g", "{i},{at:%F,%T},5.5"),
        ("Sample,Time,CH1,CH2", "Index,Time,[g],strain", "{i},{at},5.5,20"),
    ],
)
def test_names_above_a_row_of_units_name_the_columns(read, names, units, row):
    got = read(lines([names, units, *(row.format(i=i, at=at(i)) for i in range(30))]), "CH1")
    assert (got.times, got.values[0], got.recording.find("CH1").unit) == (list(range(30)), 5.5, "g")


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("Weight (g) hopper 1", "Weight hopper 1", "g"),
        ("Silo [lb] A", "Silo A", "lb"),
        ("Mass (g) (net)", "Mass (net)", "g"),
        ("weight_g_avg", "weight_avg", "g"),
        ("Gewicht kg brutto", "Gewicht brutto", "kg"),
        ("dp_mbar_riser", "dp_riser", "mbar"),
        ("time_ms_since_start", "time_since_start", "ms"),
        ("flow_kg_h_mean", "flow_mean", "kg/h"),
        *((label, label, "") for label in ("Fan PA flow", "density_kg_m3", "Scale (A) net")),
        *((label, label, "") for label in ("bed_t_top", "mass_g_per_m2", "Stir bar speed")),
        *((label, label, "") for label in ("hopper_G_net", "Weight T 2")),
    ],
)
def test_a_unit_in_the_middle_of_a_name(label, name, unit):
    assert split_unit(label) == (name, unit)
