"""`cfbmon tui`."""

import os
import sys
from pathlib import Path

from agent.cli.common import ConfigPath, has_terminal, new_app
from agent.config.load import load_config
from agent.errors import InputError

app = new_app()


def viewer_command(data_dir: Path) -> list[str]:
    """-P keeps a folder of the user's, named like one of our packages, from being imported."""
    return [sys.executable, "-P", "-m", "tui", str(data_dir)]


@app.command()
def tui(config: ConfigPath = None) -> None:
    """Watch a running agent. Closing the UI leaves the agent running."""
    data_dir = load_config(config).data_dir
    if not has_terminal():
        raise InputError("the UI needs a terminal; use `ssh -t`, or `cfbmon status`")
    os.execv(sys.executable, viewer_command(data_dir))
