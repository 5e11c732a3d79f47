"""Simulated processes for judging the self-organizing maps, one row a second.

Each takes a seeded generator and a number of rows, and gives named columns. All have an `oxygen`
column, which is the one that the benchmark makes faulty.
"""

import numpy as np
from scipy.signal import lfilter

DAY_S = 86_400


def wander(random, rows, time_constant_s):
    """Stationary, with deviation 1."""
    keep = np.exp(-1 / time_constant_s)
    kicks = random.normal(0, np.sqrt(1 - keep**2), rows)
    return lfilter([1], [1, -keep], kicks, zi=[keep * random.normal()])[0]


def boiler(random, load):
    """Five meters that follow one load, which is about 1."""
    noise = random.normal(size=(5, len(load)))
    return {
        "fuel": 20 * load + 0.1 * noise[0],
        "air": 150 * load + 1.0 * noise[1],
        "oxygen": 3 + 3 / load**2 + 0.05 * noise[2],
        "bed_dp": 4000 * load**1.5 + 40 * noise[3],
        "bed_sd": 120 * (1 + 0.1 * noise[4]),
    }


def steady(random, rows):
    """A constant load, heavy-tailed noise, a coarse meter and a smoothed estimate."""
    columns = boiler(random, np.ones(rows))
    columns["fuel"] = 20 + 0.1 * wander(random, rows, 60)
    columns["air"] = 150 + random.standard_t(4, rows)
    columns["water"] = np.round(32 + 0.3 * random.normal(size=rows))
    return columns


def following_load(random, rows):
    return boiler(random, 1 + 0.1 * np.tanh(wander(random, rows, 120)))


def two_loads(random, rows):
    """The load changes every 20 minutes, with a lag of 20 s."""
    setting = np.where(np.arange(rows) // 1200 % 2, 0.3, 0.0)
    return boiler(random, 1 + lfilter([0.05], [1, -0.95], setting))


def drifting(random, rows):
    """A moving load, with temperatures that follow the day or wander off."""
    columns = following_load(random, rows)
    day = np.sin(2 * np.pi * (np.arange(rows) / DAY_S + random.uniform()))
    columns["ambient"] = 15 + 5 * day + 0.05 * random.normal(size=rows)
    for name in ("wall", "cyclone"):
        columns[name] = 600 + 5 * wander(random, rows, DAY_S / 2) + 0.2 * random.normal(size=rows)
    return columns


def slow_load(random, rows):
    """The load takes an hour to move, so the training sees only a part of its range."""
    return boiler(random, 1 + 0.1 * np.tanh(wander(random, rows, 3600)))


def balance(random, rows):
    """The oxygen is the sum of two slow values, and follows neither closely."""
    first, second = wander(random, rows, 7200), wander(random, rows, 1800)
    columns = {"first": first, "second": second, "oxygen": first + second}
    return {name: value + 0.05 * random.normal(size=rows) for name, value in columns.items()}


def drifting_pairs(random, rows):
    """A moving load, and four temperatures that wander off, each read by two sensors."""
    columns = following_load(random, rows)
    for place in ("wall", "cyclone", "seal", "flue"):
        true = 600 + 5 * wander(random, rows, DAY_S / 2)
        columns |= {f"{place}{k}": true + 0.2 * random.normal(size=rows) for k in (1, 2)}
    return columns


PROCESSES = [steady, following_load, two_loads, drifting, slow_load, balance, drifting_pairs]
