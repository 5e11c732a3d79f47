"""`cfbmon run`."""

import gc
import logging
import sys

from agent.cli.common import ConfigPath, new_app
from agent.config.assemble import assemble
from agent.config.load import load_config, naming_file
from agent.live.desk import Desk
from agent.live.log import logging_to_stderr
from agent.live.runner import Runner
from agent.live.timing import Stop

app = new_app()
log = logging.getLogger(__name__)


@app.command()
def run(config: ConfigPath = None) -> None:
    """Run the agent until SIGTERM or Ctrl-C."""
    stop = Stop().on_signals()
    rig = load_config(config)
    with naming_file(config):
        monitor = assemble(rig)
    # Neither a step nor the collector's walk through all imports may keep a PLC's read waiting.
    sys.setswitchinterval(0.0002)
    gc.freeze()
    with logging_to_stderr(), Runner(rig, monitor) as runner, Desk(runner).open():
        if server := rig.plc.server:
            log.info("serving the PLC on %s", server.place)
        runner.run(stop)
