"""Finds paths that the service's sandbox would block, though a user's check can reach them."""

import contextlib
import os
import pwd
import shlex
import stat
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
    quoted = shlex.quote(str(data_dir))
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
        remedy = f"use {_STATE / 'cfbmon'}, or {edit}: ReadWritePaths={quoted}"
        problems.setdefault("data_dir", f"{data_dir} is read-only for the service; {remedy}")
    # systemd makes its state folder, and gives it to the user. It makes no other.
    user = _last(unit["User"])
    if user and not data_dir.is_relative_to(_STATE) and not _may_write(user, data_dir):
        remedy = f"run `sudo install -d -m 750 -o {user} -g {user} {quoted}`"
        problems.setdefault("data_dir", f"{data_dir} is no folder that {user} may write; {remedy}")
    return problems


def _may_write(user: str, folder: Path) -> bool:
    """By its owner and mode. True if that cannot be told."""
    try:
        account, status = pwd.getpwnam(user), folder.stat()
    except FileNotFoundError:
        return False
    except KeyError, OSError:
        return True
    if account.pw_uid in (0, status.st_uid):
        return True
    in_group = status.st_gid in os.getgrouplist(user, account.pw_gid)
    return bool(status.st_mode & (stat.S_IWGRP if in_group else stat.S_IWOTH))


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
