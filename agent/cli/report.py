"""`cfbmon report`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, Database, new_app
from agent.cli.stored import From, Last, Periods, To, named_periods, needed_files, open_stored
from agent.moments import local_time
from agent.outputs import check_target
from agent.reports.page import require_matplotlib
from agent.reports.run.build import run_page
from agent.reports.run.timeaxis import TimeAxis
from agent.store.reader import Span, StoreReader
from agent.wording import printable

app = new_app()

_RESTART_S = 120.0  # runs with a shorter stop between them are reported as one


@app.command()
def report(
    config: ConfigPath = None,
    db: Database = None,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="PAGE.html", help="By default, report-START-END.html."),
    ] = None,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: Periods = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="The page's heading.")] = None,
) -> None:
    """Write the agent's latest run, or the chosen time, as one self-contained HTML page.

    It is safe while the agent runs. See docs/reference/export-and-reports.md.
    """
    require_matplotlib()
    notices: list[str] = []
    stored = open_stored(config, last, start, end, period=period, db=db, notices=notices)
    with stored as (reader, span):
        latest = _latest_runs(reader)
        if not (last or start or end or period) and latest.start_unix_s > span.start_unix_s:
            more = f"the store goes back to {local_time(span.start_unix_s)}"
            notices.append(f"this is the latest run; {more}, and --from or --last takes more")
            span = span._replace(start_unix_s=latest.start_unix_s)
        out = out or Path(
            "report-{:%Y%m%d-%H%M}-{:%Y%m%d-%H%M}.html".format(*map(datetime.fromtimestamp, span))
        )
        check_target("--out", out, needed_files(config, db))
        periods = named_periods(reader, period)
        title = title or ", ".join(each.name for each in periods) or "Run report"
        page = run_page(reader, TimeAxis(span), title, periods=periods if len(periods) > 1 else ())
    page.write(out)
    wrote = f"wrote {out}, from {local_time(span.start_unix_s)} to {local_time(span.end_unix_s)}"
    print(*map(printable, [*notices, wrote]), sep="\n")


def _latest_runs(reader: StoreReader) -> Span:
    """The latest run, with earlier runs that are separated from it only by a short restart."""
    start_unix_s = reader.runs[-1].first_unix_s
    for run in reversed(reader.runs):
        if start_unix_s - run.end_unix_s < _RESTART_S:
            start_unix_s = run.first_unix_s
    return reader.span._replace(start_unix_s=start_unix_s)
