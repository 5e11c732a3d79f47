"""What an engineer would do by hand: the slope of a straight line through the latest readings.

It has help that no estimator has. It is told which readings to leave out, and its window is the
one that proved best afterwards.
"""

import numpy as np

WINDOWS_S = (15, 30, 60, 120, 240, 480)


def plain_flows_kg_h(truth, with_speed=False):
    """One series for each window. With a speed, the line is against the screw's travel."""
    times_s = truth["time_s"]
    speeds = _carried_on(truth["speed_reading"]) if with_speed else np.ones_like(times_s)
    travel = np.cumsum(speeds * np.diff(times_s, prepend=times_s[0]))
    unusable = truth["refilling"] + truth["peak"] + truth["touched"] + truth["frozen"] > 0
    refills = np.cumsum(truth["refilling"])
    stretches = [np.flatnonzero((refills == count) & ~unusable) for count in np.unique(refills)]
    for window_s in WINDOWS_S:
        points, slopes = round(window_s / np.median(np.diff(times_s))), np.full(len(speeds), np.nan)
        for rows in stretches:
            if len(rows) > points / 2:
                slopes[rows] = _slopes(travel[rows], truth["reading_kg"][rows], points)
        yield -3600 * _carried_on(slopes) * speeds


def _slopes(x, y, points):
    """NaN until the window is half full, and while the screw stands."""
    x, y = x - x[0], y - y[0]
    count, sum_x, sum_y, sum_xx, sum_xy = (
        np.convolve(values, np.ones(points))[: len(x)]
        for values in (np.ones_like(x), x, y, x * x, x * y)
    )
    spread = count * sum_xx - sum_x**2
    known = (count > points / 2) & (spread > 1e-9 * count * sum_xx)
    return (count * sum_xy - sum_x * sum_y) / np.where(known, spread, np.nan)


def _carried_on(values):
    """Each NaN takes the last value before it, or 0."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.nan_to_num(values[latest])
