"""The rate, coarse stamps, and time that does not rise."""

import numpy as np
import pytest

from drivers.recording import RecordingError


def log(stamps, spec=".10g"):
    return "time_s,x\n" + "".join(f"{stamp:{spec}},{i}\n" for i, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("rate_hz", "decimals"),
    [(5000, 4), (5000, 3), (5000, 0), (1024, 3), (990, 3), (300, 3), (750, 3), (2.5, 0), (0.3, 0)],
)
def test_the_rate_is_right_though_stamps_are_rounded(opened, rate_hz, decimals):
    stamps = 0.37 + np.arange(max(3000, 4 * rate_hz)) / rate_hz
    assert opened(log(stamps, f".{decimals}f")).rate_hz == pytest.approx(rate_hz, rel=1e-3)


@pytest.mark.parametrize("rate_hz", [1, 1000, 5000])
def test_lost_rows_and_gaps_leave_the_rate_alone(opened, rate_hz):
    ticks = np.flatnonzero(np.random.default_rng(1).random(1000) > 0.05)
    assert opened(log((ticks + 500 * (ticks > 300)) / rate_hz)).rate_hz == rate_hz


def test_stamps_taken_in_bursts_give_the_mean_rate(opened):
    rows = np.arange(2000)
    stamps = rows // 16 * 0.016 + rows % 16 * 2e-5
    assert opened(log(stamps, ".6f")).rate_hz == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize(("rate_hz", "first"), [(10, 7), (2.5, 0), (4, 0)])
def test_coarse_stamps_are_spread(read, small_blocks, rate_hz, first, table):
    got = read(log((first + np.arange(300)) // rate_hz), table=table)
    assert got.times == pytest.approx(np.arange(300) / rate_hz, abs=1e-6)
    assert "spread" in got.notes


def test_spread_rows_stay_by_their_stamps_when_the_rate_wanders(read):
    true = np.cumsum(np.random.default_rng(2).uniform(0.05, 0.15, 3000))
    times = np.array(read(log(np.floor(true))).times)
    assert np.abs(times - (true - true[0])).max() < 1
    assert np.diff(times).min() > 0


def test_repeats_of_fine_stamps_stay(read):
    stamps = [0, 0.25, 0.25, 0.5, 0.75, 0.75, 1, 1.25]
    assert read(log(stamps)).times == stamps


@pytest.mark.parametrize("rate_hz", [1, 7])
def test_a_row_does_not_depend_on_where_the_file_ends(read, small_blocks, rate_hz):
    stamps = np.arange(400) // rate_hz + 50.0 * (np.arange(400) >= 210)
    whole = read(log(stamps))
    for rows in (100, 211, 215, 399):
        assert read(log(stamps[:rows]))[:2] == (whole.times[:rows], whole.values[:rows])


@pytest.mark.parametrize("wild", [1e9, 500, 0, -7e8])
@pytest.mark.parametrize("rows", [[20], [20, 21, 22], [58]])
def test_wild_stamps_cost_only_their_own_rows(read, small_blocks, wild, rows):
    stamps = np.arange(60.0)
    stamps[rows] = wild
    got = read(log(stamps))
    assert got.times == got.values == [i for i in range(60) if i not in rows]
    assert f"line {rows[0] + 2}" in got.notes


@pytest.mark.parametrize("wild", [0, 4e9])
def test_a_wild_first_or_last_stamp(read, wild):
    got = read(log([wild, *(1.7e9 + np.arange(30)), wild]))
    assert (got.times, got.recording.start.timestamp()) == (list(range(30)), 1.7e9)


@pytest.mark.parametrize("wild", ["00:00:00", "23:30:00"])
def test_a_wild_time_of_day_is_no_midnight(read, wild):
    stamps = [wild if i == 9 else f"15:00:{i:02}" for i in range(30)]
    got = read("Time,x\n" + "".join(f"{stamp},1\n" for stamp in stamps))
    assert got.times == [i for i in range(30) if i != 9]


def test_a_timer_that_starts_again_is_joined_on(read, small_blocks):
    got = read(log([*range(50), *range(50)]))
    assert got.times == list(range(100))
    assert "starts again" in got.notes


def test_a_small_correction_of_the_clock_skips_the_overlap(read):
    got = read(log([*range(50), *range(47, 80)]))
    assert got.times == sorted([*range(80), 49])


def test_a_lasting_step_back_asks_what_it_means(read):
    text = log([*range(100), *range(40, 120)])
    with pytest.raises(RecordingError, match=r"line 102: .* back by 59 s; give --backward"):
        read(text)
    assert read(text, backward="join").times == list(range(180))
    assert read(text, backward="skip").times == sorted([*range(120), 99])
    assert read(text, backward="sort").times == sorted([*range(100), *range(40, 120)])


def test_a_file_written_newest_first_is_reversed(read):
    got = read(log([3, 2, 1, 0]))
    assert got[:2] == ([0, 1, 2, 3], [3, 2, 1, 0])
    assert "newest first" in got.notes


def test_a_table_is_sorted_and_keeps_every_row(read):
    text = "D-14/3/90,1,?\nD-15/3/90,2,5\nD-1/3/90,?,?\nD-2/3/90,4,5\n?,5,5\n"
    got = read(text, "2", table=True)
    assert got[:2] == ([day * 86400 for day in (0, 1, 1, 13, 14)], [None, 4, 5, 1, 2])
    assert got.recording.start.isoformat() == "1990-03-01T00:00:00"
    assert "sorted" in got.notes


def test_stamps_that_never_move_ask_for_a_rate(read):
    with pytest.raises(RecordingError, match="same time; give --rate"):
        read(log([5] * 20))
