"""What the subcommands share."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from agent.config.load import CONFIG_HELP, find_data_dir
from agent.control.client import Client
from agent.control.messages import Command
from agent.errors import InputError
from agent.wording import printable

ConfigPath = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help=CONFIG_HELP)
]
Database = Annotated[
    Path | None,
    typer.Option(
        "--db", metavar="FILE", help="A copied database, in place of -c. It is never changed."
    ),
]

_PROGRESS_STEPS = 1000


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def agent_client(config: Path | None) -> Client:
    return Client(find_data_dir(config))


def send(client: Client, command: Command) -> None:
    """Has the agent do it, and prints what was done."""
    print(printable(client.command(command)))


def checked_text(what: str, text: str, most: int) -> str:
    text = printable(text.encode(errors="replace").decode()).strip()
    if not 0 < len(text) <= most:
        raise InputError(f"{what} takes 1 to {most} characters, not {len(text)}")
    return text


def has_terminal() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done, 0 to 1. Silent without a terminal."""
    hidden = not sys.stderr.isatty()
    with typer.progressbar(
        length=_PROGRESS_STEPS, label=label, file=sys.stderr, hidden=hidden
    ) as bar:
        yield lambda share: bar.update(round(share * _PROGRESS_STEPS) - bar.pos)
