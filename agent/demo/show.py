"""The demo: the real agent on the simulated rig, with a history behind it and a script ahead."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from agent.config.assemble import assemble
from agent.config.load import load_config
from agent.config.schema import Config
from agent.control.messages import Note
from agent.demo.rig_file import WRITTEN, rig_file
from agent.errors import AgentError, InputError
from agent.live.desk import Desk
from agent.live.runner import Runner
from agent.live.timing import Stop
from agent.loop.step import Inputs
from agent.som.model_file import save_model
from agent.store.recorder import Batch
from detectors.results import Floats
from detectors.som.model import Model
from detectors.som.training import train
from drivers.modbus import words
from drivers.readings import Reading
from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.furnace import Furnace
from drivers.simulated.rig import Rig

SCRIPT = (
    (5.0, "line1 setpoint 8.4"),
    (20.0, "line1 fuel 0.85 5"),
    (40.0, "bed air 115"),
    (90.0, "line1 refill 3 15"),
    (120.0, "line2 block 50"),
    (150.0, "line1 setpoint 7.2"),
    (190.0, "bed agglomerate 100"),
    (330.0, "bed recover"),
    (400.0, "furnace leak"),
    (490.0, "furnace seal"),
)

_USUAL_PORT = 5502
_HISTORY_S = 700  # fills the UI's first trends; every second of it delays the start
_REFERENCE_S = 500  # takes in the air flows of the history
_SETTLED_S = 150  # the first rough flows would look abnormal to the map
_PAST: dict[int, tuple[str, *tuple[float, ...]]] = {
    1: ("line1 load", 0.92),
    120: ("bed air", 80.0),
    200: ("line2 refill", 2.0, 12.0),
    250: ("bed air", 120.0),
    330: ("line1 start",),
    380: ("bed air", 100.0),
}
# On the usual scale, a change of fuel would take minutes to show and to be corrected.
_CALM_SCALE = {"noise_kg": 0.001, "feed_screw_kg": 0.003, "mixer_kg": 0.004}
_COMPUTED = """
[constants]
lhv1 = 16.9  # MJ/kg, as fed
lhv2 = 12.5

[signals.power]
formula = "(line1.flow_kg_h * lhv1 + line2.flow_kg_h * lhv2) / 3.6"
unit = "kW"
label = "fuel power"

[signals.mix]
formula = "100 * line2.flow_kg_h / (line1.flow_kg_h + line2.flow_kg_h)"
unit = "%"
label = "line 2, by mass"

[soms.furnace]
model = "normal.som"
"""

_NORMAL_ROWS, _NORMAL_ROW_S = 4800, 3.0
_LOAD_RANGE = (0.85, 1.22)  # of each line's usual flow
_LOAD_ROWS = 40  # between two set points
_FLOW_ERROR, _FLOW_ERROR_ROWS = 0.025, 10  # about what an estimate is off by, and for how long


@contextmanager
def running_demo(folder: Path, seed: int) -> Iterator[tuple[Desk, Config]]:
    """Yields once the agent steps in real time. Everything runs in this process."""
    with ExitStack() as stack:
        rig, port = Rig(seed), _free_port()
        rig.hoppers["line1"].change(**_CALM_SCALE)
        bench = stack.enter_context(Bench(rig, BenchSettings(folder=folder, agent_port=port)))
        text = rig_file(bench, port, _REFERENCE_S) + _COMPUTED
        (folder / "rig.toml").write_text(f'name = "demo"\n{text}', encoding="utf-8")
        config = load_config(folder / "rig.toml")
        save_model(_normal_map(bench.rig, seed), config.soms["furnace"].model)
        runner = stack.enter_context(Runner(config, assemble(config)))
        _make_history(runner, bench.rig)

        def inject(action: str) -> str:
            try:
                return bench.act(action)
            except ValueError as error:
                raise InputError(str(error)) from error

        def note(what: str) -> None:
            with suppress(AgentError):  # the demo is ending
                desk.answer(Note(what), "demo")

        desk = Desk(runner, {name: a.meaning for name, a in bench.actions.items()}, inject)
        bench.on_script = note
        stack.enter_context(desk.open())
        bench.rig.advance_to(runner.resumes_s)
        bench.go(SCRIPT)
        stop = Stop()
        loop = threading.Thread(target=runner.run, args=(stop,), name="loop")
        loop.start()
        stack.callback(loop.join)
        stack.callback(stop.set)
        runner.stepped.wait(5)
        yield desk, config


def _normal_map(rig: Rig, seed: int) -> Model:
    """Trained on four hours of such a furnace at changing loads, so it knows what goes together."""
    rng, rows = np.random.default_rng(seed), np.arange(_NORMAL_ROWS)

    def wander(every: int, draw: Callable[[int], Floats]) -> Floats:
        knots = np.arange(0, _NORMAL_ROWS + every, every)
        return np.column_stack([np.interp(rows, knots, draw(len(knots))) for _ in rig.truth])

    usual_kg_h = np.array([truth.flow_kg_h for truth in rig.truth.values()])
    flows_kg_h = usual_kg_h * wander(_LOAD_ROWS, lambda count: rng.uniform(*_LOAD_RANGE, count))
    errors = wander(_FLOW_ERROR_ROWS, lambda count: rng.normal(1, _FLOW_ERROR, count))
    furnace, shown = Furnace(flows_kg_h[0].sum(), seed), []
    for flow_kg_h in flows_kg_h.sum(axis=1).tolist():
        furnace.advance(_NORMAL_ROW_S, flow_kg_h)
        shown.append(furnace.measure())
    names = [f"{line}.flow_kg_h" for line in rig.truth] + [f"{name}.value" for name in shown[0]]
    values = np.column_stack([flows_kg_h * errors, [list(row.values()) for row in shown]])
    return train(names, rows.astype(float) * _NORMAL_ROW_S, values).model


def _make_history(runner: Runner, rig: Rig) -> None:
    """The loop's own step, as fast as it will go. No PLC reads yet, so most skip the registers."""
    start_unix_s, actions = time.time() - _HISTORY_S, rig.actions()

    def inputs(second: int) -> Inputs:
        if second in _PAST:
            name, *numbers = _PAST[second]
            actions[name].do(*numbers)
        readings, blocks = rig.run_until(float(second))
        readings |= {name: [Reading(second, value)] for name, value in _written(rig).items()}
        return Inputs(readings, blocks, unix_s=start_unix_s + second)

    soms, runner.monitor.soms = runner.monitor.soms, {}
    runner.step(1.0, inputs(1))
    batch = Batch(_HISTORY_S - 1, start_unix_s + _HISTORY_S - 1)
    for second in range(2, _HISTORY_S):
        if second == _SETTLED_S:
            runner.monitor.soms = soms
        step = runner.monitor.step(float(second), inputs(second))
        batch.rows += step.rows
        batch.events += step.events
    stored = runner.store.commit(batch)
    runner.step(float(_HISTORY_S), inputs(_HISTORY_S))
    stored.wait(5)
    runner.clock.set(runner.resumes_s)
    for name, value in _written(rig).items():  # or the PLC would seem silent since the start
        runner.devices.written[name].write(words.encode(value, "float32"))


def _written(rig: Rig) -> dict[str, float]:
    """What the PLC would write, while it feeds by the nominal factor."""
    truth, settings = rig.truth["line1"], rig.hoppers["line1"].settings
    setpoint_kg_h = settings.flow_kg_h * truth.speed_command / settings.usual_speed
    values = truth.speed_reading, float(truth.refilling), setpoint_kg_h
    return dict(zip(WRITTEN, values, strict=True))


def _free_port() -> int:
    try:
        listener = socket.create_server(("127.0.0.1", _USUAL_PORT))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])
