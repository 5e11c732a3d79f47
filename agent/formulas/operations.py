"""All that a formula can do. Each operation gives a finite number, or says why there is none."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

Term = Callable[[Mapping[str, float]], float]  # from the numbers by name to a result

LARGEST = 1e38  # about what a register's float32 holds


class UndefinedError(ArithmeticError):
    """These numbers have no result. The message says why, for an operator."""


class Operation(NamedTuple):
    function: Callable[..., float]
    undefined: str = ""  # the numbers that it refuses, in words
    arguments: int | None = 1  # None for two or more

    def of(self, terms: Sequence[Term]) -> Term:
        function, undefined = self.function, self.undefined

        def term(numbers: Mapping[str, float]) -> float:
            try:
                result = float(function(*[each(numbers) for each in terms]))
            except ValueError, ZeroDivisionError:
                raise UndefinedError(undefined) from None
            except OverflowError:
                result = math.inf
            if not abs(result) < LARGEST:
                raise UndefinedError("a result that is too large")
            return result

        return term


class _Choice(Operation):
    """Works out only the branch that it takes, so that it can guard a division."""

    def of(self, terms: Sequence[Term]) -> Term:
        condition, then, otherwise = terms
        return lambda numbers: (then if condition(numbers) else otherwise)(numbers)


NEGATIVE = Operation(operator.neg)
POWER = Operation(math.pow, "a root of a negative number, or a negative power of zero")
PRODUCTS = {"*": Operation(operator.mul), "/": Operation(operator.truediv, "a division by zero")}
SUMS = {"+": Operation(operator.add), "-": Operation(operator.sub)}
COMPARISONS = {
    "<": Operation(operator.lt),
    "<=": Operation(operator.le),
    ">": Operation(operator.gt),
    ">=": Operation(operator.ge),
    "==": Operation(operator.eq),
    "!=": Operation(operator.ne),
}

_NO_LOGARITHM = "a logarithm of zero or less"
FUNCTIONS = {
    "abs": Operation(abs),
    "sqrt": Operation(math.sqrt, "a root of a negative number"),
    "exp": Operation(math.exp),
    "ln": Operation(math.log, _NO_LOGARITHM),
    "log10": Operation(math.log10, _NO_LOGARITHM),
    "min": Operation(min, arguments=None),
    "max": Operation(max, arguments=None),
    "if": _Choice(bool, arguments=3),
}
