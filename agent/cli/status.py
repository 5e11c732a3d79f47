"""`cfbmon status`."""

from typing import Annotated

import msgspec
from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.config.load import load_config
from agent.control.client import Client
from agent.control.status_text import status_lines

app = new_app()


@app.command()
def status(
    config: ConfigPath = None,
    as_json: Annotated[bool, Option("--json", help="Everything, for a program.")] = False,
) -> None:
    """Print the state of a running agent. Exit status 1 if there is none."""
    state = Client(load_config(config).data_dir).status()
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(state)).decode())
    else:
        print(*status_lines(state), sep="\n")
