"""`cfbmon report`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.cli.stored import From, Last, To, open_stored, shortfall
from agent.export.caveats import local_time
from agent.outputs import check_target, rig_files
from agent.reports.page import require_matplotlib
from agent.reports.run.build import run_page
from agent.reports.run.timeaxis import TimeAxis
from agent.store.reader import Span
from agent.wording import printable

app = new_app()


@app.command()
def report(
    config: ConfigPath = None,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="PAGE.html", help="By default, report-START-END.html."),
    ] = None,
    last: Last = None,
    start: From = None,
    end: To = None,
    title: Annotated[str, Option(metavar="TEXT", help="The page's heading.")] = "Run report",
) -> None:
    """Write the agent's latest run, or the chosen time, as one self-contained HTML page.

    It is safe while the agent runs. See docs/export-and-reports.md.
    """
    require_matplotlib()
    with open_stored(config, last, start, end) as (reader, span):
        notices = shortfall(span, last, start, end)
        if not (last or start or end) and len(reader.runs) > 1:
            stored = f"the store goes back to {local_time(span.start_unix_s)}"
            notices.append(f"this is the latest run; {stored}, and --from or --last takes more")
            span = Span(reader.runs[-1].start_unix_s, span.end_unix_s)
        out = out or Path(
            "report-{:%Y%m%d-%H%M}-{:%Y%m%d-%H%M}.html".format(*map(datetime.fromtimestamp, span))
        )
        check_target("--out", out, rig_files(config))
        page = run_page(reader, TimeAxis(span), title)
    page.write(out)
    wrote = f"wrote {out}, from {local_time(span.start_unix_s)} to {local_time(span.end_unix_s)}"
    print(*map(printable, [*notices, wrote]), sep="\n")
