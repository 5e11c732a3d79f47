"""What the subcommands share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

_PROGRESS_STEPS = 1000


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done, 0 to 1. Silent without a terminal."""
    hidden = not sys.stderr.isatty()
    with typer.progressbar(
        length=_PROGRESS_STEPS, label=label, file=sys.stderr, hidden=hidden
    ) as bar:
        yield lambda share: bar.update(round(share * _PROGRESS_STEPS) - bar.pos)
