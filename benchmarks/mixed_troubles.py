"""Random rigs under random mixes of troubles: how often is a promise of `auto` broken?

python -m benchmarks.mixed_troubles [--seeds N] [--first SEED]
"""

import argparse
import math
from dataclasses import replace
from random import Random

import numpy as np

from benchmarks.hopper_scenarios import DRIVEN, ROUGHNESS, Scenario, rough, run
from benchmarks.mass_flow_accuracy import header, row
from detectors.massflow.methods import create_estimator
from drivers.simulated.hopper import Hopper

SECONDS, FIRST_TROUBLE_S = 1500, 240
SETTLING_S = 45  # after an upset, before the scale can be believed again
NOISE_SD = 5.0
WRONG_SHARE, GRACE_S = 0.3, 60
CALM_S, BACK_S = 180, 90  # after so long undisturbed, a good flow is due at least this often


def draw(seed):
    """A scenario, whether its speed is known, and both in words."""
    rng = Random(f"mixed troubles {seed}")
    size, rate_hz = rng.choice((0.0125, 1, 1, 2500)), rng.choice((0.2, 1, 1, 1, 4))
    settings = replace(DRIVEN, resolution_kg=rng.choice((0.001, 0.001, 0.01))).scaled(size)
    with_speed = rng.random() < 0.5

    def roughness():
        names = rng.sample(sorted(ROUGHNESS), rng.choice((0, 1, 1, 2)))
        return f"scale: {' and '.join(names) or 'calm'}", rough(*names)

    def doing(method, *ranges):
        numbers = [round(rng.uniform(*limits), 2) * unit for *limits, unit in ranges]
        words = " ".join([method.__name__, *(f"{number:g}" for number in numbers)])
        return words, lambda hopper: method(hopper, *numbers)

    some_s = (30, 200, 1)
    troubles = [
        roughness,
        lambda: doing(Hopper.refill, (1, 4, size), (3, 60, 1)),
        lambda: doing(Hopper.lean, (0.3, 5, size), (3, 40, 1)),
        lambda: doing(Hopper.handle, (0.5, 3, size), some_s),
        lambda: doing(Hopper.tare),
        lambda: doing(Hopper.freeze, some_s),
        lambda: doing(Hopper.read_zero, some_s),
        lambda: doing(Hopper.set_load, (0.5, 1.6, 1)),
        lambda: doing(Hopper.set_load, rng.choice([(0, 0, 1), (1, 1, 1)])),
        lambda: doing(Hopper.block, some_s),
        lambda: doing(Hopper.change_fuel, (0.75, 1.25, 1)),
    ]
    if with_speed:
        faults = Hopper.stick_speed, Hopper.lose_speed, Hopper.zero_speed
        troubles.append(lambda: doing(rng.choice(faults), some_s))
    times_s = sorted(rng.sample(range(FIRST_TROUBLE_S, SECONDS - 200), 6))
    script = [(0, *roughness()), *((at_s, *rng.choice(troubles)()) for at_s in times_s)]
    words = f"{settings.start_kg:g} kg in steps of {settings.resolution_kg:g}, {rate_hz:g} Hz"
    words += ", with speed" * with_speed + "".join(f"; {t} s {what}" for t, what, _ in script)
    actions = tuple((at_s, action) for at_s, _, action in script)
    return Scenario(settings, SECONDS, rate_hz, actions), with_speed, words


def trial(seed):
    """The truth, what `auto` made of it, and the scenario in words."""
    scenario, with_speed, words = draw(seed)
    truth = scenario.record(seed)
    speeds = truth["speed_reading"] if with_speed else None
    return truth, run(create_estimator("auto"), truth["time_s"], truth["reading_kg"], speeds), words


def upsets(truth):
    """The readings at which the scale cannot weigh the fuel."""
    touched = truth["refilling"] + truth["touched"] + truth["frozen"] > 0
    return touched | (np.diff(truth["zero_kg"], prepend=0) != 0)


def since_s(times_s, marks):
    return times_s - np.maximum.accumulate(np.where(marks, times_s, -math.inf))


def most_lost_kg(truth):
    """At each reading, the most that a careful observer could believe the hopper to have lost.

    That is what it did lose, and the scale's noise at both ends of each stretch that it was seen.
    While it was not, it may have gone on at its highest flow so far.
    """
    times_s, error_kg = truth["time_s"], truth["reading_kg"] - truth["mass_kg"]
    upset = upsets(truth)
    unseen = since_s(times_s, upset) <= SETTLING_S
    highest_kg_s = np.maximum.accumulate(truth["flow_kg_h"]) / 3600
    possible_kg = highest_kg_s * np.diff(times_s, prepend=0)
    lost_kg = np.diff(truth["total_kg"], prepend=0)
    noise_kg = np.std((error_kg + truth["zero_kg"])[~upset & (truth["peak"] == 0)])
    stretches = 1 + np.cumsum(np.diff(unseen, prepend=False)) // 2
    unseen_kg = np.cumsum(unseen * (possible_kg - lost_kg))
    return (
        truth["total_kg"] + np.maximum.accumulate(unseen_kg) + NOISE_SD * noise_kg * stretches**0.5
    )


def invented_s(truth, estimates):
    """The most that the total ever lay above that, in seconds of the first flow."""
    return (estimates["total_kg"] - most_lost_kg(truth)).max() / truth["flow_kg_h"][0] * 3600


def wrong_and_good(truth, estimates):
    """Good rows that are far from every true flow of the last minute, beyond their deviation."""
    times_s, flows = truth["time_s"], truth["flow_kg_h"]
    lately = [flows[times_s.searchsorted(t - GRACE_S) : i + 1] for i, t in enumerate(times_s)]
    low, high = np.array([(window.min(), window.max()) for window in lately]).T
    off = np.maximum(estimates["flow_kg_h"] - high, low - estimates["flow_kg_h"])
    return estimates.good & (off > WRONG_SHARE * flows[0]) & (off > 3 * estimates["flow_sd_kg_h"])


def waited_s(truth, estimates):
    """The longest time without a good flow, while fuel has flowed undisturbed for minutes."""
    times_s = truth["time_s"]
    due = (
        since_s(times_s, upsets(truth) | (truth["flow_kg_h"] <= 0) | (times_s <= times_s[0]))
        > CALM_S
    )
    return since_s(times_s, estimates.good | ~due).max()


def measure(seed):
    truth, estimates, words = trial(seed)
    assert (np.diff(estimates["total_kg"]) >= 0).all(), words
    return {
        "wrong": wrong_and_good(truth, estimates).mean(),
        "good": estimates.good.mean(),
        "waited_s": waited_s(truth, estimates),
        "invented_s": invented_s(truth, estimates),
        "missed": 1 - estimates["total_kg"][-1] / truth["total_kg"][-1],
        "words": words,
    }


def rates(results):
    """Shares of the time, and of the runs."""
    column = {key: np.array([each[key] for each in results]) for key in results[0]}
    return {
        "of the time good": column["good"].mean(),
        "of the time wrong and good": column["wrong"].mean(),
        f"of the runs without a good flow for {BACK_S} s": np.mean(column["waited_s"] > BACK_S),
        "of the runs with a total that was ever too high": np.mean(column["invented_s"] > 0),
        "of the runs with a last total a fifth too low": np.mean(column["missed"] > 0.2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=450)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    header("Seed", "Wrong and good, s", "Waited, s", "Fuel invented, s of flow", "Scenario")
    results = []
    for seed in range(given.first, given.first + given.seeds):
        results.append(each := measure(seed))
        figures = SECONDS * each["wrong"], each["waited_s"], max(each["invented_s"], 0)
        if figures[0] or figures[1] > BACK_S or figures[2]:
            row(str(seed), *(f"{figure:.0f}" for figure in figures), each["words"])
    print(*(f"\n{share:.2%} {words}" for words, share in rates(results).items()), sep="")


if __name__ == "__main__":
    main()
