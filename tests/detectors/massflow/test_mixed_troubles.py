"""The promises of `auto` on random mixes of troubles, as rates over consecutive seeds."""

from benchmarks.mixed_troubles import draw, invented_s, measure, rates


def test_the_promises_are_seldom_broken():
    """The limits leave room for chance around the rates of 450 seeds, which the manual gives."""
    good, wrong, waiting, too_high, too_low = rates([measure(seed) for seed in range(50)]).values()
    assert good > 0.58
    assert wrong < 0.013
    assert waiting < 0.4
    assert too_high <= 0.06
    assert too_low <= 0.08


def test_the_bound_admits_the_truth_and_catches_a_total_a_fifth_too_high():
    truths = [draw(seed)[0].record(seed) for seed in range(8)]
    assert all(invented_s(truth, truth) <= 0 for truth in truths)
    assert sum(invented_s(truth, {"total_kg": 1.2 * truth["total_kg"]}) > 0 for truth in truths) > 5
