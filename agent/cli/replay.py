"""`cfbmon replay`."""

import gc
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from agent.cli.common import new_app, progress_bar
from agent.cli.reading import with_read_options
from agent.config.load import load_config
from agent.config.schema import MAX_STEP_S, Config
from agent.errors import InputError
from agent.loop.settings import FeedSettings
from agent.outputs import check_target, rig_files
from agent.replay.files import ReplayFiles
from agent.replay.followed import with_followed
from agent.replay.picks import Pick, Role, pick_columns, unit_notes, with_flags, with_method
from agent.replay.player import play
from agent.replay.summary import Summary
from agent.reports.page import require_matplotlib
from agent.wording import duration, printable
from drivers.recording import ReadOptions, Recording

if TYPE_CHECKING:
    from agent.reports.run.replayed import ReplayReport

app = new_app()
Names = list[str] | None
_STEPS_TOGETHER = 50


class _ReportAlone(TyperCommand):
    """Typer has no optional values, so --report gets an empty one unless a page's name follows."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [
            "--report="
            if word == "--report" and not then.lower().endswith((".html", ".htm"))
            else word
            for word, then in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, words)


@app.command(cls=_ReportAlone)
@with_read_options
def replay(
    file: Annotated[Path | None, Argument(metavar="FILE", help="The recording.")] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    options: ReadOptions,
    scale: Annotated[Names, Option(metavar="COLUMN", help="A hopper's weight.")] = None,
    unit: Annotated[
        str | None, Option(metavar="g|kg|lb|...", help="The weight's unit, if not in the header.")
    ] = None,
    pressure: Annotated[Names, Option(metavar="COLUMN", help="A raw bed pressure.")] = None,
    signal: Annotated[Names, Option(metavar="COLUMN", help="Any other value.")] = None,
    method: Annotated[
        Names, Option(metavar="NAME", help="The estimator or detector, if not auto.")
    ] = None,
    delay: Annotated[
        float | None, Option(metavar="SECONDS", help="Let a scale's method see this far ahead.")
    ] = None,
    config: Annotated[
        Path | None,
        Option("--config", "-c", metavar="FILE", help="Take methods and limits from a rig.toml."),
    ] = None,
    report: Annotated[
        str | None,
        Option(metavar="[PAGE.html]", help="Also write a page; by default DIR/report.html."),
    ] = None,
    speed: Annotated[Names, Option(metavar="COLUMN", help="Scale: its screw's speed.")] = None,
    refill: Annotated[Names, Option(metavar="COLUMN", help="Scale: not 0 in a refill.")] = None,
    min_refill: Annotated[
        float | None, Option(metavar="KG", help="Scale: a smaller rise is no refill.")
    ] = None,
    max_flow: Annotated[
        float | None, Option(metavar="KG/H", help="Scale: a faster fall is no flow.")
    ] = None,
    load: Annotated[Names, Option(metavar="COLUMN", help="Pressure: the air flow.")] = None,
    reference: Annotated[
        float | None, Option(metavar="SECONDS", help="Pressure: learn the healthy bed this long.")
    ] = None,
    db: Annotated[
        Path | None,
        Option(metavar="FILE.db", help="A store, in place of a recording. It is never changed."),
    ] = None,
) -> None:
    """Run the loop over a recording, and write estimates.csv, events.csv and alarms.csv.

    With --db, run a store's runs again into DIR/cfbmon.db, and say what differs.
    """
    if db:
        columns = (file, scale, unit, pressure, signal, speed, refill, load)
        settings = (method, delay, min_refill, max_flow, reference, report)
        if options != ReadOptions() or any(given is not None for given in (*columns, *settings)):
            remedy = "put other methods and limits into a file for -c"
            raise InputError(f"--db takes no recording, and no flag but --out and -c; {remedy}")
        _replay_store(db, out, config)
        return
    if file is None:
        raise InputError("name a recording, or a store with --db FILE.db")
    if report is not None:
        require_matplotlib()
    # Estimates and events come from the samples alone, so without pressure a long step is cheaper.
    rig = load_config(config) if config else Config() if pressure else Config(step_s=MAX_STEP_S)
    recording = Recording(file, options)
    asked: dict[Role, list[str]] = {
        "scale": scale or [],
        "pressure": pressure or [],
        "signal": signal or [],
    }
    picks = [with_method(p, method or [], delay) for p in pick_columns(recording, asked, unit, rig)]
    flags = {"min_refill_kg": min_refill, "max_flow_kg_h": max_flow, "reference_s": reference}
    followed = {"speed": speed or [], "refill": refill or [], "load": load or []}
    picks, notes = with_followed(recording, with_flags(picks, flags), followed, rig)
    notes += unit_notes(picks)
    summary = Summary(picks)
    gc.freeze()  # or the collector would walk through all imports again and again
    gc.set_threshold(50_000)  # and through every row, though rows make no cycles
    page_path = Path(report) if report else out / "report.html"
    with ExitStack() as stack:
        files = stack.enter_context(ReplayFiles(out, picks, file))
        steps = None
        if report is not None:
            spared = [file, *files.paths, *(rig_files(config) if config else [])]
            check_target("--report", page_path, spared)
            steps = stack.enter_context(_begin_report(out, rig, picks, recording))
        with progress_bar("Replaying") as progress:
            for step in play(recording, picks, rig, progress, _STEPS_TOGETHER):
                files.write(step)
                summary.add(step)
                if steps:
                    steps.add(step)
        lines = summary.lines()
        files.close()  # keep the results even if writing the page fails
        notes = [*recording.notes(), *notes]
        print(*map(printable, notes), *lines, sep="\n")
        print(f"wrote {', '.join(path.name for path in files.paths)} in {out}")
        if steps:
            page = steps.page(f"Replay of {file.name}", [*notes, *_methods(picks)])
            page.write(page_path)
            print(f"wrote {page_path}")


def _replay_store(database: Path, out: Path, config: Path | None) -> None:
    from agent.cli.stored import open_store  # late, as a plain replay needs no database
    from agent.rerun import replay_store

    with open_store(None, database), progress_bar("Replaying") as progress:
        path, runs, duration_s, notes, differences = replay_store(database, out, config, progress)
    done = f"replayed {duration(duration_s)} in {runs} run{'s' * (runs > 1)}"
    print(*map(printable, [*notes, done, *differences.lines()]), sep="\n")
    print(f"wrote {path}; tui, report, export and `period list` open it with --db")


def _begin_report(
    out: Path, rig: Config, picks: Sequence[Pick], recording: Recording
) -> ReplayReport:
    # Imported late, as a plain replay needs no database.
    from agent.reports.run.replayed import ReplayReport
    from agent.store.recorder import ChannelInfo

    channels = [
        ChannelInfo(name, role, "kg", input=settings.speed or "")
        if isinstance(settings, FeedSettings)
        else ChannelInfo(name, role, unit, input=getattr(settings, "load", None) or "")
        for role, name, _, settings, unit in picks
    ]
    return ReplayReport(out, rig.step_s, channels, recording.start)


def _methods(picks: Sequence[Pick]) -> list[str]:
    return [
        f"{name}: taken as {unit}; method {settings.method}, delay {settings.delay_s:g} s"
        for _, name, _, settings, unit in picks
        if isinstance(settings, FeedSettings)
    ]
