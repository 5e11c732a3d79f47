"""Maslov's (2012) Table 1: the Quantile Index's false alarms against the window's width.

Three blocks of 1,000 uniform samples, each 0.15 above the last. The paper gives no threshold, so
we run its bare rule (any tripling of the index) and then our defaults.
"""

import numpy as np

from benchmarks.change_trials import heading, row
from detectors.change.quantile_index import QuantileIndex

PUBLISHED = {50: 19, 70: 10, 90: 8, 120: 6, 150: 5, 190: 3, 250: 1}
FORMS = ({"min_index": 1, "min_distance": 0}, {})
SEEDS = range(100)


def false_and_found(window, settings):
    false = found = 0
    for seed in SEEDS:
        values = np.random.default_rng(seed).uniform(size=3000) + np.repeat([0, 0.15, 0.3], 1000)
        detector = QuantileIndex(window=window, cumulative=True, **settings)
        times = [change.detected_s for change in detector.extend(np.arange(3000.0), values)]
        hits = sum(any(at <= time < at + window for time in times) for at in (1000, 2000))
        found, false = found + hits, false + len(times) - hits
    return f"{false / len(SEEDS):.1f}", f"{50 * found / len(SEEDS):.0f} %"


def main():
    columns = ("Published false", "Bare rule: false", "found", "Defaults: false", "found")
    heading("False alarms a run, and changes found within one window", "Window", *columns)
    for window, published in PUBLISHED.items():
        row(window, published, *(cell for form in FORMS for cell in false_and_found(window, form)))


if __name__ == "__main__":
    main()
