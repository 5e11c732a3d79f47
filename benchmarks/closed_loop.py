"""The fuel that is delivered under the simulated PLC: no feedback, the scale alone, and with speed.

python -m benchmarks.closed_loop [--seeds N] [--gains]
"""

import argparse
import math
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.hopper_scenarios import DRIVEN, fuel, rough
from benchmarks.mass_flow_accuracy import TRADE_SAMPLE_S, TRADE_SAMPLES, header, row
from detectors.massflow.base import Fault, Stage
from detectors.massflow.methods import create_estimator
from detectors.results import Quality
from drivers.simulated.feed_control import Feedback, FeedControl, Tuning
from drivers.simulated.hopper import Hopper

WARM_UP_S = 600
SECONDS = WARM_UP_S + 3 * TRADE_SAMPLES * TRADE_SAMPLE_S
TUNING = Tuning(nominal_factor=DRIVEN.flow_kg_h / DRIVEN.usual_speed)
WAYS = ("No feedback", "Scale alone", "With speed")
SCALES = {
    "calm": (),
    "sway": ("sway",),
    "bursts": ("bursts",),
    "stick-slip": ("stick-slip",),
    "lumps": ("lumps",),
}
# The set-point in kg/h from each time on, and what happens to the hopper.
PROGRAMMES = {
    "steady": ({0: 7.2}, ()),
    "changing": (
        {0: 7.2, 900: 9.0, 1800: 6.0, 2700: 7.2, 3600: 5.4, 4500: 8.4, 5400: 7.2},
        ((1300, fuel(0.85)), (3100, fuel(1.1)), (4900, fuel(0.95))),
    ),
}
GAINS = {"Scale alone": (0.1, 0.2, 0.4, 0.8, 1.6), "With speed": (0.25, 0.5, 1, 2, 4)}


def feedback_of(estimator, estimate, heartbeat):
    """What the registers would hold."""
    factor = estimator.feed_factor
    return Feedback(
        flow_kg_h=estimate.flow_kg_h,
        quality=list(Quality).index(estimate.quality),
        stage=list(Stage).index(estimate.stage),
        arching=Fault.BRIDGING in estimator.faults,
        heartbeat=heartbeat,
        feed_factor=factor.kg_h if factor else 0.0,
        factor_quality=list(Quality).index(factor.quality) if factor else 0,
        response_s=estimator.response_s or -1.0,
    )


def control(way, setpoints_kg_h, script=(), seed=1, seconds=SECONDS, tuning=TUNING):
    """The set-point, the delivered flow and the trim of each second.

    The PLC gets each estimate a second late, as over Modbus, and the drive lags by another. Lumps
    are averaged out, since their own scatter is beyond any controller.
    """
    hopper, estimator, plc = Hopper(DRIVEN, seed), create_estimator("auto"), FeedControl(tuning)
    feedback, setpoint_kg_h, rows = None, 0.0, []
    for second in range(seconds):
        setpoint_kg_h = setpoints_kg_h.get(second, setpoint_kg_h)
        for action in (action for at_s, action in script if at_s == second):
            action(hopper)
        hopper.set_speed(plc.speed)
        plc.step(setpoint_kg_h, 1.0, feedback)
        truth = hopper.advance(1.0)
        if way == "With speed":
            speed = truth.speed_reading
            estimator.update_speed(truth.time_s, None if math.isnan(speed) else speed)
        if way != "No feedback":
            (estimate,) = estimator.update(truth.time_s, truth.reading_kg).estimates
            feedback = feedback_of(estimator, estimate, second)
        rows.append((setpoint_kg_h, truth.flow_kg_h, plc.trim))
    return np.array(rows).T


def delivered(way, scale, programme, seeds, tuning=TUNING):
    """In %: two sigma over 30 one-minute samples, and the worst mean error of 30."""
    setpoints_kg_h, script = PROGRAMMES[programme]
    script, errors = ((0, rough(*SCALES[scale])), *script), []
    for seed in seeds:
        wanted, got = (
            flows[WARM_UP_S:].reshape(-1, TRADE_SAMPLES, TRADE_SAMPLE_S).mean(axis=2)
            for flows in control(way, setpoints_kg_h, script, seed, tuning=tuning)[:2]
        )
        errors += list(100 * (got / wanted - 1))
    return 2 * np.std(errors, axis=1, ddof=1).mean(), np.abs(np.mean(errors, axis=1)).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--gains", action="store_true", help="try other gains instead")
    given = parser.parse_args()
    seeds, cases = range(1, given.seeds + 1), list(product(SCALES, PROGRAMMES))
    print("Delivered fuel against the set-point, %: 2σ of 30 × 1 min (worst mean of half an hour)")
    if not given.gains:
        header("Scale, programme", *WAYS)
        for case in cases:
            row(
                ", ".join(case),
                *("{:.1f} ({:.1f})".format(*delivered(w, *case, seeds)) for w in WAYS),
            )
        return
    for way, gains in GAINS.items():
        header(f"{way}, gain", *map(str, gains))
        key = "gain_with_speed" if way == "With speed" else "gain_alone"
        for case in cases:
            results = (delivered(way, *case, seeds, replace(TUNING, **{key: g})) for g in gains)
            row(", ".join(case), *("{:.1f} ({:.1f})".format(*result) for result in results))


if __name__ == "__main__":
    main()
