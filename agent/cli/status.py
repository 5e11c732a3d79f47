"""`cfbmon status`."""

from pathlib import Path
from typing import Annotated

import msgspec
from typer import Option

from agent.cli.common import ConfigPath, agent_client, new_app
from agent.config.load import load_config
from agent.control import health
from agent.control.client import Client, RejectedError, UnreachableError
from agent.control.status_text import status_lines
from agent.errors import InputError
from agent.forward.state import read_state
from agent.live.capacity import capacity_words
from agent.wording import printable

app = new_app()


@app.command()
def status(
    config: ConfigPath = None,
    as_json: Annotated[bool, Option("--json", help="Everything, for a program.")] = False,
    check: Annotated[
        bool,
        Option(
            "--check",
            help="One line for monitoring. Exit status 0 if all is well, 1 for a warning, and 2 "
            "for a high-priority alarm or no agent.",
        ),
    ] = False,
) -> int:
    """Print the state of a running agent. Exit status 1 if there is none."""
    if check and as_json:
        raise InputError("give either --check or --json, not both")
    client = agent_client(config)
    if check:
        return _check(client)
    state = client.status()
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(state)).decode())
    else:
        capacity = "" if state.config_differs else _capacity(config)
        print(*status_lines(state, read_state(client.data_dir), capacity), sep="\n")
    return 0


def _capacity(config: Path | None) -> str:
    try:
        return capacity_words(load_config(config))
    except InputError:  # the file is being edited
        return ""


def _check(client: Client) -> int:
    try:
        verdict, reasons = health.check(client.status(), read_state(client.data_dir))
    except (UnreachableError, RejectedError) as error:
        verdict, reasons = health.Verdict.CRITICAL, [str(error)]
    # Nagios takes what follows a bar for performance data.
    print(printable(f"{verdict.name}: {'; '.join(reasons) or 'all is well'}").replace("|", "/"))
    return verdict
