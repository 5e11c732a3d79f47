import csv
import io
import subprocess
import sys

import numpy as np
import pytest

from agent.replay.sheet import Sheet
from agent.values import Quality
from drivers.simulated.bed import Bed
from drivers.simulated.hopper import Hopper, record
from tests.support import SCALE


def save(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")
    return path


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def replay(cfbmon, tmp_path):
    return lambda file, *flags: cfbmon("replay", file, "--out", tmp_path / "out", *flags)


@pytest.fixture(scope="module")
def truth():
    return record(Hopper(seed=4), 2600)


def test_a_scale_gives_a_row_a_sample_its_refill_and_a_summary(replay, tmp_path, truth):
    grams = 1000 * truth["reading_kg"]
    grams[50] = np.nan
    status, out, _ = replay(
        save(tmp_path / "a.csv", time_s=truth["time_s"], w=grams), "--scale", "w", "--unit", "g"
    )
    estimates, events = rows(tmp_path / "out/estimates.csv"), rows(tmp_path / "out/events.csv")
    assert (status, len(estimates), estimates[0]["time_s"]) == (0, 2599, "0")
    assert ",".join(estimates[0]) == (
        "time_s,reading_kg,mass_kg,flow_kg_h,flow_sd_kg_h,total_kg,stage,quality,outlier,"
        "feed_factor,feed_factor_sd,feed_factor_quality,speed,response_s,reason"
    )
    assert float(estimates[-1]["total_kg"]) == pytest.approx(truth["total_kg"][-1], rel=0.01)
    assert ",".join(events[0]) == "time_s,detected_s,channel,detector,kind,detail"
    assert [event["kind"] for event in events] == ["refill_start", "refill_end"]
    assert "2,599 samples" in out
    assert "1 refill_start" in out


def test_no_row_looks_ahead_and_a_delay_still_gives_every_row(replay, tmp_path, truth):
    def estimates(count, *flags):
        file = save(
            tmp_path / "a.csv", time_s=truth["time_s"][:count], w_kg=truth["reading_kg"][:count]
        )
        assert replay(file, "--scale", "w_kg", *flags).status == 0
        return rows(tmp_path / "out/estimates.csv")

    assert estimates(300) == estimates(400)[:300]
    late = estimates(300, "--method", "window-50", "--delay", 10)
    assert [row["time_s"] for row in late] == [str(t) for t in range(300)]
    assert late != estimates(300, "--method", "window-50")


def test_pressure_gives_a_row_a_step_and_a_gap_is_no_change(replay, tmp_path):
    bed = Bed(100, seed=1)
    before = bed.samples(20_000)
    bed.add_particles()
    values, times_s = np.concatenate([before, bed.samples(3000)]), np.arange(23_000) / 100
    kept = (times_s <= 100) | (times_s > 120.5)
    replay(save(tmp_path / "a.csv", time_s=times_s[kept], dp=values[kept]), "--pressure", "dp")
    steps = {float(row["time_s"]): row for row in rows(tmp_path / "out/estimates.csv")}
    assert list(steps) == [*range(101), *range(121, 230), 229.99]
    assert [steps[t]["quality"] for t in (100, 121, 123)] == ["good", "warming", "good"]
    assert 200 < float(rows(tmp_path / "out/events.csv")[0]["detected_s"]) < 215
    assert rows(tmp_path / "out/alarms.csv")[0]["detector"] == "bed_change"


def test_a_configuration_picks_columns_by_name_and_lends_its_unit_and_limits(replay, tmp_path):
    signal = '[signals.o2]\nhost = "x"\naddress = 0\ntype = "int16"\nlow = 4'
    (tmp_path / "rig.toml").write_text(f'{SCALE}unit = "g"\n{signal}')
    t = np.arange(100.0)
    replay(
        save(tmp_path / "a.csv", time_s=t, o2=3 + 0 * t, line1=9000 - 2 * t),
        "-c",
        tmp_path / "rig.toml",
    )
    assert float(rows(tmp_path / "out/estimates.csv")[-1]["flow_kg_h"]) == pytest.approx(
        7.2, rel=0.01
    )
    assert rows(tmp_path / "out/estimates-o2.csv")[5] == {
        "time_s": "5",
        "value": "3",
        "score": "0",
        "quality": "good",
    }
    assert [row["detector"] for row in rows(tmp_path / "out/alarms.csv")] == ["value_low"]


def test_a_columns_name_cannot_become_a_formula(replay, tmp_path):
    values = np.repeat([0, 50], 100) + np.random.default_rng(0).normal(size=200)
    replay(
        save(tmp_path / "a.csv", **{"time_s": np.arange(200), "=cmd": values}), "--signal", "=cmd"
    )
    assert rows(tmp_path / "out/events.csv")[0]["channel"] == "'=cmd"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give --scale, --pressure or --signal with one of: w"),
        ("--scale w", "has no unit; give --unit"),
        ("--scale w --unit stone", "--unit stone is unknown"),
        ("--scale x --unit g", "w"),
        ("--scale w --unit g --method magic", "mann-whitney"),
        ("--scale w --unit g --delay 99", "--delay"),
        ("--signal w --delay 5", "--delay is for a scale"),
        ("--signal w --method magic", "shewhart"),
        ("--signal none", "none"),
        ("--signal w --load none", "--load is for --pressure"),
        ("--signal w --reference 60", "--reference is for --pressure"),
        ("--scale w --unit g --speed none --speed none", "once for each --scale"),
        ("--scale w --unit g --speed none", "'none' has no numbers"),
        ("--scale w --unit g --min-refill -1", "--min-refill: must be above 0"),
        ("--bogus", "See `cfbmon replay --help`"),
    ],
)
def test_bad_usage_is_status_2_and_leaves_earlier_results_alone(replay, tmp_path, flags, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/estimates.csv").write_text("earlier")
    file = save(tmp_path / "a.csv", time_s=range(20), w=range(20), none=[np.nan] * 20)
    status, _, error = replay(file, *flags.split())
    assert (status, message in error) == (2, True), error
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_a_column_of_text_is_not_told_to_get_a_unit(replay, tmp_path):
    (tmp_path / "a.csv").write_text("time_s,w\n0,88 lb 3 oz\n1,88 lb 2 oz\n")
    status, _, error = replay(tmp_path / "a.csv", "--scale", "w")
    assert (status, "holds text" in error, "--unit" in error) == (2, True, False), error


def test_it_will_not_overwrite_its_own_input(replay, tmp_path):
    (tmp_path / "out").mkdir()
    file = save(tmp_path / "out/estimates.csv", time_s=range(20), w=range(20))
    assert "would be overwritten" in replay(file, "--signal", "w").err


def test_a_speed_at_its_own_rate_is_in_each_row_and_never_frozen(replay, tmp_path):
    t = np.arange(0, 300, 0.5)
    grams = np.where(t % 1 == 0, 9000 - 2 * t, np.nan)
    rpm = np.where(t < 100, np.random.default_rng(0).normal(30, 1, len(t)).round(2), 31.5)
    rpm[(t % 2 != 0.5) | (t > 250)] = np.nan
    file = save(tmp_path / "a.csv", time_s=t, w_g=grams, rpm=rpm)
    assert replay(file, "--scale", "w_g", "--speed", "rpm", "--method", "window-50").status == 0
    speeds = [row["speed"] for row in rows(tmp_path / "out/estimates.csv")]
    assert (speeds[0], float(speeds[1]), float(speeds[3])) == ("", rpm[1], rpm[5])
    assert (set(speeds[102:250]), set(speeds[280:])) == ({"31.5"}, {""})
    assert [row["detector"] for row in rows(tmp_path / "out/alarms.csv")] == ["device_lost"]


def test_a_configured_speed_is_taken_if_the_file_has_it_and_else_there_is_a_note(replay, tmp_path):
    signal = '[signals.rpm]\nhost = "x"\naddress = 0\ntype = "int16"'
    (tmp_path / "rig.toml").write_text(f'{SCALE}speed = "rpm"\n{signal}')
    t, flags = np.arange(60.0), ("--scale", "w_kg", "-c", tmp_path / "rig.toml")
    replay(save(tmp_path / "a.csv", time_s=t, w_kg=9 - t / 500, rpm=7 + 0 * t), *flags)
    assert rows(tmp_path / "out/estimates.csv")[-1]["speed"] == "7"
    out = replay(save(tmp_path / "b.csv", time_s=t, w_kg=9 - t / 500), *flags, "--unit", "g").out
    assert "no column 'rpm', so no speed" in out
    assert "taken as g, as --unit says, although its header says kg" in out


def test_a_frozen_or_rescaled_reading_keeps_its_row_and_raises_its_alarm(replay, tmp_path):
    t, rng = np.arange(600.0), np.random.default_rng(0)
    grams, celsius = (9000 - 2 * t + rng.normal(0, 3, 600)).round(), rng.normal(850, 1, 600)
    grams[400:] *= 10
    celsius[200:] = celsius[199]
    file = save(tmp_path / "a.csv", time_s=t, w_g=grams, bed=celsius)
    replay(file, "--scale", "w_g", "--signal", "bed")
    scale, signal = (rows(tmp_path / f"out/{name}.csv") for name in ("estimates", "estimates-bed"))
    assert (len(scale), {row["quality"] for row in scale[400:]}) == (600, {"held", "invalid"})
    assert (len(signal), {row["quality"] for row in signal[210:]}) == (600, {"invalid"})
    alarms = [(row["channel"], row["detector"]) for row in rows(tmp_path / "out/alarms.csv")]
    assert alarms == [("bed", "frozen"), ("w_g", "rescaled")]


def test_a_sheet_spells_numbers_to_nine_digits_and_leaves_unknown_ones_empty():
    file, rng = io.StringIO(), np.random.default_rng(0)
    sheet = Sheet(file, ("time_s", "value", "quality", "load"))
    values = (rng.normal(size=300) * 10.0 ** rng.integers(-12, 9, 300)).tolist()
    sheet.rows += [(1e6 + 1e-6, value, Quality.GOOD) for value in values]
    sheet.rows += [(1.0, None, None, 20.0), (2.0, np.inf, Quality.HELD, 0.0), (3.0, True)]
    sheet.write(all_rows=True)
    lines = file.getvalue().splitlines()
    assert lines[-3:] == ["1,,,20", "2,,held,0", "3,1,,"]
    assert [line.split(",")[0] for line in lines[1:3]] == ["1000000.000001"] * 2
    assert [float(line.split(",")[1]) for line in lines[1:-3]] == [
        float(f"{v:.9g}") for v in values
    ]


def test_a_column_that_is_filled_only_now_and_then_is_not_lost_in_between(replay, tmp_path):
    t = np.arange(1200.0)
    rpm, valve = np.where(t % 60 == 0, 30, np.nan), np.full(len(t), np.nan)
    valve[[0, 400, 420, 900, 920]] = 0, 1, 0, 1, 0  # logged when it changes
    file = save(tmp_path / "a.csv", time_s=t, w_kg=9 - t / 500, rpm=rpm, valve=valve)
    replay(file, "--scale", "w_kg", "--speed", "rpm", "--refill", "valve")
    assert {row["speed"] for row in rows(tmp_path / "out/estimates.csv")} == {"30"}
    assert rows(tmp_path / "out/alarms.csv") == []


def test_a_replay_loads_no_modbus_stack_and_leaves_imports_as_they_were(tmp_path, truth):
    file = save(tmp_path / "a.csv", time_s=truth["time_s"][:50], w=truth["reading_kg"][:50])
    code = """import sys, agent.cli
status = agent.cli.main(sys.argv[1:])
print(status, "pymodbus" in sys.modules, sys.get_lazy_imports())"""
    flags = ["replay", file, "--scale", "w", "--unit", "kg", "--out", tmp_path]
    printed = subprocess.check_output([sys.executable, "-c", code, *flags], text=True)
    assert printed.splitlines()[-1] == "0 False normal"
