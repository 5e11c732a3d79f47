"""The plain balance, and the ledger."""

import numpy as np
import pytest

from detectors.massflow.auto.balance import Balance
from detectors.massflow.ledger import Ledger


def balance_of(kgs):
    balance = Balance()
    for second, kg in enumerate(np.asarray(kgs).tolist()):
        balance.add(second, kg)
    return balance


def falling(seed, noise_kg=0.004):
    return 8 - 0.002 * np.arange(600) + np.random.default_rng(seed).normal(0, noise_kg, 600)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.parametrize("noise_kg", [0, 0.004, 0.04])
def test_an_even_fall_gives_the_flow_whatever_the_size_and_noise(noise_kg, size):
    for seed in range(5):
        window = balance_of(size * falling(seed, noise_kg)).even_window(least_s=30)
        assert window.falls
        assert window.flow_kg_s / size == pytest.approx(
            0.002, abs=max(3 * window.sd_kg_s / size, 1e-9)
        )


@pytest.mark.parametrize(
    "force_kg",
    [[0, 0, 3, 3], [0, 0, -3, -3], [0, 1, 2, 3], [0, 2, -2, 1]],
    ids=["bucket", "tare", "pour", "hands"],
)
def test_what_people_do_is_never_even(force_kg):
    for seed in range(5):
        kgs = falling(seed) + np.interp(np.arange(600), [575, 585, 586, 600], force_kg)
        assert balance_of(kgs).even_window(least_s=30, slight_kg_s=0.0005) is None


def test_a_stop_refutes_the_flow_before_it_and_nothing_refutes_the_true_one():
    for seed in range(5):
        kgs = falling(seed)
        assert not balance_of(kgs).refutes(0.002, False, 0, 0, 0)
        kgs[565:] += 0.002 * np.arange(35)
        assert balance_of(kgs).refutes(0.002, False, 0, 0, 0)


def after_outage(lost_kg, seconds=300, flow_kg_s=0.001, *, touched=False):
    """What an interruption adds, with 3 g/s before it."""
    ledger = Ledger()
    ledger.weigh(0, 50, 0.003)
    ledger.interrupt(touched=touched)
    ledger.weigh(seconds, 50 - lost_kg, flow_kg_s)
    return round(ledger.kg, 6), [finding.kind for finding in ledger.findings]


def test_an_outage_counts_the_mass_lost_or_else_the_mean_of_the_two_flows():
    assert after_outage(0.2) == (0.2, [])
    assert after_outage(-4) == (0.6, ["unseen_refill"])
    assert after_outage(9) == (0.6, ["uncounted"])
    assert after_outage(0.2, touched=True) == (0.6, [])


def test_a_long_outage_counts_only_a_loss_that_fits_the_flow():
    assert after_outage(10, 3600) == (10, ["bridged"])
    assert after_outage(40, 3600) == (0, ["uncounted"])
    assert after_outage(-4, 3600) == (0, ["unseen_refill"])


def test_what_a_hold_has_counted_too_much_is_taken_back_and_the_total_never_falls():
    ledger, totals = Ledger(), []
    ledger.weigh(0, 50, 0.002)
    ledger.interrupt(touched=True)
    ledger.hold(100, 0.002)
    ledger.resume(100, 55, change_kg_s=-0.002)  # the feeder had stopped meanwhile
    for second in range(101, 400):
        ledger.weigh(second, 55 - 0.002 * max(second - 200, 0), 0.002 * (second > 200))
        totals.append(ledger.kg)
    assert totals == sorted(totals)
    assert (totals[0], totals[-1]) == pytest.approx((0.2, 0.1 + 0.398))
