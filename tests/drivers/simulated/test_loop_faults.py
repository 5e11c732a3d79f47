"""The control law and `auto` together, on a simulated hopper to which things happen."""

import pytest

from benchmarks.closed_loop import worst_minutes


@pytest.mark.parametrize(
    ("way", "fault"),
    [
        ("Scale alone", "Refill of 2 kg in 240 s"),
        ("Scale alone", "Scale frozen for 120 s, step"),
        ("With speed", "Refill of 2 kg in 240 s"),
        ("With speed", "Agent down for 30 s, step"),
        ("With speed", "Speed lost for 300 s, step"),
        ("With speed", "Speed reads 0 for 300 s"),
    ],
)
def test_a_fault_does_not_reach_the_fuel(way, fault):
    least_percent, most_percent = worst_minutes(way, fault, [1])
    assert -10 < least_percent <= most_percent < 10


@pytest.mark.parametrize("fault", ["Blockage for 180 s", "Bridging to 40 % for 180 s"])
def test_no_flood_follows_when_an_arch_breaks(fault):
    least_percent, most_percent = worst_minutes("With speed", fault, [1])
    assert least_percent < -50
    assert most_percent < 10
