"""`cfbmon ack`."""

from typing import Annotated

from typer import Argument

from agent.cli.common import ConfigPath, agent_client, new_app
from agent.control.messages import Acknowledge
from agent.errors import InputError
from agent.wording import printable

app = new_app()


@app.command()
def ack(
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[NAME]...",
            help="Only the alarms of a channel or device, of a kind such as device_lost, or both.",
        ),
    ] = None,
    config: ConfigPath = None,
) -> None:
    """Acknowledge the alarms that wait for it, and say which they were."""
    client = agent_client(config)
    waiting = [alarm for alarm in client.status().snapshot.alarms if alarm.needs_acknowledging]
    chosen = [alarm for alarm in waiting if set(names or ()) <= {alarm.kind, alarm.subject}]
    if not waiting:
        print("there is nothing to acknowledge")
    elif not chosen:
        listed = ", ".join(f"{alarm.subject} {alarm.kind}" for alarm in waiting)
        raise InputError(printable(f"no such alarm waits to be acknowledged; these do: {listed}"))
    # One by one, so that an alarm that comes meanwhile is not acknowledged unseen.
    for alarm in chosen:
        done = client.command(Acknowledge(alarm.kind, alarm.subject))
        print(printable(f"{alarm.message} on {alarm.subject} ({alarm.detail}): {done}"))
