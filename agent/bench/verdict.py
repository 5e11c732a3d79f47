"""What came of a script, for people and as JUnit XML."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from xml.etree import ElementTree

Result = Literal["ok", "FAIL", "not run"]


class Outcome(NamedTuple):
    """Of an expectation, or of an action that could not be done."""

    scenario: str
    line: int  # 0 for a crash of the agent
    text: str
    result: Result
    seen: str  # what was seen and when, or why it was not run
    comment: str = ""  # the script's
    seconds: float = 0.0  # until it was decided

    @property
    def name(self) -> str:
        return f"line {self.line}: {self.text}" if self.line else self.text

    def __str__(self) -> str:
        why = f" ({self.comment})" if self.comment and self.result == "FAIL" else ""
        return f"{self.result:<4} {self.name}: {self.seen}{why}"


@dataclass
class Verdict:
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """A script that was cut short has not passed."""
        return all(outcome.result == "ok" for outcome in self.outcomes)

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.result == "FAIL"]

    def __str__(self) -> str:
        lines = []
        for name, outcomes in self._by_scenario().items():
            if name:
                results = {outcome.result for outcome in outcomes}
                worst = next(result for result in ("FAIL", "not run", "ok") if result in results)
                lines.append(f"{worst:<7} {name}")
            lines += [f"{'        ' if name else ''}{o}" for o in outcomes if o.result == "FAIL"]
        counts = Counter(outcome.result for outcome in self.outcomes)
        word = "PASSED" if self.passed else "FAILED" if self.failures else "UNFINISHED"
        total = f"{word}: {counts['ok']} of {len(self.outcomes)} expectations held"
        total += f", {counts['FAIL']} failed" if counts["FAIL"] else ""
        total += f", {counts['not run']} not run" if counts["not run"] else ""
        return "\n".join([*lines, total if self.outcomes else "The script expects nothing."])

    def junit(self, title: str = "script") -> bytes:
        """What was not run is an error, as a CI server would show a skipped case as green."""
        root = ElementTree.Element("testsuites", _counts(title, self.outcomes))
        for name, outcomes in self._by_scenario().items():
            suite = ElementTree.SubElement(root, "testsuite", _counts(name or title, outcomes))
            for outcome in outcomes:
                case = ElementTree.SubElement(
                    suite,
                    "testcase",
                    classname=suite.attrib["name"],
                    name=_xml(outcome.name),
                    time=f"{outcome.seconds:.1f}",
                )
                if outcome.result != "ok":
                    tag = "failure" if outcome.result == "FAIL" else "error"
                    problem = ElementTree.SubElement(case, tag, message=_xml(outcome.seen))
                    problem.text = _xml(str(outcome))
        ElementTree.indent(root)
        return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))

    def _by_scenario(self) -> dict[str, list[Outcome]]:
        groups: dict[str, list[Outcome]] = {}
        for outcome in sorted(self.outcomes, key=lambda outcome: outcome.line or math.inf):
            groups.setdefault(outcome.scenario, []).append(outcome)
        return groups


def _counts(name: str, outcomes: list[Outcome]) -> dict[str, str]:
    counts = Counter(outcome.result for outcome in outcomes)
    return {
        "name": _xml(name),
        "tests": str(len(outcomes)),
        "failures": str(counts["FAIL"]),
        "errors": str(counts["not run"]),
    }


def _xml(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return "".join(c if c.isprintable() else " " for c in text)
