"""The text protocol's parser, on bytes alone."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.daq.text import TextProtocol

NOISE = np.random.default_rng(0).normal(size=400)
CUTS = st.lists(st.integers(0, 3000), max_size=12)


def parser(count=1, **keys):
    keys.setdefault("channels", tuple(DaqChannel(name=f"p{n}") for n in range(count)))
    return TextProtocol(DaqSettings(device="port", rate_hz=1000, **keys))


def decode(protocol, data, cuts=()):
    """The rows, and the losses by the row that follows them."""
    rows, losses = [], {}
    for start, end in pairwise([0, *sorted(cuts), None]):
        for run in protocol.decode(data[start:end]):
            if run.lost != 0:
                losses[len(rows)] = run.lost
            rows += run.values.tolist()
    return rows, losses


def joined(lines):
    """The first line is never believed, so one goes before."""
    return "\r\n".join([lines[0], *lines, ""]).encode()


@given(st.sampled_from([",", ";", "\t", " ", ", "]), st.sampled_from(["\n", "\r", "\r\n"]), CUTS)
def test_any_separator_line_end_and_cutting_give_the_same_samples(separator, end, cuts):
    table = np.round(100 * NOISE.reshape(-1, 2), 2).tolist()
    data = "".join(f"{a:.2f}{separator}{b:.2f}{end}" for a, b in table).encode()
    protocol = parser(2)
    assert decode(protocol, data, cuts) == (table[1:], {})
    assert protocol.bad_lines == 0


PIECES = st.binary(max_size=8) | st.sampled_from(
    [b"\n", b"\r\n", b",", b"1", b"25.50", b"-", b"1e999", b"nan", b"\0", b"7,8,9\n" * 5, b"1,2\n"]
)


@given(st.lists(PIECES, max_size=80), CUTS, st.sampled_from([None, 3]))
def test_any_bytes_give_only_numbers_and_the_stream_recovers(pieces, cuts, counter):
    protocol = parser(2, counter_column=counter)
    good = "".join(f"12.25,3.75{f',{n}' if counter else ''}\n" for n in range(100)).encode()
    rows, _ = decode(protocol, b"".join(pieces) + good, cuts)
    assert not np.isinf(rows).any()
    assert rows[-90:] == [[12.25, 3.75]] * 90


@pytest.mark.parametrize(
    "form", ["{:.2f}", "{:.0f}", "{!r}", "{:g}", "{:.3e}", "{:9.1f}", "{:+.4g}"]
)
@pytest.mark.parametrize("level", [0, 1000])
def test_no_line_of_a_healthy_stream_is_rejected(form, level):
    random = np.random.default_rng(1)
    values = level + random.normal(0, 30, 6000) + 5000 * (np.arange(6000) > 4000)
    lines = [form.format(round(value, 3)) for value in values.tolist()]
    rows, losses = decode(parser(), joined(lines), range(0, 60_000, 700))
    assert (rows, losses) == ([[float(line)] for line in lines], {})


@pytest.mark.parametrize("form", ["{:.2f}", "{:.0f}"])
@pytest.mark.parametrize("cut", [0, 1, 2], ids=["one read", "ends a read", "ends a later one"])
def test_no_lost_byte_or_half_line_becomes_a_wrong_value(form, cut):
    lines = [form.format(1500 + 20 * value) for value in NOISE[:120]]
    data = joined(lines)
    start = len(joined(lines[:100]))
    end = data.index(b"\n", start) + 1
    for first in range(start, end):
        for last in range(first + 1, end + 1):
            spoilt = data[:first] + data[last:]
            cuts = [spoilt.index(b"\n", first + 9 * (cut - 1)) + 1] if cut else []
            rows, _ = decode(parser(), spoilt, cuts)
            # Halves of two lines can join into one that is as good as either.
            assert len(rows) >= len(lines) - 3
            assert np.abs(np.array(rows) - 1500).max() < 110, spoilt[start - 9 : end + 9]


def test_a_lost_decimal_is_caught_even_if_the_value_looks_right():
    lines = [f"{100 * value:.2f}" for value in NOISE]
    lines[300] = lines[300][:-1]
    protocol = parser()
    rows, losses = decode(protocol, joined(lines))
    assert (len(rows), losses, protocol.bad_lines) == (399, {300: 1}, 1)


def test_a_real_spike_passes_if_it_is_written_like_its_neighbours_or_checks_are_off():
    lines = [f"{1500 + value:.1f}" for value in NOISE]
    lines[100], lines[200] = "9000.0", "12.0"
    assert [9000] in decode(parser(), joined(lines))[0]
    assert [12] not in decode(parser(), joined(lines))[0]
    assert [12] in decode(parser(reject_odd_lines=False), joined(lines))[0]


@pytest.mark.parametrize("line", ["nan", "inf", "ovf", "1e999", "1_0", "1,2", "1.2.3", "1\0", "-"])
def test_a_line_without_its_number_is_a_counted_loss(line):
    protocol = parser()
    assert decode(protocol, joined(["1.5", line, "2.5"])) == ([[1.5], [2.5]], {1: 1})
    assert protocol.bad_lines == 1


def test_lines_with_too_many_and_too_few_columns_do_not_cancel_out():
    protocol = parser(2)
    decode(protocol, joined(["1,2"] * 3))
    assert decode(protocol, b"1,2,3\n4\n1,2\n")[0] == [[1, 2]]


def test_a_remark_costs_no_sample_but_half_a_line_after_a_banner_is_not_believed():
    data = joined(["10.5", "# heater on", "11.5", "Logger v2", "2.5", "13.5"])
    assert decode(parser(), data) == ([[10.5], [11.5], [13.5]], {2: 1})


def test_joining_a_stream_in_the_middle_of_a_line_is_no_fault():
    protocol = parser(2)
    assert decode(protocol, b".5\n1,2\n3,4\n") == ([[3, 4]], {})
    assert protocol.bad_lines == 0


def test_one_dead_sensor_does_not_cost_the_other_channel():
    rows, _ = decode(parser(2), joined(["1.5,ovf", *["2.5,nan"] * 900]))
    np.testing.assert_equal(rows, [[1.5, np.nan], *[[2.5, np.nan]] * 900])


def test_chosen_columns_are_read_and_the_others_may_hold_anything():
    channels = (DaqChannel(name="a", column=4), DaqChannel(name="b", column=1))
    protocol = parser(channels=channels, columns=5, separator="|")
    assert decode(protocol, joined(["1|OK|nan|4|0"]))[0] == [[4, 1]]


def spaced(value):
    return f"{'-' if value < 0 else ' '}{abs(value):8.1f}"


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (lambda a, b: f"P1:{a},P2:{b}", {}),
        (lambda a, b: f"bed_dp={a} riser={b}", {}),
        (lambda a, b: f"P1:{a:6.1f}\tP2:{b:6.1f}", {}),
        (lambda a, b: f"P1: {a}Pa; P2: {b}Pa", {}),
        (lambda a, b: f"P1:{spaced(a)},P2:{spaced(b)}", {}),
        (lambda a, b: f"{spaced(a)} {spaced(b)} Pa", {"columns": 3}),
        (lambda a, b: f"{a:+},{b:+}".replace("+", "+ ").replace("-", "- "), {"at": (2, 4)}),
        (lambda a, b: f"P1: {a} P2: {b}", {"at": (2, 4)}),
        (lambda a, b: f"{a} - {b}", {"at": (1, 3)}),
        (lambda a, b: f"{a},-,{b}", {"at": (1, 3)}),
    ],
)
def test_labels_units_and_a_sign_set_apart_are_read_rightly(line, keys):
    table = np.round(900 * NOISE.reshape(-1, 2), 1).tolist()
    columns = keys.get("at", (1, 2))
    channels = tuple(DaqChannel(name=f"p{at}", column=at) for at in columns)
    protocol = parser(channels=channels, columns=keys.get("columns"))
    rows, losses = decode(protocol, joined([line(*row) for row in table]), range(0, 9000, 37))
    assert len(rows) >= len(table) - 9
    assert (rows, set(losses) - {0}) == (table[-len(rows) :], set())


def test_a_line_with_other_labels_is_no_sample():
    lines = ["P:10.5"] * 6 + ["T:21.5", "P:11.5", "P:1#.5", "P:12.5"]
    rows, losses = decode(parser(), joined(lines))
    assert (rows[-3:], set(losses) - {0}) == ([[10.5], [11.5], [12.5]], {len(rows) - 1})
    assert decode(parser(), joined(["P1:10.5", "P2:90.5"] * 20))[0] == []
    plain = decode(parser(), joined(["10.5"] * 3 + ["T=21.5"] * 4 + ["11.5"]))[0]
    assert [21.5] not in plain


def test_extra_columns_are_refused_with_the_remedy():
    protocol = parser()
    assert decode(protocol, joined(["17,1500.5"] * 5))[0] == []
    assert "set columns = 2" in protocol.advice(garbage=True)


def test_fault_14_a_line_that_never_ends_is_capped():
    protocol = parser()
    decode(protocol, joined(["5"]))
    for _ in range(100):
        assert protocol.decode(b"0" * 4000) == []
    assert len(protocol._rest) < 2000
    assert decode(protocol, b"\n6\n") == ([[6]], {0: 1})


def counted(counts, kind="sequence", cuts=()):
    protocol = parser(counter_column=1, counter_kind=kind)
    first, *lines = [f"{count},1.5" for count in counts]
    return decode(protocol, "\n".join([first, first, *lines, ""]).encode(), cuts)[1]


@given(CUTS)
def test_a_counter_tells_how_many_samples_are_missing_and_when_it_restarts(cuts):
    counts = [*range(5000, 5100), *range(5107, 5200), *range(100)]
    assert counted(counts, cuts=cuts) == {100: 7, 193: None}


@pytest.mark.parametrize("modulus", [2**8, 2**16, 2**32, 10_000])
def test_a_counter_may_wrap(modulus):
    counts = np.arange(modulus - 50, modulus + 50) % modulus
    assert counted(counts) == {}
    assert counted(np.delete(counts, [49, 50])) == {49: 2}


def test_a_signed_counter_may_wrap():
    assert counted(np.arange(32700, 32800).astype(np.int16)) == {}


def test_a_microsecond_counter_may_jitter_and_wrap_at_any_real_rate():
    counts = (2**32 - 70_000 + 350 * np.arange(400) + 20 * NOISE).astype(np.int64) % 2**32
    assert counted(np.delete(counts, range(300, 305)), "microseconds") == {300: 5}


def test_a_millisecond_counter_may_be_slower_than_the_samples():
    losses = counted(np.delete(np.arange(1000) // 5, range(600, 700)), "milliseconds")
    assert losses == {600: pytest.approx(100, abs=10)}


def test_a_counter_that_lost_a_digit_costs_one_sample():
    assert counted([*range(12300, 12345), 1245, *range(12346, 12400)]) == {45: 1}


def test_the_advice_for_a_unit_that_stands_apart_works():
    lines, one = joined(["-   12.3 Pa", "    12.4 Pa"] * 5), (DaqChannel(name="a"),)
    protocol = parser(channels=one)
    assert decode(protocol, lines)[0] == []
    assert "set columns = 2" in protocol.advice(garbage=True)
    assert decode(parser(channels=one, columns=2), lines)[0][-2:] == [[-12.3], [12.4]]


@pytest.mark.parametrize(("form", "columns"), [("{} {}", 2), ("P:{}{}", 1)])
def test_a_gauge_whose_unit_is_changed_gives_no_samples_until_it_is_set_back(form, columns):
    def values(*pieces):
        lines = [form.format(number, unit) for number, unit in pieces for _ in range(9)]
        return {row[0] for row in decode(protocol, joined(lines))[0]}

    protocol, pascals, millibars = parser(columns=columns), ("150.0", "Pa"), ("1.500", "mbar")
    assert values(pascals) == {150}
    assert values(millibars, pascals) == values(millibars) == set()
    protocol.start(None)
    assert values(millibars) == set()
    assert "from Pa to mbar" in protocol.advice(garbage=True)
    protocol.start(None)
    assert values(pascals) == {150}
    protocol.rescaled()
    protocol.start(None)
    assert values(millibars) == {1.5}
