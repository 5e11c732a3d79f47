import time
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.moments import local_time, parse_moment


@pytest.fixture(autouse=True, scope="module")
def _helsinki():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Europe/Helsinki")  # summer time began on 2026-03-29
        time.tzset()
        yield
    time.tzset()


def at(text):
    return datetime.fromisoformat(f"2026-{text}").timestamp()


@pytest.mark.parametrize(
    ("typed", "stored", "start", "meant"),
    [
        ("9:30", None, None, "03-29 09:30"),
        ("14:30", None, None, "03-28 14:30"),  # today's has not come yet
        ("14:30", ("03-10 08:00", "03-10 17:00"), None, "03-10 14:30"),  # an old copy
        ("18:00", ("03-10 08:00", "03-10 17:00"), None, "03-10 18:00"),
        (" Yesterday", None, None, "03-28 00:00"),
        ("yesterday 14:30:05", None, None, "03-28 14:30:05"),
        ("2026-03-01 12:00Z", None, None, "03-01 14:00"),
        ("15:00", None, "03-27 14:00", "03-27 15:00"),
        ("06:00", None, "03-28 22:00", "03-29 06:00"),  # a night's range
        ("08:00", None, "03-29 09:00", "03-29 08:00"),  # swapped, which the caller refuses
    ],
)
def test_times_as_people_type_them(typed, stored, start, meant):
    after = [at(start)] if start else []
    span = stored and tuple(map(at, stored))
    assert local_time(parse_moment(typed, at("03-29 10:00"), span, *after)) == local_time(at(meant))


@pytest.mark.parametrize("typed", ["", "24:00", "14.30", "yesterday noon", "2026-02-30"])
def test_what_is_no_time_gets_examples(typed):
    with pytest.raises(ValueError, match="is no time; give one such as 14:30"):
        parse_moment(typed, at("03-29 10:00"))


@given(st.text("0123456789:- TZ+", max_size=20) | st.text(max_size=8))
def test_any_text_gives_a_time_or_a_value_error(typed):
    with suppress(ValueError):
        assert abs(parse_moment(typed, 1.8e9)) < 1e12


def test_a_typed_time_is_shown_as_typed_though_it_was_stored_a_little_early():
    unix_s = parse_moment("2026-03-01 14:30", 0)
    assert {local_time(unix_s + s) for s in (-0.001, 0, 0.9)} == {"2026-03-01 14:30:00"}
