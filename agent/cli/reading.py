"""The flags that override the reader's guesses, shared by every command that reads a recording."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from drivers.recording import ReadOptions

_FLAGS: dict[str, Any] = {
    "rate_hz": Annotated[
        float | None,
        typer.Option("--rate", metavar="HZ", help="Sample rate; overrides the file's times."),
    ],
}


def with_read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Shows Typer one flag for each field of the command's parameter `options: ReadOptions`."""
    signature = inspect.signature(command, eval_str=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [p.replace(kind=keyword) for p in signature.parameters.values() if p.name != "options"]
    # The prefix keeps these apart from the command's own parameters.
    flags = [
        inspect.Parameter(f"read_{field}", keyword, default=None, annotation=flag)
        for field, flag in _FLAGS.items()
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        fields = {field: arguments.pop(f"read_{field}") for field in _FLAGS}
        return command(options=ReadOptions(**fields), **arguments)

    run.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + flags}
    return run
