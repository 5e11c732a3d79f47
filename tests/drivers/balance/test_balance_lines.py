"""The parsers against lines from the makers' manuals, and the decoder against damaged ones."""

import random
import tracemalloc

import pytest

from drivers.balance.decoder import PROOF_S, Decoder, Weighed
from drivers.balance.protocols import PROTOCOLS
from drivers.readings import Fault, FaultKind
from drivers.simulated.balance import MODELS, Display


def outcome(protocol, line, unit=None):
    """The kilograms, or the fault, once this line has come a few times."""
    data = line if isinstance(line, bytes) else f"{line}\r\n".encode()
    last = Decoder(protocol, unit).hear(4 * data, 0)[-1]
    return pytest.approx(last.kg) if isinstance(last, Weighed) else last


def line(protocol, number, **display):
    return MODELS[protocol].line(Display(number, **{"moving": False} | display))


def settled(protocol, **display):
    decoder = Decoder(protocol)
    assert decoder.hear(3 * line(protocol, 5, **display), 0)[-1].kg
    return decoder


@pytest.mark.parametrize(
    ("protocol", "text", "kg"),
    [
        ("mt-sics", "S S     100.00 g", 0.1),
        ("mt-sics", "S D    -129.07 kg", -129.07),
        ("mt-sics", "S D       2.5  lb", 1.1339809),
        ("sbi", "+   123.56 g  ", 0.12356),
        ("sbi", "    123.56 kg ", 123.56),
        ("sbi", "N     -   123.56 g  ", -0.12356),
        ("sbi", "G#    +  123.5[6]g  ", 0.12356),
        ("and", "ST,+00001.27  g", 0.00127),
        ("and", "US,-00183.69  g", -0.18369),
        ("and", "ST,GS,+  12.34kg", 12.34),
        ("and", "US,NT,-  12.34,kg", -12.34),
        ("ohaus", "     192.21 g", 0.19221),
        ("ohaus", "       0.01 g ?", 0.00001),
        ("ohaus", "    12345.6     g?", 12.3456),
        ("ohaus", "-   12.34 kg ? NET", -12.34),
        ("ohaus", "     0.5950 oz   ?   12:05:33", 0.01686797),
        ("ohaus", b"     192.21 g\r\n\x0c", 0.19221),
        ("mt-sics", b"\x13S D     129.07 g\r\n\x11", 0.12907),
        ("and", b"\x06US,+00183.69  g\r", 0.18369),
        ("toledo", b"\x02-0 012345000000\r", 12.345),
        ("toledo", b"\x02,+   1250     0\r\n", -5.669905),
        ("toledo", b"\x02+0!  1250000000\r", 0.125),
    ],
)
def test_a_line_gives_its_weight_in_kilograms(protocol, text, kg):
    assert outcome(protocol, text) == kg


@pytest.mark.parametrize(
    ("protocol", "text", "words"),
    [
        ("mt-sics", "S +", "overload"),
        ("mt-sics", "S -", "underload"),
        ("mt-sics", "S I", "busy"),
        ("mt-sics", "ES", "does not know our request"),
        ("mt-sics", "S S  Error 10b", "Error 10b"),
        ("mt-sics", "S S         12 pcs", "its unit is 'pcs'"),
        ("mt-sics", 'I4 A "1234567"', "power-up"),
        ("mt-sics", "ST,+00001.27  g", 'try protocol = "and"'),
        ("sbi", "Stat        High    ", "overload"),
        ("sbi", "      L       ", "underload"),
        ("sbi", "   Err 054    ", "Err 054"),
        ("sbi", "T1    +   123.56 g  ", "damaged"),
        ("sbi", "+   123.56    ", "names no unit"),
        ("sbi", "   123.56 g  ", "half a line"),
        ("and", "OL,+9999999E+19", "overload"),
        ("and", "OL,+999999.9  g", "overload"),
        ("and", "EC,E01", "EC,E01"),
        ("and", "QT,+00012345 PC", "its unit is 'PC'"),
        ("and", "ST,+00001.27  t", 'for tonnes give unit = "t"'),
        ("and", "ST,TR,+  12.34kg", "damaged"),
        ("ohaus", "Err 8.3", "Err 8.3"),
        ("ohaus", "2.21 g", "half a line"),
        ("ohaus", "     192.21 g   T", "damaged"),
        ("ohaus", "     192.21 g   TOTAL", "other text"),
        ("toledo", b"\x02-4 012345000000\r", "overload"),
        ("toledo", b"\x02-p 012345000000\r", "not found its zero"),
        ("toledo", b"\x02)0 012345000000\r", "dummy zeros"),
        ("toledo", b"\x02-0 012345000000\r!", "damaged"),
        ("toledo", b"\x02U01012345000000\r", "damaged"),  # a clone, whose unit bits differ
    ],
)
def test_what_is_no_weight_is_a_fault_that_names_its_cause(protocol, text, words):
    assert words in outcome(protocol, text)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_parity_bit_that_is_read_as_data_does_no_harm(protocol):
    even = bytes(byte | byte.bit_count() % 2 << 7 for byte in line(protocol, -3.25))
    assert outcome(protocol, even) == -3.25


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_another_unit_is_a_fault_until_it_has_lasted_or_is_accepted(protocol):
    pounds, decoder = line(protocol, 10, unit="lb"), settled(protocol)
    fault = decoder.hear(3 * pounds, 1)[-1]
    assert (fault.kind, "from kg to lb" in fault) == (FaultKind.RESCALED, True)
    assert decoder.hear(pounds, PROOF_S) == [fault]
    assert decoder.hear(pounds, PROOF_S + 1)[0].kg == pytest.approx(4.5359237)
    assert "from lb to kg" in decoder.hear(3 * line(protocol, 5), 20)[-1]
    decoder.accept()
    assert decoder.hear(line(protocol, 5), 21)[0].kg == 5


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_second_range_costs_two_lines(protocol):
    *doubted, believed = settled(protocol).hear(3 * line(protocol, 6.25, decimals=2), 1)
    assert ([fault.kind for fault in doubted], believed.kg) == (2 * [FaultKind.GARBLED], 6.25)


def test_a_sartorius_in_motion_keeps_the_unit_that_it_last_named_while_its_point_stays():
    decoder = settled("sbi", unit="g")
    assert decoder.hear(line("sbi", 250, moving=True), 1)[0].kg == 0.25
    other_unit = 3 * line("sbi", 0.55, moving=True, decimals=4)
    for now_s in (2, 2000):
        assert decoder.hear(other_unit, now_s)[-1].kind is FaultKind.RESCALED
    assert outcome("sbi", line("sbi", 250, moving=True), unit="g") == 0.25
    assert outcome("sbi", line("sbi", 250), unit="g") == 250


def test_a_sartorius_in_motion_goes_from_range_to_range_but_not_from_unit_to_unit():
    decoder = settled("sbi", unit="g")

    def hear(grams, decimals, now_s):
        return decoder.hear(3 * line("sbi", grams, moving=True, decimals=decimals), now_s)[-1]

    steps = [(1190, 3), (1300, 2), (1201, 2), (1199, 3)]
    assert [hear(*step, now_s).kg for now_s, step in enumerate(steps)] == pytest.approx(
        [grams / 1000 for grams, _ in steps]
    )
    pennyweights = [771, 900, 1100, 1199]  # and a refill then brings the old number back
    assert {hear(number, 2, 5).kind for number in pennyweights} == {FaultKind.RESCALED}
    assert hear(1199, 3, 6).kg == pytest.approx(1.199)
    assert hear(1199, 2, 7 + PROOF_S).kind is FaultKind.RESCALED


def test_of_gross_net_and_tare_lines_in_turns_only_one_kind_is_taken():
    block = b"".join(b"     %s.000 kg    %s\r\n" % pair for pair in ((b"12", b"G"), (b"10", b"N")))
    outcomes = Decoder("ohaus").hear(20 * (block + b"      2.000 kg    T\r\n"), 0)
    assert [each.kg for each in outcomes if isinstance(each, Weighed)] == 18 * [12]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_noise_and_an_endless_line_are_named_in_bounded_memory_and_end(protocol):
    decoder, noise = settled(protocol), random.Random(1).randbytes(3000)
    named = ["check baud" in fault for fault in decoder.hear(noise, 1)]
    assert sum(named) > 0.8 * len(named)
    decoder.pause()
    tracemalloc.start()
    faults = {fault for _ in range(30) for fault in decoder.hear(b"1234567890" * 100, 2)}
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert ({"endless line" in fault for fault in faults}, held < 5000) == ({True}, True)
    assert decoder.hear(3 * line(protocol, 5), 3)[-1].kg == 5


def test_a_line_that_stops_halfway_is_not_joined_to_the_end_of_another():
    decoder, first, second = settled("and"), line("and", 10), line("and", 9.999)
    assert decoder.hear(first[:8], 1) == []
    assert "half a line" in decoder.pause()
    assert isinstance(decoder.hear(second[8:], 5)[0], Fault)


def damaged(rng, whole, protocol):
    start, end = sorted(rng.sample(range(len(whole) + 1), 2))
    foreign = line(rng.choice([name for name in MODELS if name != protocol]), 777)
    return rng.choice(
        [
            whole[:start] + whole[end:],
            whole[:start] + whole[start + 1 :],
            whole[end:],
            whole[:start] + b"\r\n",
            whole[:start] + whole,
            whole[:start] + b"\r\n" + whole[start:],
            whole[:end] + whole[start:],
            whole[:start] + foreign + whole[start:],
            whole[:start] + rng.randbytes(rng.randrange(1, 9)) + whole[start:],
            foreign,
            b"MODEL 6202 VERSION 1.20\r\n",
        ]
    )


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("seed", range(3))
def test_no_wrong_weight_comes_of_cut_and_mixed_lines(protocol, seed):
    """No protocol without a checksum can notice two damages that cancel, so none touch here."""
    rng = random.Random(seed)
    unit, decimals = rng.choice([("g", 1), ("kg", 3), ("kg", 2)])
    decoder, believed, now_s = settled(protocol, unit=unit, decimals=decimals), 0, 0.0
    for _ in range(600):
        number = round(rng.uniform(-1, 1) * 10 ** rng.randrange(6 - decimals), decimals)
        whole = line(protocol, number, unit=unit, decimals=decimals, moving=rng.random() < 0.8)
        data, outcomes = damaged(rng, whole, protocol) + rng.choice([1, 2]) * whole, []
        while data:
            size, now_s = rng.randrange(1, 30), now_s + 0.1
            outcomes, data = outcomes + decoder.hear(data[:size], now_s), data[size:]
        kgs = [each.kg for each in outcomes if isinstance(each, Weighed)]
        assert kgs == pytest.approx(len(kgs) * [number / (1000 if unit == "g" else 1)])
        believed += bool(kgs)
    assert believed > 450
