"""Reads a configuration file. Every error names the file, the key and the remedy."""

import dataclasses
import enum
import logging
import re
import tomllib
import types
import typing
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from agent.config.schema import Config
from agent.config.sections import FormulaSection, Section, section_keys, section_type, sources_for
from agent.control.address import SOCKET_NAME
from agent.errors import InputError
from agent.forward.settings import without_secrets
from agent.wording import printable, suggestion
from drivers.recording import decode_text
from drivers.recording.encoding import guess_encoding
from drivers.settings import keys_of

SYSTEM_CONFIG = Path("/etc/cfbmon/rig.toml")
LOCAL_CONFIG = Path("rig.toml")
CONFIG_HELP = f"The configuration; by default ./{LOCAL_CONFIG}, or else {SYSTEM_CONFIG}."

_MAX_BYTES = 1_000_000
_MAX_DEPTH = 12  # of tables and lists; the deepest key is at 8
_TOO_DEEP = "its tables or lists are nested far too deeply; check the brackets and the dots"
_ENDLESS_KEY = re.compile(r"""^[\s\[]*(?:[\w "'-]++\.){100}""")
_NO_TEXT, _STRAY_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x1f]"), 3
_DATA_DIR = re.compile(r"""^[\ufeff \t]*data_dir *= *(["'])([^\0\n]+?)\1""", re.MULTILINE)
_LARGEST_NUMBER = 1e15
_EXPECTED = {
    bool: "true or false",
    int: "a whole number, without quotes",
    float: "a number, without quotes",
    str: "text in quotes",
    Path: "a path in quotes",
    dict: "a table",
    tuple: "a list in [brackets]",
}
_TYPING_SLIPS = (
    (r"[“”„‘’]", 'use plain quotes, "like these"'),  # noqa: RUF001
    (r'=\s*"[^"]*\\', "write paths with /, or in 'single quotes'"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, not a comma"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"^\s*```", "remove this line, which came with the pasted text"),
    (r"=\s*[A-Za-z/]|=\s*\d+\.\d+\.", "put text in quotes"),
)

log = logging.getLogger(__name__)


def find_config(given: Path | None) -> Path:
    """The given file, or else the one in this folder, or else the installed one."""
    for path in [given] if given else [LOCAL_CONFIG, SYSTEM_CONFIG]:
        if path.exists():
            return path
    missing = f"{given} does not exist" if given else f"no {LOCAL_CONFIG} or {SYSTEM_CONFIG}"
    raise InputError(f"{missing}; name a configuration with -c, or write one with `cfbmon init`")


class ConfigFile(NamedTuple):
    path: Path  # absolute
    table: dict[str, Any]  # what it said when it was read
    config: Config


def load_config(given: Path | None) -> Config:
    return read_config(given).config


def find_data_dir(given: Path | None) -> Path:
    """Finds the agent's data folder, even if the file has a mistake while it is being edited."""
    try:
        return load_config(given).data_dir
    except InputError:
        path = find_config(given)
        with path.open(errors="replace") as file:
            named = _DATA_DIR.search(file.read(_MAX_BYTES))
        with suppress(RuntimeError):  # from a ~ with no such user
            name = Path(named[2] if named else Config.data_dir).expanduser()
            if ((folder := path.absolute().parent / name) / SOCKET_NAME).exists():
                return folder
        raise


def read_config(given: Path | None) -> ConfigFile:
    path = find_config(given)
    try:
        table = _parse(path)
        builder = _Builder(path.absolute().parent)
        builder.take_links(table.get("links", {}))
        config: Config = builder.build(Config, table, "")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    if not any(config.channel_names.values()):
        raise InputError(f"{path}: there is nothing to watch; add a [scales.NAME] section")
    data_dir = path.absolute().parent / config.data_dir
    return ConfigFile(path.absolute(), table, dataclasses.replace(config, data_dir=data_dir))


@contextmanager
def naming_file(given: Path | None) -> Iterator[None]:
    """Adds the file's name to configuration errors that are found after it was read."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{find_config(given)}: {error}") from error


def _parse(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if data.startswith(b"SQLite format 3\0"):
        remedy = f"tui, export, report and period list open it with --db {path}"
        raise ValueError(f"this is a database, not a configuration; {remedy}")
    if len(data) > _MAX_BYTES:
        raise ValueError("too large to be a configuration; check the file's name")
    # Editors and web pages bring other line ends, no-break spaces and end-of-file marks.
    lines = re.split(r"\r\n|\r|\n", decode_text(data).rstrip("\x1a\0").replace("\xa0", " "))
    if len(_NO_TEXT.findall("".join(lines))) > _STRAY_CHARACTERS:
        raise ValueError("this is no text, so no configuration; check the file's name")
    if any(_ENDLESS_KEY.search(line) for line in lines):  # tomllib would work on it for minutes
        raise ValueError(_TOO_DEEP)
    if guess_encoding(data) == "Windows-1252":
        for line in (line.strip() for line in lines if not line.partition("#")[0].isascii()):
            remedy = "save it so if this reads wrongly"
            log.warning("%s is not UTF-8; %s: %s", path, remedy, _quoted(line))
    try:
        table = tomllib.loads("\n".join(lines))
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else lines[-1]
        remedies = (remedy for slip, remedy in _TYPING_SLIPS if re.search(slip, line))
        remedy = next(remedies, "mend this line")
        raise ValueError(f"{error}; {remedy}:\n  {_quoted(line)}") from error
    if _deeper_than(_MAX_DEPTH, table):
        raise ValueError(_TOO_DEEP)
    return table


def _deeper_than(depth: int, value: object) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return depth < 0 or any(_deeper_than(depth - 1, each) for each in inner)


def _quoted(line: str) -> str:
    return printable(without_secrets(line.strip()))[:200]


@dataclasses.dataclass
class _Builder:
    """Fills the schema's dataclasses from TOML, knowing at each moment which key it is at."""

    folder: Path
    links: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)

    def take_links(self, tables: Any) -> None:
        """Their values are checked in each section that takes them."""
        for name, table in self.build(dict[str, Any], tables, "links").items():
            if not isinstance(table, dict):
                raise ValueError(f"links.{name}: start each link with its name, as in [links.NAME]")
            _check_keys(table, sorted(section_keys() - {"link"}), f"links.{name}.")
            self.links[name] = table

    def build(self, kind: Any, value: Any, key: str) -> Any:
        origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
        if origin in (typing.Union, types.UnionType):
            options = [option for option in arguments if option is not types.NoneType]
            fitting = (o for o in options if (typing.get_origin(o) or o) is type(value))
            return self.build(next(fitting, options[0]), value, key)
        if origin is Literal or isinstance(origin, enum.EnumType):
            return _choice(arguments or list(kind), value, key)
        if dataclasses.is_dataclass(origin) and isinstance(value, dict):
            if issubclass(typing.cast(type, origin), Section):
                return self._channel(typing.cast(Section, origin).group, value, key)
            return self._section(origin, value, key)
        if origin is dict and isinstance(value, dict):
            return {k: self.build(arguments[1], v, f"{key}.{k}") for k, v in value.items()}
        if origin is tuple and isinstance(value, list):
            return self._list(arguments, value, key)
        if origin is Path and isinstance(value, str) and value.strip():
            try:
                return self.folder / Path(value).expanduser()
            except RuntimeError:
                raise ValueError(f"{key}: there is no such user; give the whole path") from None
        if type(value) in (int, float) and not abs(value) < _LARGEST_NUMBER:
            raise ValueError(f"{key}: {_show(value)} will not do; give a number of a usual size")
        if origin is float and type(value) is int:
            return float(value)
        if origin is Any or type(value) is origin:
            return value
        expected = _EXPECTED.get(origin, f"a table, such as [{key}]")
        if dataclasses.is_dataclass(origin) and key.count(".") == 1 and not key.startswith("plc"):
            expected = f"a table: start each with its name, as in [{key.split('.')[0]}.NAME]"
        raise ValueError(f"{key}: {_show(value)} will not do; give {expected}")

    def _list(self, kinds: tuple[Any, ...], values: list[Any], key: str) -> tuple[Any, ...]:
        if kinds[-1] is Ellipsis:
            kinds = kinds[:1] * len(values)
        elif len(kinds) != len(values):
            raise ValueError(f"{key}: give {len(kinds)} values, not {len(values)}")
        pairs = enumerate(zip(kinds, values, strict=True))
        return tuple(self.build(kind, value, f"{key}[{index}]") for index, (kind, value) in pairs)

    def _channel(self, group: str, own: dict[str, Any], key: str) -> Any:
        """A scale or a signal. Its source decides which keys it has, and its link gives more."""
        if group == "signals" and "formula" in own:
            for name in (
                n for n in own if n in section_keys() and n not in keys_of(FormulaSection)
            ):
                raise ValueError(f"{key}.{name}: a formula has no such key; remove one of the two")
            return self._section(FormulaSection, own, key)
        link = self.build(str, own["link"], f"{key}.link") if "link" in own else None
        if link is not None and link not in self.links:
            remedy = suggestion(link, self.links)
            raise ValueError(f"{key}.link: there is no [links.{link}]; {remedy}")
        shared = self.links[link] if link is not None else {}
        places = {name: f"links.{link}.{name} (for {key})" for name in shared.keys() - own.keys()}
        source = (shared | own).get("source", Section.source)
        section = section_type(
            group, _choice(sources_for(group), source, places.get("source", f"{key}.source"))
        )
        keys, others = keys_of(section), keys_of(section_type(group, Section.source))
        for name in own.keys() & section_keys() - keys.keys():
            # A Modbus key that says only what is the default has always been let pass.
            if name not in others or own[name] != others[name].default:
                problem = f'{group} with source = "{source}" have no such key'
                raise ValueError(f"{key}.{name}: {problem}; remove it, or give another source")
            own = {k: v for k, v in own.items() if k != name}
        _check_keys(own, [*keys, "formula"] if group == "signals" else keys, f"{key}.")
        taken = {k: v for k, v in section.inherited(shared, own).items() if k in keys}
        return self._section(section, taken | own, key, {k: places[k] for k in taken.keys() - own})

    def _section(
        self, section: Any, table: dict[str, Any], key: str, places: Mapping[str, str] = {}
    ) -> Any:
        """`places` says where those keys stand that are not in the section itself."""
        prefix, fields = f"{key}." if key else "", keys_of(section)
        _check_keys(table, fields, prefix)
        for name, field in fields.items():
            if name not in table and field.default is field.default_factory:  # both are MISSING
                raise ValueError(f"{prefix}{name}: missing; add it")
        given = {
            fields[name].name: self.build(fields[name].type, value, places.get(name, prefix + name))
            for name, value in table.items()
        }
        if device := given.get("device"):
            given["device"] = str(self.folder / device)
        try:
            return section(**given)
        except ValueError as error:
            name, colon, rest = str(error).partition(":")
            raise ValueError(places.get(name, prefix + name) + colon + rest) from error


def _check_keys(table: Mapping[str, Any], known: Collection[str], prefix: str) -> None:
    for name in (name for name in table if name not in known):
        misplaced = prefix and name in Config.__dataclass_fields__
        remedy = "move it above the first [section]" if misplaced else suggestion(name, known)
        raise ValueError(f"{prefix}{name}: there is no such key; {remedy}")


def _choice(choices: Any, value: Any, key: str) -> Any:
    for choice in choices:
        if value == choice and not isinstance(value, bool):
            return choice
    listed = ", ".join(_show(str(c) if isinstance(c, str) else c) for c in choices)
    raise ValueError(f"{key}: {_show(value)} will not do; choose from {listed}")


def _show(value: object) -> str:
    text = _quoted(str(value))[:60]
    return f'"{text}"' if isinstance(value, str) else text
