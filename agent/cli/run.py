"""`cfbmon run`. It does without Typer, which would keep 10 MiB resident for one flag."""

import argparse
import gc
import logging
import sys
from pathlib import Path

from agent.config.assemble import assemble
from agent.config.load import CONFIG_HELP, load_config, naming_file
from agent.errors import InputError
from agent.live.desk import Desk
from agent.live.log import logging_to_stderr
from agent.live.runner import Runner
from agent.live.timing import Stop
from agent.live.vitals import Memory

log = logging.getLogger(__name__)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("cfbmon run", description="Run the agent until it is stopped.")
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help=CONFIG_HELP)
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        raise InputError(f"cannot use {unknown[0]!r}; name the configuration with -c FILE")
    path = options.config

    stop = Stop().on_signals()
    config = load_config(path)
    with naming_file(path):
        monitor = assemble(config)
    # Neither a step nor the collector's walk through all imports may keep a PLC's read waiting.
    sys.setswitchinterval(0.0002)
    gc.freeze()
    with logging_to_stderr(), Runner(config, monitor) as runner, Desk(runner).open():
        if server := config.plc.server:
            log.info("serving the PLC on %s", server.place)
        for name, warning in config.twins.items():
            log.warning("%s: %s", name, warning)
        runner.memory = Memory()
        runner.run(stop)
    return 0
