"""What the systemd service would be kept from, which a check run by a user cannot try out."""

import contextlib
import shlex
from collections import defaultdict
from pathlib import Path

from agent.config.load import ConfigFile

UNIT = Path("/etc/systemd/system/cfbmon.service")

_STATE = Path("/var/lib")
_HIDDEN = {"ProtectHome": ("/home", "/root", "/run/user"), "PrivateTmp": ("/tmp", "/var/tmp")}
_ON = ("yes", "true", "on", "1")


def sandbox_problems(file: ConfigFile) -> dict[str, str]:
    """Keys, each with its problem. There are none unless the installed unit runs this file."""
    unit = _service_settings()
    if file.path.resolve() not in (Path(word).resolve() for word in unit["ExecStart"]):
        return {}
    hidden = [p for key, paths in _HIDDEN.items() if _last(unit[key]) in _ON for p in paths]
    data_dir = file.config.data_dir.resolve()
    models = {f"soms.{name}.model": som.model for name, som in file.config.soms.items()}
    problems = {
        key: f"the service cannot see {folder}; use a place in {_STATE / 'cfbmon'}"
        for key, path in {"data_dir": data_dir, **models}.items()
        for folder in filter(path.resolve().is_relative_to, hidden)
    }
    writable = [_STATE / name for name in unit["StateDirectory"]]
    writable += [Path(name.lstrip("-+")) for name in unit["ReadWritePaths"]]
    allowed = any(data_dir.is_relative_to(folder.resolve()) for folder in writable)
    if _last(unit["ProtectSystem"]) == "strict" and not allowed:
        edit = "run `sudo systemctl edit cfbmon` and add under [Service]"
        remedy = f"use {_STATE / 'cfbmon'}, or {edit}: ReadWritePaths={shlex.quote(str(data_dir))}"
        problems.setdefault("data_dir", f"{data_dir} is read-only for the service; {remedy}")
    return problems


def _service_settings() -> defaultdict[str, list[str]]:
    """The words of each setting in the unit and its drop-ins. An empty one clears those before."""
    settings: defaultdict[str, list[str]] = defaultdict(list)
    for path in (UNIT, *sorted(UNIT.parent.glob(f"{UNIT.name}.d/*.conf"))):
        with contextlib.suppress(OSError):
            for line in path.read_text(errors="replace").replace("\\\n", " ").splitlines():
                key, _, value = (part.strip() for part in line.partition("="))
                with contextlib.suppress(ValueError):  # an odd quote, as in a comment
                    settings[key] = [*settings[key], *shlex.split(value)] if value else []
    return settings


def _last(words: list[str]) -> str:
    return words[-1] if words else ""
