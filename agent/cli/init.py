"""`cfbmon init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import new_app
from agent.errors import InputError

app = new_app()


@app.command()
def init(
    file: Annotated[Path, Argument(metavar="[FILE]", help="Where; - prints it.")] = Path(
        "rig.toml"
    ),
    config: Annotated[Path | None, Option("--config", "-c", help="The same as FILE.")] = None,
) -> None:
    """Write a commented configuration. It never overwrites one."""
    text, path = files("agent.config").joinpath("example.toml").read_text(), config or file
    if path == Path("-"):
        print(text, end="")
        return
    try:
        with path.open("x") as new:
            new.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; edit it, or name another file") from None
    print(f"wrote {path}; edit it, then run `cfbmon check -c {path}`")
