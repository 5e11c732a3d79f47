from dataclasses import fields
from pathlib import Path

import pytest

from agent.cli.common import new_app
from agent.cli.reading import with_read_options
from drivers.recording import ReadOptions, Recording, RecordingError

GIVEN = {
    "--rate": ("rate_hz", 2.5),
    "--time": ("time", "Date,Time"),
    "--time-unit": ("time_unit", "ms"),
    "--time-format": ("time_format", "%H:%M"),
    "--dates": ("dates", "mdy"),
    "--timezone": ("timezone", "UTC"),
    "--backward": ("backward", "join"),
    "--separator": ("separator", "tab"),
    "--decimal": ("decimal", "comma"),
    "--encoding": ("encoding", "cp1250"),
    "--skip-lines": ("skip_lines", 3),
    "--header-line": ("header_line", 0),
    "--sheet": ("sheet", "Data"),
    "--long": ("long", "none"),
    "--missing": ("missing", "-999"),
    "--last-line": ("last_line", 40),
}


def run(*arguments):
    app = new_app()

    @app.command()
    @with_read_options
    def command(file: Path, options: ReadOptions, out: str = "here"):
        return file, options, out

    return app([str(argument) for argument in arguments], standalone_mode=False)


def test_without_flags_everything_is_guessed():
    assert run("a.csv", "--out", "there") == (Path("a.csv"), ReadOptions(), "there")


def test_every_option_has_a_flag_and_a_line_in_the_manual():
    _, options, _ = run("a.csv", *(f"{flag}={value}" for flag, (_, value) in GIVEN.items()))
    assert {f.name: getattr(options, f.name) for f in fields(options)} == dict(GIVEN.values())
    manual = (Path(__file__).parents[2] / "docs/reference/recordings.md").read_text()
    assert [flag for flag in GIVEN if f"| `{flag} " not in manual] == []


@pytest.mark.parametrize(
    "given",
    [
        *("--rate=0", "--rate=nan", "--time=when", "--time-unit=weeks", "--time-format=%Q"),
        *("--dates=day", "--timezone=Mars", "--backward=yes", "--separator=ab", "--decimal=;"),
        *("--encoding=hex", "--skip-lines=-1", "--sheet=1", "--long=x", "--missing=some"),
    ],
)
def test_a_bad_value_is_refused_by_the_name_of_its_flag(tmp_path, given):
    path = tmp_path / "log.csv"
    path.write_text("time_s,x\n0,1\n1,2\n")
    with pytest.raises(RecordingError, match=given.partition("=")[0]):
        Recording(*run(path, given)[:2])
