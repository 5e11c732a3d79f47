"""`cfbmon run`. It does without Typer, which would keep 10 MiB resident for one flag."""

import argparse
import gc
import logging
import sys
from pathlib import Path

from agent.config.assemble import assemble
from agent.config.load import CONFIG_HELP, naming_file, read_config
from agent.errors import InputError
from agent.live.desk import Desk
from agent.live.log import logging_bugs, logging_to_stderr
from agent.live.reload import Reloader, catch_hangups
from agent.live.runner import Runner
from agent.live.timing import Stop
from agent.live.vitals import Memory

log = logging.getLogger(__name__)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("cfbmon run", description="Run the agent. SIGHUP reloads it.")
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help=CONFIG_HELP)
    options, unknown = parser.parse_known_args(arguments)
    if unknown:
        raise InputError(f"cannot use {unknown[0]!r}; name the configuration with -c FILE")
    path = options.config

    stop, hangups = Stop().on_signals(), catch_hangups()
    file = read_config(path)
    with naming_file(path):
        runner = Runner(file.config, assemble(file.config))
    runner.memory, reloader = Memory(), Reloader(runner, file)
    # Neither a step nor the collector's walk through all imports may keep a PLC's read waiting.
    sys.setswitchinterval(0.0002)
    gc.freeze()
    desk = Desk(runner, reloader=reloader)
    with logging_to_stderr(), logging_bugs(), runner, desk.open(), reloader.on_hangup(hangups):
        if server := file.config.plc.server:
            log.info("serving the PLC on %s", server.place)
        for name, warning in file.config.twins.items():
            log.warning("%s: %s", name, warning)
        runner.run(stop)
    return 0
