"""`cfbmon forward`."""

import signal
import threading
from importlib.resources import files
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.config.load import load_config, naming_file
from agent.errors import AgentError, InputError
from agent.forward.service import Forwarder, lock, own_log_only

app = new_app()


@app.command()
def forward(
    config: ConfigPath = None,
    test: Annotated[
        bool, Option("--test", help="Send a test message to each destination, and end.")
    ] = False,
    alert_rules: Annotated[
        bool, Option("--alert-rules", help="Print alert rules for Prometheus, and end.")
    ] = False,
) -> None:
    """Send data and alarms where [mqtt], [metrics], [notify] and [web] say, until stopped."""
    if alert_rules:
        print(files("agent.forward").joinpath("alerts.yml").read_text(), end="")
        return
    rig = load_config(config)
    with own_log_only(), naming_file(config):
        if test:
            _test(Forwarder(rig))
            return
        with lock(rig.data_dir):
            forwarder = Forwarder(rig)
            stop_on_signals(forwarder.rig.stopping)
            forwarder.run()


def stop_on_signals(stopping: threading.Event) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: stopping.set())


def _test(forwarder: Forwarder) -> None:
    failures = []
    for state, failure in forwarder.test():
        print(f"{state.name} ({state.address}): {failure or 'delivered'}", flush=True)
        failures.append(bool(failure))
    if not failures:
        raise InputError("there is no destination to test; add [mqtt] or [notify]")
    if any(failures):
        raise AgentError(f"{sum(failures)} of {len(failures)} destinations failed")
