"""`cfbmon relearn`."""

from typing import Annotated

from typer import Argument, Option

from agent.cli.common import ConfigPath, agent_client, new_app, send
from agent.cli.stored import From, Last, PeriodName, To, only_period, open_stored
from agent.control.client import RejectedError
from agent.control.messages import Relearn
from agent.errors import InputError
from agent.wording import printable

app = new_app()


@app.command()
def relearn(
    channel: Annotated[str, Argument(metavar="CHANNEL", help="Or a bed, for all its taps.")],
    config: ConfigPath = None,
    extend: Annotated[
        bool, Option("--extend", help="Keep the bed's reference, and add the present load to it.")
    ] = False,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: PeriodName = None,
) -> None:
    """Take what a channel does now as its normal. Do it only while the process is healthy.

    A pressure channel gets a new reference of the healthy bed, which ends a standing bed alarm.
    With times or a period, that reference comes from the stored rows, and holds at once.
    See docs/operating/bed.md.
    """
    client = agent_client(config)
    if not (last or start or end or period):
        send(client, Relearn(channel, extend))
        return
    if extend:
        raise InputError("--extend learns the present load; leave out the times or the period")
    notices: list[str] = []
    name = only_period(period)
    with open_stored(config, last, start, end, period=name, notices=notices) as (_, span):
        for notice in notices:
            print(printable(notice))
        if not (taps := client.status().snapshot.taps(channel)):
            print(printable(client.relearn_from_store(channel, *span)))
            return
        refused = []
        for tap in taps:
            try:
                print(printable(client.relearn_from_store(tap, *span)))
            except RejectedError as error:
                refused.append(f"{tap} keeps its reference: {error}")
    if refused:
        raise InputError("; ".join(refused))
