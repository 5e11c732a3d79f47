"""`cfbmon compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import new_app, progress_bar
from agent.cli.reading import with_read_options
from agent.compare import request
from agent.compare.change_tables import change_summary, change_tables, known_changes
from agent.compare.changes import compare_detectors
from agent.compare.scale import compare_estimators
from agent.compare.scale_tables import scale_summary, scale_tables
from agent.compare.table import Table, paragraph
from agent.compare.verdicts import change_verdict, scale_verdict
from agent.compare.weights import TruthColumns, load_weights
from agent.config.schema import Config
from agent.errors import InputError
from agent.outputs import check_target
from agent.replay.followed import with_followed
from agent.replay.picks import Pick, Role, unit_notes, with_flags
from agent.reports.compare import change_page, scale_page
from agent.reports.page import require_matplotlib
from detectors.change import methods as change_methods
from detectors.massflow import methods as flow_methods
from drivers.recording import ReadOptions, Recording

app = new_app()
Names = list[str] | None
Text = str | None
_MOST_LISTED = 8  # changes for each detector


@app.command()
@with_read_options
def compare(
    file: Annotated[Path, Argument(metavar="FILE", help="The recording.")],
    options: ReadOptions,
    scale: Annotated[Names, Option(metavar="COLUMN", help="A hopper's weight.")] = None,
    unit: Annotated[
        Text, Option(metavar="g|kg|lb|...", help="The weight's unit, if not in the header.")
    ] = None,
    pressure: Annotated[Names, Option(metavar="COLUMN", help="A raw bed pressure.")] = None,
    signal: Annotated[Names, Option(metavar="COLUMN", help="Any other value.")] = None,
    method: Annotated[Names, Option(metavar="NAME,...", help="Only these methods.")] = None,
    report: Annotated[
        Path | None, Option(metavar="PAGE.html", help="Also write a page with plots.")
    ] = None,
    delay: Annotated[
        float | None, Option(metavar="SECONDS", help="Scale: score with this delay, not 0.")
    ] = None,
    delays: Annotated[
        Text, Option(metavar="S,...|none", help="Scale: show these delays' effect, on all rows.")
    ] = None,
    true_mass: Annotated[Text, Option(metavar="COLUMN", help="Scale: the true mass.")] = None,
    true_flow: Annotated[
        Text, Option(metavar="COLUMN", help="Scale: the true flow; kg/h unless its header says.")
    ] = None,
    true_refill: Annotated[Text, Option(metavar="COLUMN", help="Scale: 1 in a refill.")] = None,
    true_peak: Annotated[Text, Option(metavar="COLUMN", help="Scale: 1 at a peak.")] = None,
    changes: Annotated[
        Text, Option(metavar="S,...|none", help="The true changes, from the first sample.")
    ] = None,
    within: Annotated[
        float | None, Option(metavar="SECONDS", help="The time allowed to declare a change.")
    ] = None,
    speed: Annotated[Text, Option(metavar="COLUMN", help="Scale: its screw's speed.")] = None,
    refill: Annotated[Text, Option(metavar="COLUMN", help="Scale: its refill contact.")] = None,
    min_refill: Annotated[
        float | None, Option(metavar="KG", help="Scale: a smaller rise is no refill.")
    ] = None,
    max_flow: Annotated[
        float | None, Option(metavar="KG/H", help="Scale: a faster fall is no flow.")
    ] = None,
) -> None:
    """Run all methods side by side on one column of a recording."""
    recording = Recording(file, options)
    asked: dict[Role, list[str]] = {
        "scale": scale or [],
        "pressure": pressure or [],
        "signal": signal or [],
    }
    pick = request.pick_column(recording, asked, unit)
    picks = with_flags([pick], {"min_refill_kg": min_refill, "max_flow_kg_h": max_flow})
    followed = {key: [name] for key, name in (("speed", speed), ("refill", refill)) if name}
    (pick, *_), _ = with_followed(recording, picks, followed, Config())
    truth = TruthColumns(true_mass, true_flow, true_refill, true_peak)
    if report:
        check_target("--report", report, [file])
        require_matplotlib()
    if pick.role == "scale":
        request.refuse({"--changes": changes, "--within": within}, "--pressure and --signal")
        _compare_scale(recording, pick, method or [], truth, delay or 0.0, delays, report)
    else:
        flags = {f"--true-{field}": name for field, name in truth._asdict().items()}
        request.refuse(flags | {"--unit": unit, "--delay": delay, "--delays": delays}, "--scale")
        _compare_changes(recording, pick, method or [], changes, within, report)
    if report:
        print(f"\nwrote {report}")


def _compare_scale(
    recording: Recording,
    pick: Pick,
    asked: list[str],
    truth: TruthColumns,
    delay_s: float,
    delays: Text,
    report: Path | None,
) -> None:
    methods, most_s = request.pick_methods(asked, flow_methods.METHODS), flow_methods.MAX_DELAY_S
    request.check_seconds("--delay", delay_s, most_s)
    delays_s = None if delays is None else request.parse_seconds("--delays", delays, most_s)
    weights = load_weights(recording, pick, truth)
    with progress_bar("Comparing") as progress:
        comparison = compare_estimators(weights, methods, delay_s, delays_s, progress)
    _print(recording, pick, scale_summary(comparison), scale_tables(comparison))
    print("", *paragraph(scale_verdict(comparison)), sep="\n")
    if report:
        scale_page(comparison, _source(recording, pick), recording.notes()).write(report)


def _compare_changes(
    recording: Recording,
    pick: Pick,
    asked: list[str],
    changes: Text,
    within_s: float | None,
    report: Path | None,
) -> None:
    methods = request.pick_methods(asked, change_methods.METHODS)
    times_s = None if changes is None else request.parse_seconds("--changes", changes)
    if within_s is not None and (times_s is None or not within_s > 0):
        raise InputError("--within takes a positive time, and needs the true times in --changes")
    with progress_bar("Comparing") as progress:
        comparison = compare_detectors(recording, pick, methods, progress)
    known = None if times_s is None else known_changes(comparison, times_s, within_s)
    tables = change_tables(comparison, known, _MOST_LISTED)
    _print(recording, pick, change_summary(comparison, known), tables)
    print("", *paragraph(change_verdict(comparison, known)), sep="\n")
    if report:
        source = _source(recording, pick)
        change_page(comparison, known, source, pick.unit, recording.notes()).write(report)


def _source(recording: Recording, pick: Pick) -> str:
    unit = f" in {pick.unit}" if pick.unit else ""
    return f"{recording.path.name}: the {pick.role} {pick.name!r}{unit}"


def _print(
    recording: Recording, pick: Pick, summary: Sequence[str], tables: Sequence[Table]
) -> None:
    for text in (*recording.notes(), *unit_notes([pick]), _source(recording, pick), *summary):
        print(*paragraph(text), sep="\n")
    for table in tables:
        print("", *table.lines(), sep="\n")
