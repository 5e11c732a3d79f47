"""The fuel that is delivered under the simulated PLC: no feedback, the scale alone, and with speed.

python -m benchmarks.closed_loop [--seeds N] [--gains | --faults]
"""

import argparse
import math
from dataclasses import replace
from itertools import product, starmap

import numpy as np

from benchmarks.hopper_scenarios import DRIVEN, fuel, rough
from benchmarks.mass_flow_accuracy import TRADE_SAMPLE_S, TRADE_SAMPLES, header, row
from detectors.massflow.base import SECONDS_PER_HOUR, Fault, Stage
from detectors.massflow.methods import create_estimator
from detectors.results import Quality
from drivers.simulated.feed_control import Feedback, FeedControl, Tuning
from drivers.simulated.hopper import Hopper

WARM_UP_S = 600
SECONDS = WARM_UP_S + 3 * TRADE_SAMPLES * TRADE_SAMPLE_S
TUNING = Tuning(nominal_factor=DRIVEN.flow_kg_h / DRIVEN.usual_speed)
CELL = "{:.1f} ({:.1f})".format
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
GAINS = {"Scale alone": (0.1, 0.2, 0.4, 0.8, 1.6), "With speed": (0.5, 1, 2, 4)}

FAULT_S, AFTER_S = 900, 700
STEADY, STEP = {0: 7.2}, {0: 7.2, FAULT_S + 10: 9.0}
# The set-points, what happens to the hopper at `FAULT_S`, and for how long the agent is then down.
FAULTS = {
    "None, step": (STEP, None, 0),
    "Refill of 4 kg in 30 s, step": (STEP, lambda hopper: hopper.refill(4, 30), 0),
    "Refill of 2 kg in 240 s": (STEADY, lambda hopper: hopper.refill(2, 240), 0),
    "Handling for 240 s": (STEADY, Hopper.handle, 0),
    "Scale frozen for 120 s, step": (STEP, Hopper.freeze, 0),
    "Scale reads 0 for 120 s": (STEADY, Hopper.read_zero, 0),
    "Agent down for 30 s, step": (STEP, None, 30),
    "Speed lost for 300 s, step": (STEP, Hopper.lose_speed, 0),
    "Speed stuck for 300 s, step": (STEP, Hopper.stick_speed, 0),
    "Speed reads 0 for 300 s": (STEADY, Hopper.zero_speed, 0),
    "Blockage for 180 s": (STEADY, Hopper.block, 0),
    "Bridging to 40 % for 180 s": (STEADY, Hopper.bridge, 0),
}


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


def control(way, setpoints_kg_h, script=(), seed=1, seconds=SECONDS, tuning=TUNING, down=()):
    """The set-point and the delivered flow of each second.

    The PLC gets each estimate a second late, as over Modbus, and the drive lags by another. In the
    seconds that `down` lists the agent does not run, and after them it restarts.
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
        rows.append((setpoint_kg_h, truth.total_kg))
        if way == "No feedback" or second in down:
            feedback = None
            continue
        if second - 1 in down:
            saved, estimator = estimator.save(), create_estimator("auto")
            estimator.restore(saved, len(down) + 1)
        if way == "With speed":
            speed = truth.speed_reading
            estimator.update_speed(truth.time_s, None if math.isnan(speed) else speed)
        (estimate,) = estimator.update(truth.time_s, truth.reading_kg).estimates
        feedback = feedback_of(estimator, estimate, second)
    wanted_kg_h, totals_kg = np.array(rows).T
    return wanted_kg_h, np.diff(totals_kg, prepend=0) * SECONDS_PER_HOUR


def delivered(way, scale, programme, seeds, tuning=TUNING):
    """In %: two sigma over 30 one-minute samples, and the worst mean error of 30."""
    setpoints_kg_h, script = PROGRAMMES[programme]
    script, errors = ((0, rough(*SCALES[scale])), *script), []
    for seed in seeds:
        wanted, got = (
            flows[WARM_UP_S:].reshape(-1, TRADE_SAMPLES, TRADE_SAMPLE_S).mean(axis=2)
            for flows in control(way, setpoints_kg_h, script, seed, tuning=tuning)
        )
        errors += list(100 * (got / wanted - 1))
    return 2 * np.std(errors, axis=1, ddof=1).mean(), np.abs(np.mean(errors, axis=1)).max()


def worst_minutes(way, fault, seeds):
    """In %: the least and the most fuel of any minute from the fault on, on a calm scale."""
    setpoints_kg_h, action, down_s = FAULTS[fault]
    script, down = [(FAULT_S, action)] if action else [], range(FAULT_S, FAULT_S + down_s)
    errors = []
    for seed in seeds:
        wanted, got = (
            np.convolve(flows[FAULT_S:], np.ones(TRADE_SAMPLE_S), "valid")
            for flows in control(way, setpoints_kg_h, script, seed, FAULT_S + AFTER_S, down=down)
        )
        errors.append(100 * (got / wanted - 1))
    return np.min(errors), np.max(errors)


def compare(title, columns, seeds):
    """`columns` gives the kind of control and its tuning for each heading."""
    print("\nDelivered fuel against the set-point, %: 2σ of 30 × 1 min (worst mean of those)")
    header(title, *columns)
    smooth = []  # the lumps' own scatter would swamp a mean
    for scale, programme in product(SCALES, PROGRAMMES):
        results = [delivered(w, scale, programme, seeds, tuning) for w, tuning in columns.values()]
        row(f"{scale}, {programme}", *starmap(CELL, results))
        if scale != "lumps":
            smooth.append(results)
    row("Mean without lumps", *starmap(CELL, np.mean(smooth, axis=0)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--gains", action="store_true", help="try other gains instead")
    instead.add_argument("--faults", action="store_true", help="try faults instead")
    given = parser.parse_args()
    seeds = range(1, given.seeds + 1)
    if given.faults:
        print("The least and the most fuel of any minute, against the set-point, %")
        header("Fault", *WAYS[1:])
        for fault in FAULTS:
            results = (worst_minutes(way, fault, seeds) for way in WAYS[1:])
            row(fault, *("{:+.0f} to {:+.0f}".format(*result) for result in results))
    elif given.gains:
        for way, gains in GAINS.items():
            key = "gain_with_speed" if way == "With speed" else "gain_alone"
            columns = {str(gain): (way, replace(TUNING, **{key: gain})) for gain in gains}
            compare(f"{way}, gain", columns, seeds)
    else:
        compare("Scale, programme", {way: (way, TUNING) for way in WAYS}, seeds)


if __name__ == "__main__":
    main()
