"""`cfbmon tui`."""

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, Database, has_terminal, new_app
from agent.config.load import find_data_dir
from agent.errors import InputError

app = new_app()


def viewer_command(data_dir: Path) -> list[str]:
    """-P keeps a folder of the user's, named like one of our packages, from being imported."""
    return [sys.executable, "-P", "-m", "tui", str(data_dir)]


@app.command()
def tui(
    config: ConfigPath = None,
    db: Database = None,
    read_only: Annotated[
        bool, Option("--read-only", help="No key gives the agent an order.")
    ] = False,
) -> None:
    """Watch a running agent, or look through a copied database. Closing the UI stops nothing."""
    if db:
        from agent.cli.stored import open_store  # slow to import

        with open_store(config, db):  # says what is wrong with it
            command = [*viewer_command(db.absolute()), "--db"]
    else:
        command = viewer_command(find_data_dir(config)) + ["--read-only"] * read_only
    if not has_terminal():
        raise InputError("the UI needs a terminal; use `ssh -t`, or `cfbmon status`")
    os.execv(sys.executable, command)
