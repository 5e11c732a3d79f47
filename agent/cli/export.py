"""`cfbmon export`."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from typer import Option

from agent.cli.common import ConfigPath, Database, new_app, progress_bar
from agent.cli.stored import (
    From,
    Last,
    Periods,
    To,
    named_periods,
    needed_files,
    open_stored,
    parse_seconds,
)
from agent.errors import InputError
from agent.export.plan import Request, plan, plan_periods
from agent.export.sheet import Sheet, Written, write_sheet
from agent.moments import local_time
from agent.outputs import check_target, whole_file
from agent.store.reader import Span
from agent.wording import duration, printable

app = new_app()

# CSV under such a name would only fail later, in another program.
_NOT_WRITTEN = (
    ".xls",
    ".xlsm",
    ".xlsb",
    ".ods",
    ".parquet",
    ".json",
    ".mat",
    ".h5",
    ".db",
    ".gz",
    ".zip",
    ".html",
)
_ROWS_A_LOOK = 5000  # between two moves of the progress bar


@app.command()
def export(
    config: ConfigPath = None,
    db: Database = None,
    out: Annotated[
        Path | None,
        Option(
            "--out",
            "-o",
            metavar="FILE",
            help="FILE.xlsx is a workbook, any other name CSV. By default, standard output.",
        ),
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
        bool, Option("--waveforms", help="The stored raw samples of all pressure taps.")
    ] = False,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: Periods = None,
    average: Annotated[
        str | None, Option(metavar="60s", help="A row for each such period: 10s, 5m, 1h.")
    ] = None,
    excel: Annotated[
        bool, Option("--excel", help="For European Excel: semicolons and decimal commas.")
    ] = False,
) -> None:
    """Write stored data as CSV or a workbook; by default all main values, a row a step.

    It is safe while the agent runs. See docs/reference/export-and-reports.md.
    """
    names = [name.strip() for entry in channel or [] for name in entry.split(",")]
    average_s = None if average is None else parse_seconds("--average", average)
    request = Request(list(dict.fromkeys(names)), raw, events, waveforms, average_s)
    out = None if str(out) in ("-", "/dev/stdout") else out
    if out:
        check_target("--out", out, needed_files(config, db))
    write, notices = _writer(out, excel), list[str]()
    stored = open_stored(config, last, start, end, period=period, db=db, notices=notices)
    with stored as (reader, span):
        if len(periods := named_periods(reader, period)) > 1:
            sheet, caveats = plan_periods(reader, periods, request)
        else:
            sheet, caveats = plan(reader, span, request)
        with (
            whole_file(out) if out else nullcontext(sys.stdout.buffer) as file,
            progress_bar("Exporting") if out else nullcontext(lambda _: None) as progress,
        ):
            sheet = sheet._replace(rows=_watched(sheet, span, progress))
            written = write(sheet, file)
    notices += [*caveats, _summary(written, span, out)]
    print(*map(printable, notices), sep="\n", file=sys.stderr)


def _writer(out: Path | None, excel: bool) -> Callable[[Sheet, BinaryIO], Written]:
    suffix = out.suffix.lower() if out else ""
    if suffix in _NOT_WRITTEN:
        raise InputError(f"--out {out}: a {suffix} file cannot be written; name it .xlsx or .csv")
    if suffix == ".xlsx":
        from agent.export.workbook import write_workbook  # slow to import

        return write_workbook
    return functools.partial(write_sheet, excel=excel)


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
