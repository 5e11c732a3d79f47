"""Reads a formula, by recursive descent.

Python's own parser would not do: it takes `^` for another operation, and refuses `lambda`, which
is what the air ratio is called.
"""

import difflib
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from agent.formulas import operations
from agent.formulas.operations import COMPARISONS, FUNCTIONS, PRODUCTS, SUMS, Operation, Term
from agent.wording import printable

MAX_LENGTH = 500
MAX_DEPTH = 20  # of brackets, functions, signs and powers within each other

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORD = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER.pattern})"
    rf"|(?P<name>({_WORD.pattern}|'[^']+')(\.\w+)?)"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_SLIPS = {
    ",": "write a decimal point, not a comma",
    "=": "compare with ==",
    ")": "this bracket was never opened",
    "%": "write a share as a number, such as 0.05",
}


class Formula(NamedTuple):
    names: tuple[str, ...]  # those that it uses
    evaluate: Term  # raises `UndefinedError`


def parse(text: str, names: Collection[str]) -> Formula:
    """`names` are all that it may use. A `ValueError` gives the place and the remedy.

    >>> parse("line1.flow_kg_h * lhv / 3.6", ["lhv", "line1.flow_kg_h"]).evaluate(
    ...     {"line1.flow_kg_h": 7.2, "lhv": 18}
    ... )
    36.0
    """
    if len(text) > MAX_LENGTH:
        remedy = "move a part of it into a formula of its own"
        raise ValueError(f"it has {len(text)} characters, and may have {MAX_LENGTH}; {remedy}")
    return _Parser(text, names).formula()


class _Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    at: int


class _Parser:
    """Each method reads one level of precedence, and leaves `_next` at the token after it."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self._text, self._known = text, names
        self._used: dict[str, None] = {}
        self._tokens = self._scan()
        self._next, self._depth = next(self._tokens), 0

    def formula(self) -> Formula:
        term = self._comparison()
        if self._next.kind != "end":
            raise self._unexpected("an operator, such as *")
        return Formula(tuple(self._used), term)

    def _comparison(self) -> Term:
        term = self._sum()
        if sign := self._take(*COMPARISONS):
            term = COMPARISONS[sign].of([term, self._sum()])
            if self._next.text in COMPARISONS:
                raise _error(self._next, "compare two at a time, as in (a < b) * (b < c)")
        return term

    def _sum(self) -> Term:
        return self._from_the_left(SUMS, self._product)

    def _product(self) -> Term:
        return self._from_the_left(PRODUCTS, self._factor)

    def _from_the_left(self, signs: Mapping[str, Operation], part: Callable[[], Term]) -> Term:
        term = part()
        while sign := self._take(*signs):
            term = signs[sign].of([term, part()])
        return term

    def _factor(self) -> Term:
        """As in mathematics, -2^2 is -4, and 2^3^2 is 2^9."""
        if self._depth > MAX_DEPTH:
            remedy = "move a part of it into a formula of its own"
            raise _error(self._next, f"it is nested more than {MAX_DEPTH} deep; {remedy}")
        self._depth += 1
        if sign := self._take(*SUMS):
            term = operations.NEGATIVE.of([self._factor()]) if sign == "-" else self._factor()
        else:
            term = self._operand()
            if self._take("^", "**"):
                term = operations.POWER.of([term, self._factor()])
        self._depth -= 1
        return term

    def _operand(self) -> Term:
        token = self._next
        if self._take("("):
            term = self._comparison()
            self._close(token)
            return term
        if token.kind not in ("number", "name"):
            raise self._unexpected("a number or a name")
        self._next = next(self._tokens)
        if token.kind == "name":
            return self._call(token) if self._next.text == "(" else self._name(token)
        if not (number := float(token.text)) < operations.LARGEST:
            raise _error(token, f"{token.text} is too large")
        return lambda _: number

    def _call(self, name: _Token) -> Term:
        if name.text not in FUNCTIONS:
            remedy = f"choose from {', '.join(FUNCTIONS)}, or write * before the bracket"
            raise _error(name, f"there is no function {printable(name.text)}; {remedy}")
        function, opening, terms = FUNCTIONS[name.text], self._next, list[Term]()
        while self._take("," if terms else "("):
            terms.append(self._comparison())
        self._close(opening)
        if len(terms) != (function.arguments or max(len(terms), 2)):
            takes = {1: "one value", 3: "a condition and two values", None: "two values or more"}
            raise _error(name, f"{name.text} takes {takes[function.arguments]}")
        return function.of(terms)

    def _name(self, token: _Token) -> Term:
        name = token.text.replace("'", "")
        if name in self._known:
            self._used[name] = None
            return operator.itemgetter(name)
        if name == "pi":
            return lambda _: math.pi
        raise _error(token, f"there is no {printable(name)!r}; {self._remedy(name)}")

    def _remedy(self, unknown: str) -> str:
        channel = unknown.partition(".")[0]
        own = [name for name in self._known if name.startswith(f"{channel}.")]
        if own and unknown == channel:
            return f"name one of its quantities: {', '.join(map(_typed, own))}"
        lower = {name.lower(): name for name in own or self._known}
        nearest = difflib.get_close_matches(unknown.lower(), lower, n=1, cutoff=0)
        return f"the nearest name is {_typed(lower[nearest[0]])}" if nearest else "there are none"

    def _take(self, *signs: str) -> str:
        """Goes past the next token and returns it, if it is one of these."""
        if (sign := self._next.text) not in signs:
            return ""
        self._next = next(self._tokens)
        return sign

    def _close(self, opening: _Token) -> None:
        if self._next.kind == "end":
            raise _error(opening, "this bracket is never closed")
        if not self._take(")"):
            raise self._unexpected("an operator, such as *")

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._next
        found = "the formula ends" if token.kind == "end" else f"it has {printable(token.text)!r}"
        slip = _SLIPS.get(token.text) if wanted.startswith("an operator") else None
        return _error(token, slip or f"{found} where it needs {wanted}")

    def _scan(self) -> Iterator[_Token]:
        # With channels named a, b and a-b, the text a-b could be read in two ways.
        stems = {name.partition(".")[0] for name in self._known}
        odd = sorted(s for s in stems if not (_WORD.fullmatch(s) or _NUMBER.fullmatch(s)))
        for match in _TOKEN.finditer(self._text):
            token = _Token(match.lastgroup or "", match[0], match.start())
            for stem in (stem for stem in odd if self._text.startswith(stem, token.at)):
                if not re.match(r"\w", self._text[token.at + len(stem) :]):
                    raise _error(token, f"write this name in single quotes, as in '{stem}'")
            yield token
        yield _Token("end", "", len(self._text))


def _typed(name: str) -> str:
    """As it is written in a formula."""
    stem, dot, quantity = name.partition(".")
    return name if _WORD.fullmatch(stem) else f"'{stem}'{dot}{quantity}"


def _error(token: _Token, problem: str) -> ValueError:
    return ValueError(f"at character {token.at + 1}, {problem}")
