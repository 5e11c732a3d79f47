"""`cfbmon accept`."""

from typing import Annotated

from typer import Argument

from agent.cli.common import ConfigPath, agent_client, new_app, send
from agent.control.messages import ACCEPTABLE_ALARMS, Accept
from agent.errors import InputError
from agent.wording import printable

app = new_app()


@app.command()
def accept(
    channel: Annotated[
        str | None, Argument(metavar="[CHANNEL]", help="By default, the only one that waits.")
    ] = None,
    config: ConfigPath = None,
) -> None:
    """Take a reading as right though it stands still, or its decimal point or unit has changed.

    First compare the reading in `cfbmon status` with the instrument's own display. If they differ,
    set the instrument back or correct the configuration instead: the PLC acts on this number.
    """
    client = agent_client(config)
    if channel is None:
        alarms = client.status().snapshot.alarms
        waiting = [a.subject for a in alarms if a.kind in ACCEPTABLE_ALARMS and a.active]
        if not waiting:
            raise InputError("no rescaled or frozen reading waits to be accepted")
        if waiting[1:]:
            raise InputError(printable(f"name one of {', '.join(waiting)}"))
        (channel,) = waiting
    send(client, Accept(channel))
