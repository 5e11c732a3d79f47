"""Plays scenarios on a stand. It reads no clock but the rig's."""

from collections import deque
from collections.abc import Callable, Sequence

from agent.bench.expectation import Watch
from agent.bench.script import Line, Scenario
from agent.bench.stand import Stand
from agent.bench.verdict import Outcome, Result, Verdict
from agent.errors import AgentError, InputError


class Player:
    """`tick` lets a moment pass, and gives False to cut the script short.

    Times are told in the rig's seconds since the player was made.
    """

    def __init__(
        self, stand: Stand, tick: Callable[[], bool], echo: Callable[[str], object]
    ) -> None:
        self._stand, self._tick, self._echo = stand, tick, echo
        self._origin_s = stand.bench.rig.time_s

    @property
    def now_s(self) -> float:
        return self._stand.bench.rig.time_s - self._origin_s

    def play(self, scenarios: Sequence[Scenario]) -> Verdict:
        verdict, cut_short = Verdict(), ""
        for scenario in scenarios:
            left = deque(scenario.lines)
            if not cut_short:
                if scenario.name:
                    self._tell(f"[{scenario.name}] {scenario.comment}".strip(), journal=True)
                cut_short = self._play(scenario, left, verdict.outcomes)
            verdict.outcomes += [
                Outcome(scenario.name, line.number, line.text, "not run", cut_short)
                for line in left
                if line.expectation
            ]
        return verdict

    def _play(self, scenario: Scenario, left: deque[Line], outcomes: list[Outcome]) -> str:
        """Gives the reason if the script cannot go on. What is undecided then stays in `left`."""
        watches: dict[Line, Watch] = {}
        start_s, cut_short, agent = self.now_s, "", self._stand.agent

        def record(line: Line, result: Result, seen: str, seconds: float = 0.0) -> None:
            name, number = scenario.name, line.number
            outcomes.append(Outcome(name, number, line.text, result, seen, line.comment, seconds))
            self._tell(str(outcomes[-1]), journal=result == "FAIL")

        while not cut_short:
            while left and start_s + left[0].time_s <= self.now_s and not _waiting(watches):
                line = left.popleft()
                if line.expectation:
                    watches[line] = Watch(line.expectation, self.now_s)
                elif problem := self._act(line):
                    record(line, "FAIL", problem)
            if not (left or watches):
                break
            if not self._tick():
                cut_short = "the run was stopped"
            elif agent and (crash := agent.crash()):
                record(Line(0, 0.0, "the agent runs", ""), "FAIL", crash)
                cut_short = "the agent had ended"
            else:
                for line, watch in self._decided(watches):
                    took_s = self.now_s - watch.start_s
                    record(line, "ok" if watch.held else "FAIL", watch.seen, took_s)
                    if line.waits:
                        start_s = self.now_s - line.time_s
                        cut_short = "" if watch.held else f"line {line.number} waited in vain"
        left.extendleft(reversed(watches))
        return cut_short

    def _decided(self, watches: dict[Line, Watch]) -> list[tuple[Line, Watch]]:
        """Gives each watch a sample, and takes out those that need no more."""
        values = self._stand.look([watch.expectation.quantity for watch in watches.values()])
        for watch in watches.values():
            watch.take(self.now_s, values[watch.expectation.quantity])
        return [(line, watches.pop(line)) for line in [*watches] if watches[line].held is not None]

    def _act(self, line: Line) -> str:
        """Gives the reason if it could not be done."""
        try:
            meaning = self._stand.bench.act(line.text).partition(": ")[2]
        except (AgentError, InputError, OSError) as error:
            return f"it could not be done at {self.now_s:.1f} s: {error}"
        self._tell(f"{line.text}: {meaning}", journal=True)
        return ""

    def _tell(self, text: str, *, journal: bool) -> None:
        self._echo(f"{self.now_s:7.1f} s  {text}")
        if journal and self._stand.agent:
            self._stand.agent.note(f"bench, {self.now_s:.0f} s: {text}")


def _waiting(watches: dict[Line, Watch]) -> bool:
    return any(line.waits for line in watches)
