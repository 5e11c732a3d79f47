"""Maslov's (2012) second experiment: the mixer changes speed, and detectors watch the residual.

The residual is the simulated scale's reading less the true mass, at 1 Hz. In our hopper a faster
mixer shakes no harder, so only the rhythm changes. In the second case it also shakes twice as hard.
"""

import numpy as np

from benchmarks.change_trials import heading, latencies_in_words, latency_s, row
from detectors.change.methods import signal_detector
from drivers.simulated.hopper import Hopper, HopperSettings, record

CHANGE_S, AFTER_S = 7200, 1200
SEEDS = range(10)
DETECTORS = [
    ("auto", {}),
    ("quantile-index", {"cumulative": True}),
    ("shewhart", {}),
    ("shewhart", {"statistic": "cumulative-mean"}),
    ("density-ratio", {}),
    ("martingale", {}),
    ("adwin", {}),
]


def residual_kg(seed, speed, shake):
    def run(settings, script):
        truth = record(Hopper(settings, seed), CHANGE_S + AFTER_S, script=script)
        return truth["reading_kg"] - truth["mass_kg"]

    # The same seed gives the same jams and noise, so the two runs join up.
    before = run(HopperSettings(), ())
    harder = HopperSettings(mixer_kg=shake * HopperSettings().mixer_kg)
    after = run(harder, [(CHANGE_S, lambda hopper: hopper.set_mixer(speed))])
    return np.concatenate([before[:CHANGE_S], after[CHANGE_S:]])


def main():
    forms = ((2, 1), (2, 2), (1, 1))
    cases = [[residual_kg(seed, speed, shake) for seed in SEEDS] for speed, shake in forms]
    times_s = np.arange(CHANGE_S + AFTER_S, dtype=float)
    columns = ("Twice as fast", "And twice as hard", "No change")
    heading("Seconds to the next alarm: medians of 10 runs", "Detector", *columns)
    for name, settings in DETECTORS:
        cells = []
        for runs in cases:
            found = (signal_detector(name, **settings).extend(times_s, run) for run in runs)
            cells.append(latencies_in_words([latency_s(each, CHANGE_S) for each in found]))
        row(f"`{name}`" + "".join(f", {key} = {value}" for key, value in settings.items()), *cells)


if __name__ == "__main__":
    main()
