"""One expectation, such as `line1.quality is invalid within 15`: its words, and its judging."""

import math
import shlex
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from agent.bench.quantities import NONE, Kind, Value, shown
from agent.wording import suggestion

Test = Callable[[Value], bool]

_TESTS = {
    "number": ("between", "above", "below", "is", "is not"),
    "word": ("is", "is not"),
    "list": ("has", "lacks", "is", "is not"),
}
_REPORTED_CHANGES = 5


@dataclass(frozen=True)
class Expectation:
    quantity: str
    test: Test
    of_change: bool = False  # the test is of the value less its first one
    within_s: float = 0.0
    for_s: float = 0.0


def parse_expectation(text: str, kinds: Mapping[str, Kind]) -> Expectation:
    """Raises `ValueError` for anything that could never be judged, or never fail."""
    words, times_s = shlex.split(text), dict[str, float]()
    while len(words) > 2 and words[-2] in {"within", "for"} - times_s.keys():
        *words, name, seconds = words
        times_s[name] = _number(seconds)
        if times_s[name] <= 0:
            raise ValueError(f"`{name}` takes seconds above 0")
    of_change = words[:2] == ["change", "of"]
    quantity, *words = words[2 * of_change :] or [""]
    if quantity not in kinds:
        raise ValueError(f"there is no quantity {quantity!r}; {_nearest(quantity, kinds)}")
    kind = kinds[quantity]
    if of_change and kind.form != "number":
        raise ValueError(f"`change of` needs a number, and {quantity} is a {kind.form}")
    length = 2 if words[:2] == ["is", "not"] else 1
    verb, operands = " ".join(words[:length]), words[length:]
    if verb not in _TESTS[kind.form]:
        raise ValueError(f"after {quantity} comes one of: {', '.join(_TESTS[kind.form])}")
    if len(operands) != 1 + (verb == "between"):
        wanted = "two numbers" if verb == "between" else "one value"
        raise ValueError(f"`{verb}` takes {wanted}; only `within SECONDS` and `for SECONDS` follow")
    test = _test(verb, operands, kind)
    if of_change and test(0.0) and "for" not in times_s:
        raise ValueError("a change begins at 0, so this could never fail; add `for SECONDS`")
    return Expectation(quantity, test, of_change, times_s.get("within", 0), times_s.get("for", 0))


class Watch:
    """Judges an expectation from samples. It must come true by `within_s`, and last `for_s`."""

    def __init__(self, expectation: Expectation, start_s: float) -> None:
        self.expectation, self.start_s = expectation, start_s
        self.held: bool | None = None  # until it is decided
        self.seen = ""  # then in words
        self._first: float | None = None
        self._true_since_s: float | None = None
        self._low, self._high = math.inf, -math.inf
        self._changes: deque[tuple[float, str]] = deque(maxlen=_REPORTED_CHANGES)

    def take(self, now_s: float, value: Value | None) -> None:
        """None is no answer from the agent, of which nothing holds."""
        expectation = self.expectation
        if expectation.of_change and isinstance(value, float):
            self._first = value if self._first is None else self._first
            value -= self._first
        text = "unknown (no answer from the agent)" if value is None else shown(value)
        if isinstance(value, float):
            self._low, self._high = min(self._low, value), max(self._high, value)
        if not self._changes or self._changes[-1][1] != text:
            self._changes.append((now_s, text))

        if value is not None and expectation.test(value):
            if self._true_since_s is None:
                self._true_since_s = now_s
            if now_s - self._true_since_s >= expectation.for_s:
                self.held, self.seen = True, f"{text} at {now_s:.1f} s"
        elif now_s - self.start_s >= expectation.within_s:
            self.held, self.seen = False, self._history(now_s, text)
        else:
            self._true_since_s = None

    def _history(self, now_s: float, text: str) -> str:
        subject = "the change" if self.expectation.of_change else "it"
        last = f"{subject} was {text} at {now_s:.1f} s"
        if self._low < self._high:
            span = f"{shown(self._low)} to {shown(self._high)}"
            return f"{last}, and {span} since {self.start_s:.1f} s"
        if len(self._changes) == 1 and now_s == self._changes[0][0]:
            return last
        history = ", ".join(f"{text} from {time_s:.1f} s" for time_s, text in self._changes)
        return f"by {now_s:.1f} s {subject} had been {history}"


def _test(verb: str, operands: Sequence[str], kind: Kind) -> Test:
    if verb in ("between", "above", "below"):
        return _range(verb, [_number(operand) for operand in operands])
    word = operands[0].lower()
    wanted: Value = word
    if kind.form == "list" and verb.startswith("is"):
        if word != NONE:
            raise ValueError(f"a list can only be `{NONE}`; use `has` or `lacks`")
    elif kind.form == "number":
        wanted = word if word == NONE else _number(word)
    elif kind.words and word not in kind.words:
        raise ValueError(f"{word!r} never occurs there; {suggestion(word, kind.words)}")
    if verb.startswith("is"):
        return lambda value: (value == wanted) == (verb == "is")
    return lambda value: (isinstance(value, frozenset) and word in value) == (verb == "has")


def _range(verb: str, limits: Sequence[float]) -> Test:
    low, high = limits[0], limits[-1]
    if low > high:
        raise ValueError("`between` takes the lower number first")
    tests: dict[str, Callable[[float], bool]] = {
        "between": lambda number: low <= number <= high,
        "above": lambda number: number > low,
        "below": lambda number: number < high,
    }
    return lambda value: isinstance(value, float) and tests[verb](value)


def _number(word: str) -> float:
    try:
        if math.isfinite(number := float(word)):
            return number
    except ValueError:
        pass
    raise ValueError(f"{word!r} is no number; write it as in 7.5, with no unit")


def _nearest(quantity: str, kinds: Mapping[str, Kind]) -> str:
    if not quantity.startswith("true.") and not any(n.startswith("agent.") for n in kinds):
        return "without --agent, only those that begin with `true.` are known"
    remedy = suggestion(quantity, kinds)
    return remedy if remedy.endswith("?") else "`cfbmon simulate --agent --list` lists them"
