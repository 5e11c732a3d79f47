"""`cfbmon period`."""

import math
import shutil
import sys
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import ConfigPath, Database, agent_client, checked_text, new_app, send
from agent.cli.stored import From, Last, Periods, To, named_periods, open_store, open_stored
from agent.config.load import load_config
from agent.control import messages
from agent.errors import InputError
from agent.export.sheet import write_table
from agent.live.capacity import recording_words
from agent.moments import local_time
from agent.reports.periods import comparison, listing
from agent.reports.periods.summary import summarize
from agent.store.periods import find_period, overlapping, stored_periods
from agent.wording import printable

app = new_app()
app.info.help = (
    "Test periods: named stretches of a run, each with its means. See docs/operating/test-day.md."
)

Name = Annotated[list[str], Argument(metavar="NAME", help="Quotes are not needed.")]
Excel = Annotated[bool, Option("--excel", help="The same for European Excel, with decimal commas.")]


@app.command()
def start(
    name: Name,
    config: ConfigPath = None,
    record: Annotated[
        bool, Option("--record", help="Keep the raw pressure of all taps until it ends.")
    ] = False,
) -> None:
    """Start a period now. The one that is running ends."""
    order = messages.StartPeriod(_name(name), record)
    if record:
        print(recording_words(load_config(config)), flush=True)
    send(agent_client(config), order)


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
    excel: Excel = False,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: Periods = None,
) -> None:
    """Each period's fuel, means, bed, constants, alarms, drifting values and notes."""
    with open_stored(config, last, start, end, period=period, db=db) as (reader, span):
        if period is not None:
            periods = named_periods(reader, period)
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


@app.command()
def compare(
    names: Annotated[
        list[str], Argument(metavar="A B...", help="Two or more. Quote a name that has spaces.")
    ],
    config: ConfigPath = None,
    db: Database = None,
    as_csv: Annotated[bool, Option("--csv", help="A row for each quantity and period.")] = False,
    excel: Excel = False,
) -> None:
    """Set periods side by side, with each difference from the first and its uncertainty.

    `cfbmon report --period A --period B` also overlays their trends.
    """
    with open_store(config, db) as reader:
        if len(periods := named_periods(reader, names)) < 2:
            raise InputError("name two different periods, as in: period compare '70 % load' full")
        summaries = summarize(reader, periods)
    if as_csv or excel:
        write_table(*comparison.csv_table(summaries), sys.stdout.buffer, excel=excel)
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
        print(*map(printable, comparison.text_lines(summaries, width)), sep="\n")


def _name(words: list[str]) -> str:
    return checked_text("a period's name", " ".join(words), messages.MAX_PERIOD_NAME_LENGTH)
