"""`cfbmon export`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from agent.cli.common import ConfigPath, new_app, progress_bar
from agent.cli.stored import From, Last, To, open_stored, parse_seconds, shortfall
from agent.export.caveats import local_time
from agent.export.plan import Request, plan
from agent.export.sheet import Sheet, Written, write_sheet
from agent.outputs import check_target, rig_files, whole_file
from agent.store.reader import Span
from agent.wording import duration, printable

app = new_app()

_ROWS_A_LOOK = 5000  # between two moves of the progress bar


@app.command()
def export(
    config: ConfigPath = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="By default, standard output.")
    ] = None,
    channel: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="One channel with all its columns, or a detector as bed_dp/auto. Several, or "
            "values such as line1.flow_kg_h, go side by side.",
        ),
    ] = None,
    raw: Annotated[bool, Option("--raw", help="A scale's readings, fit for replay.")] = False,
    events: Annotated[bool, Option("--events", help="Findings, alarms and notes.")] = False,
    waveforms: Annotated[
        bool, Option("--waveforms", help="The captured samples of a pressure channel.")
    ] = False,
    last: Last = None,
    start: From = None,
    end: To = None,
    average: Annotated[
        str | None, Option(metavar="60s", help="A row for each such period: 10s, 5m, 1h.")
    ] = None,
    excel: Annotated[
        bool, Option("--excel", help="For European Excel: semicolons and decimal commas.")
    ] = False,
) -> None:
    """Write stored data as CSV; by default the main values of every channel, a row a step.

    It is safe while the agent runs. See docs/export-and-reports.md.
    """
    names = [name.strip() for entry in channel or [] for name in entry.split(",")]
    average_s = None if average is None else parse_seconds("--average", average)
    request = Request(list(dict.fromkeys(names)), raw, events, waveforms, average_s)
    out = None if str(out) in ("-", "/dev/stdout") else out
    if out:
        check_target("--out", out, rig_files(config))
    with open_stored(config, last, start, end) as (reader, span):
        sheet, notices = plan(reader, span, request)
        with (
            whole_file(out) if out else nullcontext(sys.stdout.buffer) as file,
            progress_bar("Exporting") if out else nullcontext(lambda _: None) as progress,
        ):
            sheet = sheet._replace(rows=_watched(sheet, span, progress))
            written = write_sheet(sheet, file, excel=excel)
    notices = [*shortfall(span, last, start, end), *notices, _summary(written, span, out)]
    print(*map(printable, notices), sep="\n", file=sys.stderr)


def _watched(
    sheet: Sheet, span: Span, progress: Callable[[float], None]
) -> Iterator[Sequence[Any]]:
    for count, row in enumerate(sheet.rows):
        if count % _ROWS_A_LOOK == 0:
            progress(min(max(row[0], 0) / (span.end_unix_s - span.start_unix_s), 1))
        yield row
    progress(1)


def _summary(written: Written, span: Span, out: Path | None) -> str:
    """The rows' own times beside the range, so that a channel with a late start shows."""
    count, first_unix_s, last_unix_s = written
    rows = f"wrote {count:,} row{'s' * (count != 1)}" + (f" to {out}" if out else "")
    times = f", from {local_time(first_unix_s)} to {local_time(last_unix_s)}" if count else ""
    whole = f"{duration(span.end_unix_s - span.start_unix_s)} from {local_time(span.start_unix_s)}"
    return f"{rows}{times} (the range is {whole}, local time)"
