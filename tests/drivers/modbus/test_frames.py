"""Messages against the bytes of the Modbus specification, and damaged ones."""

import random
from contextlib import suppress

import pytest

from drivers.modbus import frames
from drivers.modbus.frames import Frame, FrameError, RefusedError, Request

# Each request, its bytes, what is read, and the reply's bytes.
MESSAGES = [
    (Request(2, 196, 10), "02 00c4 000a", [0, 0, 1, 1, 0, 1, 0, 1, 1, 0], "02 02 ac01"),
    (Request(3, 107, 2), "03 006b 0002", [555, 100], "03 04 022b 0064"),
    (Request(6, 1, 1, [3]), "06 0001 0003", [3], "06 0001 0003"),
    (Request(16, 1, 2, [10, 258]), "10 0001 0002 04 000a 0102", [], "10 0001 0002"),
    (Request(23, 3, 1, [255], 14), "17 0003 0001 000e 0001 02 00ff", [254], "17 02 00fe"),
]


@pytest.mark.parametrize(("asked", "body", "words", "reply"), MESSAGES)
def test_each_function_is_coded_both_ways(asked, body, words, reply):
    body, reply = bytes.fromhex(body), bytes.fromhex(reply)
    assert (asked.body(), frames.parse_request(body), asked.reply(words)) == (body, asked, reply)
    assert frames.parse_reply(asked, reply) == frames.parse_reply(asked, reply + b"\0") == words


@pytest.mark.parametrize(("asked", "body", "words", "reply"), MESSAGES)
def test_a_damaged_message_raises_only_our_own_errors(asked, body, words, reply):
    chance = random.Random(0)

    def damaged(text):
        data = bytearray.fromhex(text)
        data[chance.randrange(len(data))] = chance.choice([0, 1, 8, 43, chance.randrange(256)])
        return bytes(data[: chance.randint(1, 2 * len(data))])

    for _ in range(500):
        sent = damaged(body)
        with suppress(RefusedError):
            assert frames.parse_request(sent).body() == sent
        with suppress(RefusedError, FrameError):
            assert len(frames.parse_reply(asked, damaged(reply))) == len(words)
        for requests in (True, False):
            line = Frame(1, 0, sent).to_bytes(rtu=True)
            assert frames.split_rtu(line, (1,), requests=requests)[0] in (None, (1, 0, sent))
