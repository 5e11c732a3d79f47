import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.recording import RecordingError
from drivers.recording.tables.numbers import NumberStyle


def column(*cells, separator=";"):
    return f"time_s{separator}x\n" + "".join(f"{i}{separator}{c}\n" for i, c in enumerate(cells))


@pytest.mark.parametrize(
    "cells",
    [
        ("1,234.5", "1,000", "-12.5"),
        ("1.234,5", "1.000", "-12,5"),
        ("1 234,5", "1\u00a0000", "−12,5"),
        ("1'234.5", "1'000", "(12.5)"),
        ("1.2345E+3", "+1e3", "12.5-"),
        ("1234.5 kg", "1 t", "- 12.5kg"),
    ],
)
def test_spellings_of_numbers(read, cells):
    assert read(column(*cells)).values == [1234.5, 1000, -12.5]


def test_a_unit_in_the_cells_is_the_columns(opened):
    assert opened(column("5 g", "6 g")).columns[0].unit == "g"


@pytest.mark.parametrize("cell", ["", "NAN", "#N/A", "OVER", "?", "inf", "1e999", "9.9E37", "1_0"])
def test_a_cell_without_a_number_is_missing_and_noted(read, cell):
    got = read(column(1, cell, 3))
    assert got[:2] == ([0, 1, 2], [1, None, 3])
    assert "line 3" in got.notes


def test_a_doubtful_mark_is_noted_and_can_be_overridden(read):
    text = column("85,123", "85,120")
    got = read(text)
    assert got.values == [85.123, 85.12]
    assert "ambiguous" in got.notes
    assert read(text, decimal="point").values == [85123, 85120]


@pytest.mark.parametrize(
    "text",
    [
        column("1.002", "998"),
        column('"1,002"', '"1,001"', separator=","),
        column(*["2,5"] * 600, "1.002"),
    ],
    ids=["around a thousand", "quoted", "past the head"],
)
def test_a_mark_that_may_be_either_is_refused(read, text):
    with pytest.raises(RecordingError, match=r"may mean 1\.002 or 1002; give --decimal"):
        read(text)


def test_decimal_commas_may_first_appear_past_the_head(read):
    assert read(column(*[7] * 600, "7,5")).values[-1] == 7.5


def test_a_sentinel_in_a_stream_is_a_reading_only_where_the_signal_is_near_it(read, small_blocks):
    text = column(500, -9999, 400, -32768, -9990, -9999, -10005)
    got = read(text)
    assert got.values == [500, None, 400, None, -9990, -9999, -10005]
    assert "-9999, kept as a reading" in got.notes
    assert "-9999, taken as missing" in got.notes
    assert read(text, table=True).values == [500, None, 400, None, -9990, None, -10005]
    assert None not in read(text, table=True, missing="none").values
    assert read(text, missing="400,500").values[:3] == [None, -9999, None]


cells = st.text("0123456789.,-+eE _na", max_size=7) | st.floats().map(repr)


@given(st.lists(cells, min_size=1), st.sampled_from([".,", ",."]))
def test_the_quick_way_agrees_with_the_careful_one(texts, marks):
    style = NumberStyle(*marks)
    quick, careful = style.read_all(texts, np.arange(len(texts))), [style.read(t, 0) for t in texts]
    np.testing.assert_array_equal(*(np.where(np.isinf(x), np.nan, x) for x in (quick, careful)))


@pytest.mark.parametrize("separator", ";, ")
def test_plain_blocks_read_as_careful_ones_do(read, small_blocks, monkeypatch, separator):
    odd = {40: "nan", 90: "1_0", 140: "", 190: f"1{separator}2", 240: "0x10", 290: "1d3", 340: "#"}
    noise = np.random.default_rng(3).lognormal(0, 9, 400)
    text = column(*(odd.get(i, f"{x:.12g}") for i, x in enumerate(noise)), separator=separator)
    quick = read(text)
    monkeypatch.setattr("drivers.recording.tables.rows._plain", lambda *_: None)
    assert quick[:3] == read(text)[:3]
    assert quick.values.count(None) == len(odd)
