"""`cfbmon period`."""

import sys
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import ConfigPath, Database, agent_client, checked_text, new_app, send
from agent.cli.stored import From, Last, PeriodName, To, open_store, open_stored
from agent.control import messages
from agent.errors import InputError
from agent.export.sheet import write_table
from agent.moments import local_time
from agent.reports.periods import listing
from agent.reports.periods.summary import summarize
from agent.store.periods import find_period, overlapping, stored_periods
from agent.wording import printable

app = new_app()
app.info.help = (
    "Test periods: named stretches of a run, each with its means. See docs/operating/test-day.md."
)

Name = Annotated[list[str], Argument(metavar="NAME", help="Quotes are not needed.")]


@app.command()
def start(name: Name, config: ConfigPath = None) -> None:
    """Start a period now. The one that is running ends."""
    send(agent_client(config), messages.StartPeriod(_name(name)))


@app.command()
def stop(config: ConfigPath = None) -> None:
    """End the running period now."""
    send(agent_client(config), messages.StopPeriod())


@app.command()
def mark(
    name: Name, config: ConfigPath = None, last: Last = None, start: From = None, end: To = None
) -> None:
    """Mark a period afterwards, with --from and --to, or --last."""
    text, client, notices = _name(name), agent_client(config), list[str]()
    if not (last or start):
        raise InputError("say when it was, as in --from 14:30 --to 15:00, or --last 30m")
    with open_stored(config, last, start, end, notices=notices) as (reader, span):
        times_s = (unix_s - reader.runs[-1].start_unix_s for unix_s in span)  # on the loop's clock
    done = client.command(messages.MarkPeriod(text, *times_s))
    times = f"from {local_time(span.start_unix_s)} to {local_time(span.end_unix_s)}"
    print(*map(printable, [*notices, f"{done}, {times}"]), sep="\n")


@app.command()
def remove(name: Name, config: ConfigPath = None) -> None:
    """Forget a period that was marked by mistake. Its data stays."""
    client = agent_client(config)
    with open_store(config) as reader:
        period = find_period(reader, _name(name))
    if period.running or period.name == client.status().snapshot.period:
        raise InputError("a period of that name is running; stop it first")
    send(client, messages.RemovePeriod(period.name))


@app.command("list")
def list_periods(
    config: ConfigPath = None,
    db: Database = None,
    as_csv: Annotated[bool, Option("--csv", help="A row a period, with every figure.")] = False,
    excel: Annotated[
        bool, Option("--excel", help="The same for European Excel, with decimal commas.")
    ] = False,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: PeriodName = None,
) -> None:
    """Each period's fuel burned, means, bed condition, alarms and share of good data."""
    with open_stored(config, last, start, end, period=period, db=db) as (reader, span):
        if period is not None:
            periods = [find_period(reader, period)]
        elif last or start or end:
            periods = overlapping(stored_periods(reader), span)
        else:
            periods = stored_periods(reader)
        summaries = summarize(reader, periods)
    if as_csv or excel:
        write_table(*listing.csv_table(summaries), sys.stdout.buffer, excel=excel)
    elif summaries:
        print(*map(printable, listing.text_lines(summaries)), sep="\n")
    else:
        print("there are no periods; `cfbmon period start NAME` begins one")


def _name(words: list[str]) -> str:
    return checked_text("a period's name", " ".join(words), messages.MAX_PERIOD_NAME_LENGTH)
