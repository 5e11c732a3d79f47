"""The demo: the real agent on the simulated rig, with a history behind it and a script ahead."""

import dataclasses
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from agent.config.assemble import assemble
from agent.config.load import load_config
from agent.config.schema import Config
from agent.demo.rig_file import rig_file
from agent.errors import InputError
from agent.live.desk import Desk
from agent.live.runner import Runner
from agent.live.timing import Stop
from agent.loop.som import SomChannel
from agent.loop.step import Inputs
from agent.som.model_file import save_model
from detectors.som.training import train
from drivers.modbus.link import ClientLink
from drivers.simulated.bench import Bench, BenchSettings
from drivers.simulated.plc import PollingPlc
from drivers.simulated.rig import Rig

SCRIPT = (
    (10.0, "line1 refill 3 15"),
    (40.0, "bed particles"),
    (75.0, "line2 block 60"),
    (200.0, "bed recover"),
)

_USUAL_PORT = 5502
_LEARNED_S, _HISTORY_S = 1200, 1320  # the map learns from the first part, and scores the rest
_SOM = "rig"
_SOM_INPUTS = ("line1.flow_kg_h", "line2.flow_kg_h", "bed_dp.sd", "oxygen.value", "bed_temp.value")


@contextmanager
def running_demo(folder: Path, seed: int) -> Iterator[tuple[Desk, Config]]:
    """Yields once the agent steps in real time. Everything runs in this process."""
    with ExitStack() as stack:
        bench = stack.enter_context(Bench(Rig(seed), BenchSettings(folder=folder)))
        port = _free_port()
        som = f'\n[soms.{_SOM}]\nmodel = "normal.som"\n'
        (folder / "rig.toml").write_text(rig_file(bench, port) + som, encoding="utf-8")
        config = load_config(folder / "rig.toml")
        runner = stack.enter_context(Runner(config, assemble(dataclasses.replace(config, soms={}))))
        _make_history(runner, bench.rig)

        def inject(action: str) -> str:
            try:
                return bench.act(action)
            except ValueError as error:
                raise InputError(str(error)) from error

        desk = Desk(runner, {name: a.meaning for name, a in bench.actions.items()}, inject)
        stack.enter_context(desk.open())
        bench.go(SCRIPT)
        stop = Stop()
        loop = threading.Thread(target=runner.run, args=(stop,), name="loop")
        loop.start()
        stack.callback(loop.join)
        stack.callback(stop.set)
        plc = PollingPlc(ClientLink(host="127.0.0.1", port=port))
        plc.start()
        stack.callback(plc.stop)
        runner.stepped.wait(5)
        yield desk, config


def _make_history(runner: Runner, rig: Rig) -> None:
    """The loop's own step, as fast as it will go."""
    start_unix_s, rows = time.time() - _HISTORY_S, []
    for now_s in map(float, range(1, _HISTORY_S + 1)):
        runner.step(now_s, Inputs(*rig.run_until(now_s), unix_s=start_unix_s + now_s))
        if now_s <= _LEARNED_S:
            values = runner.monitor.values()
            rows.append([values[name] for name in _SOM_INPUTS])
        if now_s == _LEARNED_S:
            model = train(_SOM_INPUTS, np.arange(len(rows), dtype=float), np.array(rows)).model
            save_model(model, runner.config.soms[_SOM].model)
            runner.monitor.soms[_SOM] = SomChannel(_SOM, model)


def _free_port() -> int:
    try:
        listener = socket.create_server(("127.0.0.1", _USUAL_PORT))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])
