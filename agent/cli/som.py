"""`cfbmon som train`, `score` and `report`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import ConfigPath, new_app, progress_bar
from agent.cli.reading import with_read_options
from agent.cli.stored import From, Last, PeriodName, To, only_period, open_stored
from agent.errors import InputError
from agent.outputs import check_target
from agent.reports.page import require_matplotlib
from agent.reports.som import som_page
from agent.som import flags
from agent.som.fitting import fit_source
from agent.som.model_file import load_model, save_model
from agent.som.scores import Scored, score_source
from agent.som.sources import FileSource, Source, StoreSource
from agent.som.summary import Facts, model_facts, score_facts
from agent.wording import printable
from detectors.som.model import Model
from detectors.som.settings import Filter, Form, Method, Selection, TrainSettings
from detectors.som.shutdowns import Shutdowns
from drivers.recording import ReadOptions, RecordingError

app = new_app()

Texts = list[str] | None
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="From `cfbmon som train`.")]
File = Annotated[
    Path | None,
    Argument(metavar="FILE", help="A table of process data. Without one, the store is read."),
]
Labels = Annotated[str | None, Option(metavar="COLUMN", help="0 for normal rows, 1 for abnormal.")]
Periods = Annotated[
    Texts, Option(metavar="FROM/TO", help="A planned shutdown: dates, local times or seconds.")
]


@app.callback()
def som() -> None:
    """Find abnormal states, and forecast, with self-organizing maps. See docs/methods/som.md."""


@app.command()
@with_read_options
def train(
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    options: ReadOptions,
    file: File = None,
    columns: Annotated[Texts, Option(metavar="A,B", help="The inputs; all by default.")] = None,
    exclude: Annotated[Texts, Option(metavar="A,B", help="Columns to leave out.")] = None,
    labels: Labels = None,
    miss_cost: Annotated[
        float, Option(metavar="N", help="With labels: a miss costs this many false alarms.")
    ] = 1.0,
    false_alarms: Annotated[
        float | None, Option(metavar="PERCENT", help="Without labels: normal rows to flag.")
    ] = None,
    target: Annotated[str | None, Option(metavar="COLUMN", help="The value to forecast.")] = None,
    horizon: Annotated[int, Option(metavar="ROWS", help="How far ahead.")] = 1,
    limit: Annotated[
        float | None, Option(metavar="VALUE", help="Warn that the target will pass this.")
    ] = None,
    below: Annotated[bool, Option("--below", help="The limit is a lower one.")] = False,
    form: Annotated[Form, Option(help="How a node forecasts.")] = "auto",
    select: Annotated[Selection, Option(help="How the forecast's inputs are chosen.")] = "auto",
    min_correlation: Annotated[float, Option(metavar="R", help="For --select correlation.")] = 0.5,
    max_lag: Annotated[
        int | None, Option(metavar="ROWS", help="The oldest input that a forecast may use.")
    ] = None,
    shutdown: Periods = None,
    shutdown_when: Annotated[
        Texts, Option(metavar="'A<5'", help="A shutdown by a condition; the level may be auto.")
    ] = None,
    interval: Annotated[
        float | None, Option(metavar="SECONDS", help="Average the rows to this interval.")
    ] = None,
    smooth: Annotated[
        Texts, Option(metavar="[COLUMN=]ROWS", help="1 for none; 10 s by default.")
    ] = None,
    smoother: Annotated[Filter, Option("--filter", help="How to smooth.")] = "mean",
    log: Annotated[Texts, Option(metavar="A,B", help="Columns for a log scale.")] = None,
    lags: Annotated[
        str | None, Option(metavar="N,N", help="Also watch each input so many rows ago.")
    ] = None,
    keep_outliers: Annotated[
        bool, Option("--keep-outliers", help="Learn short wild values as normal.")
    ] = False,
    method: Annotated[Method, Option(help="Ours, or as published.")] = "auto",
    size: Annotated[
        str | None, Option(metavar="10x15", help="The map's nodes; by default from the data.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same model.")] = 0,
    config: ConfigPath = None,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: PeriodName = None,
) -> None:
    """Learn what is normal from a file, or from a time range of the store."""
    check_target("--out", out, [file, config])
    with _open(file, options, config, last, start, end, period) as source:
        find = source.find
        smooth_rows, smooth_rows_by_column = flags.parse_smoothing(smooth, find)
        conditions = tuple(flags.parse_condition(text, find) for text in shutdown_when or ())
        with _rules_as_input_errors():
            settings = TrainSettings(
                method=method,
                seed=seed,
                shape=flags.parse_shape(size),
                interval_s=interval,
                smooth_rows=smooth_rows,
                smooth_rows_by_column=smooth_rows_by_column,
                filter=smoother,
                log=tuple(flags.parse_columns(log, find)),
                lags=flags.parse_lags(lags),
                keep_outliers=keep_outliers,
                shutdowns=Shutdowns(conditions=conditions),
                labels=None if labels is None else find(labels),
                miss_cost=miss_cost,
                false_alarm_share=None if false_alarms is None else false_alarms / 100,
                target=None if target is None else find(target),
                horizon_rows=horizon,
                limit=limit,
                below=below,
                form=form,
                selection=select,
                min_correlation=min_correlation,
                max_lag_rows=max_lag,
            )
        chosen, excluded = flags.parse_columns(columns, find), flags.parse_columns(exclude, find)
        with progress_bar("Training") as progress:
            model, table = fit_source(source, chosen, excluded, shutdown or (), settings, progress)
    save_model(model, out)
    _tell(table.notes, model_facts(model), model.notices, out)


@app.command()
@with_read_options
def score(
    model: ModelPath,
    out: Annotated[Path, Option(metavar="CSV", help="The scores to write, a row for each row.")],
    options: ReadOptions,
    file: File = None,
    labels: Labels = None,
    shutdown: Periods = None,
    config: ConfigPath = None,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: PeriodName = None,
) -> None:
    """Score each row, from that row and earlier ones only."""
    check_target("--out", out, [model, file, config])
    loaded = load_model(model)
    with _open(file, options, config, last, start, end, period) as source:
        scored = _score(loaded, source, labels, shutdown)
    scored.write_csv(out)
    _tell(scored.table.notes, score_facts(scored), scored.notices(), out)


@app.command()
@with_read_options
def report(
    model: ModelPath,
    out: Annotated[Path, Option(metavar="HTML", help="The page to write.")],
    options: ReadOptions,
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="Rows to score and to draw on the map.")
    ] = None,
    labels: Labels = None,
    shutdown: Periods = None,
    config: ConfigPath = None,
    last: Last = None,
    start: From = None,
    end: To = None,
    period: PeriodName = None,
) -> None:
    """Write one HTML page on a model, and on how it scores a file or a range of the store."""
    check_target("--out", out, [model, file, config])
    loaded = load_model(model)
    require_matplotlib()
    if not any((file, config, last, start, end, period)):
        som_page(loaded, model.name).write(out)
        _tell((), [], ["give a FILE too for the trajectory and the errors over time"], out)
        return
    with _open(file, options, config, last, start, end, period) as source:
        scored = _score(loaded, source, labels, shutdown)
    som_page(loaded, f"{model.name} on {source.title}", scored).write(out)
    _tell(scored.table.notes, score_facts(scored), scored.notices(), out)


@contextmanager
def _open(
    file: Path | None,
    options: ReadOptions,
    config: Path | None,
    last: str | None,
    start: str | None,
    end: str | None,
    period: PeriodName,
) -> Iterator[Source]:
    if bool(file) == any((config, last, start, end, period)):
        raise InputError(
            "give either a FILE, or a range of the store such as -c rig.toml --last 2h"
        )
    if file:
        yield FileSource(file, options)
    else:
        with open_stored(config, last, start, end, period=only_period(period)) as (reader, span):
            yield StoreSource(reader, span)


def _score(model: Model, source: Source, labels: str | None, shutdowns: Texts) -> Scored:
    """The labels that the model was trained with are used if the source has them too."""
    if labels is None and model.labels:
        with suppress(InputError, RecordingError):
            labels = source.find(model.labels)
    with progress_bar("Scoring") as progress:
        return score_source(
            model, source, labels and source.find(labels), shutdowns or (), progress
        )


@contextmanager
def _rules_as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def _tell(notes: Iterable[str], facts: Facts, notices: Iterable[str], out: Path) -> None:
    lines = [*notes, *(f"{name}: {value}" for name, value in facts)]
    lines += [*(f"notice: {notice}" for notice in notices), f"wrote {out}"]
    print(*map(printable, lines), sep="\n")
