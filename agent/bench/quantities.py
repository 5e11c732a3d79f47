"""What a script can look at. A field of any record is a quantity, and its type gives its kind."""

import types
import typing
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any, Literal, NamedTuple

NONE = "none"  # stands for no value, an empty text and an empty list

Value = float | str | frozenset[str]


class Kind(NamedTuple):
    form: Literal["number", "word", "list"]
    words: tuple[str, ...] = ()  # all that it can be or hold; empty if that is not known


def kinds_of(owner: str, fields: Mapping[str, Any]) -> dict[str, Kind]:
    """`fields` gives each name's type."""
    return {f"{owner}.{name}": _kind(annotation) for name, annotation in fields.items()}


def plain(value: object) -> Value:
    """A field's value, as a script would write it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return frozenset(str(getattr(item, "name", item)) for item in value) or NONE
    return str(value or NONE).lower()


def shown(value: Value) -> str:
    if isinstance(value, frozenset):
        return ", ".join(sorted(value))
    return f"{value:z.5g}" if isinstance(value, float) else value


def _kind(annotation: Any) -> Kind:
    optional = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    main = typing.get_args(annotation)[0] if optional else annotation
    if main is bool:
        return Kind("word", ("true", "false"))
    if main in (int, float):
        return Kind("number")
    if typing.get_origin(main) in (list, tuple):
        return Kind("list")
    if isinstance(main, type) and issubclass(main, Enum):
        words = [str(plain(member.value)) for member in main]
        return Kind("word", (*words, *[NONE] * optional))
    return Kind("word")
