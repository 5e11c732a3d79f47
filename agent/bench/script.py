"""A script's text, checked and put in order."""

import importlib.resources
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from agent.bench.expectation import Expectation, parse_expectation
from agent.bench.stand import Stand
from agent.errors import InputError
from agent.wording import printable, suggestion


@dataclass(frozen=True)
class Line:
    number: int
    time_s: float  # since its scenario began, without the time that `wait` took
    text: str
    comment: str
    expectation: Expectation | None = None  # or else it is an action
    waits: bool = False


@dataclass
class Scenario:
    name: str  # empty for the lines before the first heading
    comment: str = ""
    lines: list[Line] = field(default_factory=list)


def acceptance_suite() -> str:
    return importlib.resources.files("agent.bench").joinpath("acceptance.txt").read_text("utf-8")


def parse_script(text: str, stand: Stand, source: str = "the script") -> list[Scenario]:
    """Raises `InputError` with the number of the first line that is wrong."""
    scenarios = [Scenario("")]
    for number, whole in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        words, _, comment = (" ".join(printable(part).split()) for part in whole.partition("#"))
        try:
            if words.startswith("["):
                scenarios.append(Scenario(_name(words, scenarios), comment))
            elif words:
                scenarios[-1].lines.append(_line(number, words, comment, stand))
        except ValueError as error:
            raise InputError(f"{source}, line {number}: {error}") from error
    for scenario in scenarios:
        scenario.lines.sort(key=lambda line: line.time_s)
    return scenarios


def choose(scenarios: Sequence[Scenario], names: Sequence[str]) -> list[Scenario]:
    """All, if none is named. The lines before the first heading always run."""
    known = [scenario.name for scenario in scenarios if scenario.name]
    for name in (name for name in names if name not in known):
        raise InputError(f"there is no scenario {name!r}; {suggestion(name, known)}")
    return [scenario for scenario in scenarios if not names or scenario.name in ("", *names)]


def _name(heading: str, earlier: Sequence[Scenario]) -> str:
    if not re.fullmatch(r"\[[\w-]+\]", heading):
        raise ValueError("a scenario's heading is one word in brackets, as in `[pulled-cable]`")
    if any(scenario.name == heading[1:-1] for scenario in earlier):
        raise ValueError(f"there already is a scenario {heading}; give it another name")
    return heading[1:-1]


def _line(number: int, words: str, comment: str, stand: Stand) -> Line:
    time, _, text = words.partition(" ")
    if not re.fullmatch(r"\d{1,9}(\.\d*)?", time):
        raise ValueError("begin with the time in seconds, as in `60 line1 refill`")
    verb, _, rest = text.lower().partition(" ")
    if verb not in ("expect", "wait"):
        if "." in rest.partition(" ")[0] or "." in verb:
            raise ValueError("a quantity follows `expect` or `wait`")
        stand.check_action(text)
        return Line(number, float(time), text, comment)
    expectation = parse_expectation(text[len(verb) :], stand.kinds)
    if verb == "wait" and not expectation.within_s:
        raise ValueError("say how long to wait at most, as in `within 60`")
    return Line(number, float(time), text, comment, expectation, waits=verb == "wait")
