"""`cfbmon reload`."""

from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.config.load import load_config
from agent.control.client import Client, UnreachableError
from agent.control.messages import Reload
from agent.errors import InputError
from agent.wording import printable

app = new_app()


@app.command()
def reload(
    config: ConfigPath = None,
    move_registers: Annotated[
        bool, Option("--move-registers", help="Even if that moves what the PLC reads or writes.")
    ] = False,
) -> None:
    """Make the running agent take its changed configuration.

    The PLC stays connected, and channels that are read as before miss no step. A bad file changes
    nothing, and gives exit status 2.
    """
    try:
        print(printable(Client(load_config(config).data_dir).command(Reload(move_registers))))
    except InputError as error:
        raise InputError(f"{error}\nNothing was changed.") from error
    except UnreachableError as error:
        raise UnreachableError(f"{error}\nA changed data_dir needs a restart.") from error
