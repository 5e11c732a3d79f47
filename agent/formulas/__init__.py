"""The language of formulas: text in, a function of named numbers out. No text is ever executed."""

from agent.formulas.operations import UndefinedError
from agent.formulas.parser import Formula, parse

__all__ = ["Formula", "UndefinedError", "parse"]
