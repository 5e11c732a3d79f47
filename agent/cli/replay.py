"""`cfbmon replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agent.cli.common import new_app, progress_bar
from agent.cli.reading import with_read_options
from agent.config.load import load_config
from agent.config.schema import Config
from agent.replay.files import ReplayFiles
from agent.replay.picks import Role, pick_columns, with_method
from agent.replay.player import play
from agent.replay.summary import Summary
from agent.wording import printable
from drivers.recording import ReadOptions, Recording

app = new_app()
Names = list[str] | None


@app.command()
@with_read_options
def replay(
    file: Annotated[Path, Argument(metavar="FILE", help="The recording.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    options: ReadOptions,
    scale: Annotated[Names, Option(metavar="COLUMN", help="A hopper's weight.")] = None,
    unit: Annotated[
        str | None, Option(metavar="g|kg|t|lb", help="The weight's unit, if not in the header.")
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
) -> None:
    """Run the loop over a recording, and write estimates.csv, events.csv and alarms.csv."""
    rig = load_config(config) if config else Config()
    recording = Recording(file, options)
    asked: dict[Role, list[str]] = {
        "scale": scale or [],
        "pressure": pressure or [],
        "signal": signal or [],
    }
    picks = [with_method(p, method or [], delay) for p in pick_columns(recording, asked, unit, rig)]
    summary = Summary(picks)
    with ReplayFiles(out, picks, file) as files, progress_bar("Replaying") as progress:
        for step in play(recording, picks, rig, progress):
            files.write(step)
            summary.add(step)
        lines = summary.lines()
    print(*map(printable, recording.notes()), *lines, sep="\n")
    print(f"wrote {', '.join(path.name for path in files.paths)} in {out}")
