"""The flags that override the reader's guesses, shared by every command that reads a recording."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from drivers.recording import ReadOptions


def _flag(name: str, metavar: str, text: str, kind: type = str) -> Any:
    return Annotated[kind | None, typer.Option(name, metavar=metavar, help=text)]


_FLAGS = {
    "rate_hz": _flag("--rate", "HZ", "Sample rate; overrides the file's times.", float),
    "time": _flag("--time", "COLUMN", "The time column, DATE,TIME for two, or none."),
    "time_unit": _flag("--time-unit", "UNIT", "Of a numeric time: ns, us, ms, s, min, h or d."),
    "time_format": _flag("--time-format", "PATTERN", "For strptime, such as '%d.%m.%Y %H:%M'."),
    "dates": _flag("--dates", "ORDER", "Of day, month and year: dmy, mdy or ymd."),
    "timezone": _flag("--timezone", "ZONE", "Of local times, such as Europe/Helsinki or UTC."),
    "backward": _flag("--backward", "RULE", "Where time steps back: join, skip or sort."),
    "separator": _flag("--separator", "SIGN", "comma, semicolon, tab, spaces, or one sign."),
    "decimal": _flag("--decimal", "MARK", "point or comma; the other then groups thousands."),
    "encoding": _flag("--encoding", "NAME", "Such as utf-8, utf-16-le or cp1250."),
    "skip_lines": _flag("--skip-lines", "N", "Lines to pass over at the top.", int),
    "header_line": _flag("--header-line", "N", "The line of column names; 0 for none.", int),
    "sheet": _flag("--sheet", "NAME", "The sheet of a workbook, by name or number."),
    "long": _flag("--long", "TAG,VALUE", "The columns of a long-form table, or none."),
    "missing": _flag("--missing", "NUMBERS", "Numbers that mean no value, as -999,9999, or none."),
    "last_line": _flag("--last-line", "N", "The last line to read.", int),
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
