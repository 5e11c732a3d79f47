"""Words, frames and profiles, against the figures in the makers' manuals."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.modbus import frames, words
from drivers.modbus.frames import Frame, FrameError, RefusedError, Request
from drivers.modbus.profiles import PROFILES, Flag, Profile
from drivers.modbus.responder import RtuResponder, respond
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


@pytest.mark.parametrize("raw", [(0x7FC0, 0), (0x7F80, 0), (0xE979, 0x42F6)])
def test_a_float_that_is_no_weight_is_a_fault(raw):
    assert Profile(address=0, type="float32").decode(dict(enumerate(raw)))[0] is None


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
        assert function == 16 or len(reply.body) == 2 + 2 * int.from_bytes(data[2:4])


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
