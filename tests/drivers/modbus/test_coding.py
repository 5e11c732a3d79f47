"""Words, frames and profiles, against the figures in the makers' manuals."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.modbus import frames, words
from drivers.modbus.frames import Frame, FrameError, RefusedError, Request
from drivers.modbus.profiles import PROFILES, Flag, Profile
from drivers.modbus.responder import RtuResponder, SharedLineResponder, respond
from drivers.simulated.scale import SimulatedScale
from tests.support import own_address


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("ABCD", [0x42F6, 0xE979]),
        ("CDAB", [0xE979, 0x42F6]),
        ("BADC", [0xF642, 0x79E9]),
        ("DCBA", [0x79E9, 0xF642]),
    ],
)
def test_the_four_word_orders(order, expected):
    assert words.encode(123.456, "float32", order) == expected
    assert words.decode(expected, "float32", order) == pytest.approx(123.456)
    assert words.encode(-2, "int16", order) == [0xFFFE]


def test_a_laumas_exchange_byte_for_byte():
    profile = PROFILES["laumas"]
    (span,) = profile.spans
    request = Request(profile.function, span.start, len(span))
    assert Frame(1, 0, request.body()).to_bytes(rtu=True).hex() == "010300060008a40d"

    reply = bytes.fromhex("01 03 10 0800 0001 E240 0001 E240 0000 0000 000F 4C27")
    frame, _ = frames.split_rtu(reply, (1,), requests=False)
    registers = dict(zip(span, frames.parse_reply(request, frame.body), strict=True))
    assert profile.decode(registers) == (123456, "")


def read(model, kg, fault=""):
    scale, profile = SimulatedScale(model, lambda: kg), PROFILES[model]
    scale.fault = fault
    (span,) = profile.spans
    return profile.decode(
        dict(zip(span, scale(Request(profile.function, span.start, len(span))), strict=True))
    )


@pytest.mark.parametrize("model", PROFILES)
@pytest.mark.parametrize("kg", [0, 70.123, -1.5])
def test_a_scale_in_motion_gives_its_signed_weight(model, kg):
    assert read(model, kg) == (pytest.approx(kg if model == "flintec-dad141" else kg * 1000), "")


@pytest.mark.parametrize("model", PROFILES)
@pytest.mark.parametrize("fault", ["overload", "cell-error"])
def test_a_fault_takes_the_place_of_the_weight(model, fault):
    value, words_for_it = read(model, 5, fault)
    assert value is None
    assert words_for_it


def test_a_sign_bit_is_right_for_twos_complement_too():
    registers = dict.fromkeys(range(6, 14), 0) | {6: 0x80, 7: 0xFFFF, 8: 0xC1EF}
    assert PROFILES["laumas"].decode(registers) == (-15889, "")


def test_a_custom_profile_with_a_distant_status_that_is_clear_on_a_fault():
    ready = Flag(address=8, mask=4, when="clear", meaning="not ready")
    profile = Profile(address=80, type="int32", word_order="CDAB", factor=0.5, faults=(ready,))
    assert profile.spans == [range(8, 9), range(80, 82)]
    assert profile.decode({8: 4, 80: 10, 81: 0}) == (5, "")
    assert profile.decode({8: 3, 80: 10, 81: 0}) == (None, "not ready")


@pytest.mark.parametrize("raw", [(0x7FC0, 0), (0x7F80, 0), (0xE979, 0x42F6), (0, 0x4148)])
def test_a_float_that_is_no_weight_is_a_fault(raw):
    assert Profile(address=0, type="float32").decode(dict(enumerate(raw)))[0] is None


@pytest.mark.parametrize(
    ("kind", "order", "sent", "value"),
    [
        ("float64", "ABCD", "4045 2CCC CCCC CCCD", 42.35),
        ("float64", "CDAB", "CCCD CCCC 2CCC 4045", 42.35),
        ("float64", "DCBA", "CDCC CCCC CC2C 4540", 42.35),
        ("int64", "ABCD", "FFFF FFFE 0000 0000", -(2**33)),
        ("uint64", "BADC", "0000 0100 0000 0200", 2**32 + 2),
        ("bcd16", "ABCD", "1234", 1234),
        ("bcd32", "CDAB", "5678 0034", 345678),
    ],
)
def test_wide_and_decimal_types(kind, order, sent, value):
    sent = [int(word, 16) for word in sent.split()]
    profile = Profile(address=0, type=kind, word_order=order)
    assert profile.decode(dict(enumerate(sent))) == (value, "")
    assert (words.encode(value, kind, order), profile.spans) == (sent, [range(len(sent))])


@pytest.mark.parametrize(
    ("kind", "sent", "missing"),
    [
        ("int16", "7FFF", True),
        ("int16", "8000", True),
        ("int16", "FFFF", False),
        ("int16", "7FFE", False),
        ("uint16", "FFFF", True),
        ("uint16", "8000", False),
        ("uint16", "0000", False),
        ("int32", "7FFF FFFF", True),
        ("int32", "8000 0000", True),
        ("int32", "0000 FFFF", False),
        ("uint32", "FFFF FFFF", True),
        ("int64", "8000 0000 0000 0000", True),
        ("bcd16", "9999", True),
        ("bcd16", "12A4", True),
        ("float32", "7F7F FFFF", True),
        ("float32", "0000 0001", False),
    ],
)
def test_the_end_of_a_type_is_no_reading(kind, sent, missing):
    registers = {at: int(word, 16) for at, word in enumerate(sent.split())}
    value, fault = Profile(address=0, type=kind, factor=1e-9).decode(registers)
    assert (value is None, bool(fault)) == (missing, missing)


def test_other_numbers_can_mean_no_value_and_the_end_of_a_type_can_be_one():
    def value(number, kind="int16", **keys):
        sent = dict(enumerate(words.encode(number, kind)))
        return Profile(address=0, type=kind, factor=0.5, **keys).decode(sent)[0]

    assert value(32767, extremes_missing=False) == 16383.5
    assert [value(n, missing=(-9999,)) for n in (-9999, 32767, -9998)] == [None, None, -4999]
    assert value(-999.9, "float32", missing=(-999.9,)) is None
    assert [value(n, plausible=(0, 100)) for n in (-1, 0, 200, 201)] == [None, 0, 100, None]


def test_a_reply_with_too_few_registers_is_not_taken():
    with pytest.raises(FrameError, match="1 registers in place of 2"):
        frames.parse_reply(Request(3, 0, 2), bytes.fromhex("03020001"))


@given(st.binary(max_size=300), st.binary(max_size=3), st.integers(1, 9))
def test_an_rtu_request_is_found_in_any_noise_however_it_is_cut(before, after, size):
    before = before.replace(b"\x07", b"\x08")  # other units' traffic
    line = before + Frame(7, 0, Request(3, 42, 1).body()).to_bytes(rtu=True) + after
    responder = RtuResponder((7,), lambda _, request: own_address(request))
    sent = b"".join(responder.hear(line[at : at + size]) for at in range(0, len(line), size))
    assert sent == Frame(7, 0, bytes.fromhex("0302002a")).to_bytes(rtu=True)


@given(st.binary(max_size=600), st.booleans())
def test_any_bytes_split_into_a_checked_frame_or_a_bounded_rest(data, requests):
    frame, rest = frames.split_rtu(data, range(256), requests=requests)
    assert frame.to_bytes(rtu=True) in data if frame else len(rest) <= 256
    with contextlib.suppress(FrameError):
        frame, rest = frames.split_tcp(data)
        assert (frame.to_bytes(rtu=False) if frame else b"") + rest == data


@given(st.sampled_from([0, 1, 3, 4, 6, 8, 16, 43, 0x83]), st.binary(max_size=12))
def test_any_request_gets_its_registers_or_a_refusal(function, data):
    body = bytes([function]) + data
    reply, _ = frames.split_tcp(respond(Frame(1, 9, body), lambda _, r: own_address(r), rtu=False))
    assert (reply.transaction_id, reply.body[0] & 0x7F) == (9, function & 0x7F)
    if not reply.body[0] & 0x80:
        assert function in (1, 6, 16) or len(reply.body) == 2 + 2 * int.from_bytes(data[2:4])


@given(st.sampled_from([3, 4, 0x83, 16]), st.binary(max_size=8))
def test_any_reply_gives_the_registers_asked_for_or_an_error(function, data):
    with contextlib.suppress(FrameError, RefusedError):
        assert len(frames.parse_reply(Request(3, 0, 2), bytes([function]) + data)) == 2
        assert function == 3


def test_a_server_does_not_answer_the_echo_of_its_own_reply():
    responder = RtuResponder((1,), lambda _, request: own_address(request))
    request = Frame(1, 0, Request(3, 5, 4).body()).to_bytes(rtu=True)
    reply = responder.hear(request)
    assert responder.hear(reply) == b""
    assert responder.hear(request) == reply


def rtu(unit_id, body):
    return Frame(unit_id, 0, bytes.fromhex(body) if isinstance(body, str) else body).to_bytes(True)


ASK, ANSWER = rtu(7, "03 002a 0001"), rtu(7, "03 02 002a")
WRITE_ONE = rtu(7, "06 0001 0002")


@pytest.mark.parametrize(
    ("pieces", "reply"),
    [
        pytest.param([ASK[:3], ASK[3:]], ANSWER, id="cut by the adapter"),
        pytest.param([rtu(2, "03 0000 0001") + ASK], ANSWER, id="joined by the adapter"),
        pytest.param([b"\0" + ASK + b"\0"], ANSWER, id="between stray bytes"),
        pytest.param([bytes.fromhex("07 10 0000 0040 80"), ASK], ANSWER, id="after half a write"),
        pytest.param([ASK, ANSWER, ASK], 2 * ANSWER, id="with an echo"),
        pytest.param([ASK[:3], None, ASK[3:]], b"", id="cut by a long silence"),
        pytest.param([rtu(2, b"\x03\x08" + ASK)], b"", id="inside another unit's reply"),
        pytest.param([rtu(7, "41 0102")], rtu(7, "c1 01"), id="unknown function"),
        pytest.param([b"\xff", rtu(7, "64")], rtu(7, "e4 01"), id="unknown, after noise"),
        pytest.param([WRITE_ONE, WRITE_ONE], WRITE_ONE, id="function 6 with an echo"),
        pytest.param([WRITE_ONE, None, WRITE_ONE], 2 * WRITE_ONE, id="function 6 twice"),
        pytest.param([rtu(7, "05 0001 ff00")], rtu(7, "85 01"), id="function 5"),
        pytest.param([rtu(7, "03 0001")], rtu(7, "83 03"), id="too short"),
        pytest.param([rtu(2, "41 0102"), rtu(0, "41")], b"", id="for others"),
        pytest.param([ASK[:-1] + b"!"], b"", id="wrong check sum"),
    ],
)
def test_on_a_shared_line_silences_part_the_frames(pieces, reply):
    responder = SharedLineResponder(7, lambda _, request: own_address(request))
    sent = [responder.hear(piece) if piece else responder.forget() or b"" for piece in pieces]
    assert b"".join(sent) == reply
