"""`cfbmon backup`."""

import sqlite3
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.cli.stored import open_store
from agent.errors import AgentError, InputError
from agent.moments import local_time
from agent.outputs import check_target, rig_files
from agent.store.backup import back_up
from agent.store.file import COMPANIONS, size_mb
from agent.wording import printable

app = new_app()


@app.command()
def backup(
    config: ConfigPath = None,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="FILE.db", help="By default, cfbmon-DATE-TIME.db."),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an earlier backup of that name.")
    ] = False,
) -> None:
    """Copy the store to one checked file, also while the agent runs. A plain `cp` cannot.

    tui, export, report and period list open the copy with --db. See docs/operating/test-day.md.
    """
    out = out or Path(time.strftime("cfbmon-%Y%m%d-%H%M%S.db"))
    check_target("--out", out, rig_files(config), databases_too=True)
    if any(Path(f"{out}{suffix}").exists() for suffix in COMPANIONS):
        raise InputError(f"--out {out} is a database that is in use; give another name")
    if out.exists() and not (overwrite and out.is_file()):
        raise InputError(f"--out {out} exists; give another name, or --overwrite for a file")
    with open_store(config) as reader:
        store = reader.path
    try:
        back_up(store, out)
    except sqlite3.Error as error:
        raise AgentError(f"{store} could not be copied to {out}: {error}") from error
    with open_store(None, out) as copy:
        first, last = map(local_time, copy.span)
    print(printable(f"wrote {out}, {size_mb(out):.1f} MB, from {first} to {last}"))
