"""`cfbmon calibrate`."""

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from agent.calibrate import advice, span
from agent.calibrate.catch import Catch
from agent.calibrate.comparison import Comparison
from agent.calibrate.sampler import Sample, Sampler
from agent.cli.common import ConfigPath, new_app
from agent.config.load import load_config
from agent.config.sections import ScaleSection
from agent.control.client import Client
from agent.control.messages import Calibration
from agent.errors import AgentError, InputError
from agent.probe.matching import Weight
from agent.values import Quality
from agent.wording import duration, figure, suggestion

app = new_app()

Line = Annotated[str | None, Argument(metavar="[SCALE]", help="Needed if there are several.")]

_USUAL_TOLERANCE = 0.001  # of a known weight
_SETTLING_SHARE = 0.25  # of a level's time, which is waited before it
_PLAUSIBLE_RATIO = 2.0
_CATCHING_UP_S = 6.0  # after a start or a refill, the total that is shown lags until it is saved


@app.callback()
def calibrate() -> None:
    """Check a scale of the running agent. The result is journalled; nothing is changed."""


@app.command()
def weight(
    kg: Annotated[float, Option(help="The known weight.")],
    line: Line = None,
    config: ConfigPath = None,
    tolerance_kg: Annotated[
        float | None, Option(min=0, help="How far it may be off. Default: 0.1 %.")
    ] = None,
    placements: Annotated[int, Option(min=2, max=20, help="How often it is put on.")] = 3,
    seconds: Annotated[float, Option(min=1, max=600, help="To average each time.")] = 12,
) -> None:
    """Find the span error with a known weight, and the `factor` that corrects it."""
    tolerance_kg = _USUAL_TOLERANCE * kg if tolerance_kg is None else tolerance_kg
    if not (0 <= tolerance_kg < kg < math.inf and math.isfinite(seconds)):
        raise InputError("give numbers, with --kg above 0 and above --tolerance-kg")
    line, scale, client = _connect(config, line)
    put, take = f"Put the {kg:g} kg on the hopper", "Take the weight off"
    steps = ["Stop the screw if you can, and leave the weight off", *[put, take] * placements]
    sampler, levels, readings_kg = Sampler(client, line), [], []
    with sampler.running():
        for number, step in enumerate(steps, 1):
            _ask(f"{number}/{len(steps)}  {step}. Then let go, and press Enter.")
            samples = _hold_still(sampler, seconds)
            times_s, kgs = np.array([(time_s, state.reading_kg) for time_s, state in samples]).T
            levels.append(span.level(times_s, kgs))
            readings_kg += kgs.tolist()
            print(f"     {figure(levels[-1].kg, 5)} kg")
    step_kg = span.display_step_kg(readings_kg)
    if len(set(readings_kg)) > 1 and step_kg > advice.ROUGH * max(float(np.ptp(readings_kg)), kg):
        step_kg = _ask_kg("The readings hide the display's step. What is it, in kg?").value
    result = span.compare_span(levels, step_kg, kg, tolerance_kg)
    if result.measured_kg <= result.uncertainty * kg:
        cause = "is it the right scale, and is the weight large enough?"
        raise AgentError(f"{line} did not clearly rise under the weight; {cause}")

    text = (
        f"known weight: {kg:g} kg read as {figure(result.measured_kg, 5)} kg, span error {result}"
    )
    better = "use a larger weight, stop the screw, or give more --seconds and --placements"
    _report(client, line, text, result, _verdict(line, scale, result, better))


@app.command()
def catch(
    line: Line = None,
    config: ConfigPath = None,
    tolerance_kg: Annotated[
        float | None, Option(min=0, help="Of the catch's weighing. Default: its last digit.")
    ] = None,
) -> None:
    """Catch the fuel in a bucket, and compare its mass with the total."""
    if not math.isfinite(tolerance_kg or 0):
        raise InputError("--tolerance-kg: give a number")
    line, scale, client = _connect(config, line)
    sampler = Sampler(client, line)
    with sampler.running():
        print("Keep the screw running, and catch for ten minutes or more, without a refill.")
        print("Waiting for a good flow...", flush=True)
        _await_good_flow(sampler)
        _ask("1/3  Press Enter as you move the empty bucket under the outlet.")
        start_s = sampler.now_s()
        _ask("2/3  Press Enter as you take the bucket away.")
        end_s = sampler.now_s()
        test = Catch(sampler.between(start_s, end_s), start_s, end_s)
    caught = _ask_catch(test.counted_kg)
    result = test.compare(caught.value, tolerance_kg or 10.0**-caught.decimals)

    text = f"catch test: {caught.value:g} kg caught in {duration(test.seconds)}"
    text += f", {figure(test.counted_kg)} kg counted, error {result}"
    if test.held_s:
        text += f"; the flow was held for {duration(test.held_s)}"
    if factor := test.feed_factor(caught.value):
        text += f"; feed factor {figure(factor)} kg/h for one unit of speed"
    lines = _verdict(line, scale, result, "catch for longer, and weigh the catch more finely")
    if result.significant:
        lines.insert(0, "Spilt fuel gives an error too. Confirm it with `cfbmon calibrate weight`.")
    _report(client, line, text, result, lines)


def _connect(path: Path | None, line: str | None) -> tuple[str, ScaleSection, Client]:
    config = load_config(path)
    if line is None and len(config.scales) == 1:
        (line,) = config.scales
    if line is None or line not in config.scales:
        problem = "name a scale" if line is None else f"there is no scale {line!r}"
        raise InputError(f"{problem}; {suggestion(line or '', config.scales)}")
    client = Client(config.data_dir)
    if client.status().config_differs:  # a new factor would rest on one that is not in use
        raise AgentError("the agent runs with another configuration; run `cfbmon reload` first")
    return line, config.scales[line], client


def _ask(prompt: str) -> str:
    try:
        return input(f"{prompt} ")
    except EOFError:
        raise InputError("the input ended before the check; nothing was journalled") from None


def _ask_kg(prompt: str) -> Weight:
    """A slip of the finger must not cost the whole check."""
    while True:
        answer = _ask(prompt)
        with suppress(InputError):
            if (mass := Weight.parse(answer)).value > 0:
                return mass
        print("Give a number above 0, such as 0.612.")


def _ask_catch(counted_kg: float) -> Weight:
    while True:
        caught = _ask_kg("3/3  What does the catch weigh, in kg, with all the digits shown?")
        if 1 / _PLAUSIBLE_RATIO < counted_kg / caught.value < _PLAUSIBLE_RATIO:
            return caught
        doubt = f"The total counted {figure(counted_kg)} kg. Is {caught.value:g} kg right? [y/N]"
        if _ask(doubt).strip().lower() in ("y", "yes"):
            return caught


def _await_good_flow(sampler: Sampler) -> None:
    while True:
        now_s = sampler.now_s()
        samples = sampler.between(now_s, now_s + _CATCHING_UP_S)
        if all(state.quality is Quality.GOOD for _, state in samples):
            return


def _hold_still(sampler: Sampler, seconds: float) -> list[Sample]:
    """A slow scale is given as long as it needs."""
    start_s = sampler.now_s() + _SETTLING_SHARE * seconds
    samples = sampler.between(start_s, start_s + seconds)[1:]
    while len(samples) < span.LEAST_READINGS:
        samples = sampler.between(start_s, math.nextafter(samples[-1].time_s, math.inf))[1:]
    return samples


def _verdict(line: str, scale: ScaleSection, result: Comparison, better: str) -> list[str]:
    if result.measured_kg <= 0:
        return ["Nothing was counted. Is it the right scale, and does its weight fall?"]
    rough = [f"This check is too rough to correct by: {better}."]
    if result.uncertainty > advice.ROUGH and not advice.wrong_unit(result):
        return ["The error is real." if result.significant else "No error shows.", *rough]
    if result.significant:
        return list(advice.correction(line, scale, result))
    return ["The error is within its uncertainty: leave `factor` as it is."]


def _report(client: Client, line: str, text: str, result: Comparison, lines: Iterable[str]) -> None:
    """The result is printed first, so that it outlasts a failure of the journal."""
    print(f"\n{line}, {text}", *advice.budget(result), *lines, sep="\n", flush=True)
    client.command(Calibration(line, text))
    print("The result is in the journal.")
