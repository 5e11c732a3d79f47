"""The language of formulas."""

import math
import random

import pytest

from agent.formulas import UndefinedError, parse

NUMBERS = {
    "a": 2.0,
    "b": -3.0,
    "zero": 0.0,
    "lambda": 1.2,
    "line1.flow_kg_h": 7.2,
    "line1.mass_kg": 40.0,
    "bed temp": 850.0,
    "a-b": 9.0,
    "line-2.flow_kg_h": 1.0,
    "höyry": 4.0,
}


def value(text):
    return parse(text, NUMBERS).evaluate(NUMBERS)


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-2^2 + 2^3^2 + 2**-1", 508.5),
        ("1.5e3 + .5 + 2.", 1502.5),
        ("(a > b) + (a <= 2) + (a == b) + (a != b) + (1 + 1 < 2)", 3),
        ("min(a, b, 0) + max(a,b) + abs(b) + sqrt(höyry)", 4),
        ("ln(exp(a)) + log10(1000) + pi", 5 + math.pi),
        ("if(zero, 1 / zero, lambda)", 1.2),
        ("'bed temp' + 'a-b' +\n 'line-2'.flow_kg_h + (a - b)", 865),
        ("+".join("a" * 250), 500),
        ("(" * 20 + "a" + ")" * 20, 2),
    ],
)
def test_a_formula_gives_what_its_arithmetic_does(text, result):
    assert value(text) == pytest.approx(result)


def test_random_formulas_agree_with_python():
    rng, undefined = random.Random(1), 0

    def expression(depth):
        if not depth:
            return rng.choice(["a", "b", "zero", "0.5", "3.0"])
        form = rng.choice(["{}+{}", "{} - {}", "{}*{}", "{}/{}", "({})", "-{}", "max({}, {})"])
        return form.format(expression(depth - 1), expression(rng.randrange(depth)))

    for text in (expression(rng.randrange(6)) for _ in range(1000)):
        try:
            expected = eval(text, dict(NUMBERS))
        except ZeroDivisionError:
            undefined += 1
            with pytest.raises(UndefinedError, match="division by zero"):
                value(text)
        else:
            assert value(text) == expected, text
    assert 20 < undefined < 500


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("a / zero", "division by zero"),
        ("sqrt(b)", "root of a negative"),
        ("b ^ 0.5", "root of a negative"),
        ("zero ^ -1", "negative power of zero"),
        ("ln(zero)", "logarithm"),
        ("9^9^9^9", "too large"),
        ("1 / exp(1000)", "too large"),
        ("min(1e30 * 1e30, 1)", "too large"),
    ],
)
def test_no_result_is_better_than_a_wrong_one(text, why):
    with pytest.raises(UndefinedError, match=why):
        value(text)


@pytest.mark.parametrize(
    ("text", "place", "remedy"),
    [
        ("a * lamda", 5, "the nearest name is lambda"),
        ("line1.flow", 1, "the nearest name is line1.flow_kg_h"),
        ("2 * BED_TEMP", 5, "the nearest name is 'bed temp'"),
        ("line1 * 2", 1, "line1.flow_kg_h, line1.mass_kg"),
        ("1 + a-b", 5, "single quotes, as in 'a-b'"),
        ("bed temp", 1, "single quotes"),
        ("a / 3,6", 6, "decimal point"),
        ("a = 1", 3, "compare with =="),
        ("2 a", 3, "needs an operator"),
        ("a *", 4, "the formula ends"),
        ("", 1, "the formula ends"),
        ("1 + (a", 5, "never closed"),
        ("a)", 2, "never opened"),
        ("0 < a < 3", 7, "two at a time"),
        ("log(a)", 1, "ln, log10"),
        ("min(a)", 1, "two values or more"),
        ("if(a, b)", 1, "a condition and two values"),
        ("1e999", 1, "too large"),
        ("__import__('os').getpid()", 1, "no function __import__"),
        ("a.__class__", 1, "there is no 'a.__class__'"),
        ("(" * 200 + "a" + ")" * 200, 22, "more than 20 deep"),
        ("-" * 400 + "a", 22, "more than 20 deep"),
    ],
)
def test_a_refusal_gives_the_place_and_the_remedy(text, place, remedy):
    with pytest.raises(ValueError, match=f"^at character {place}, ") as refusal:
        parse(text, NUMBERS)
    assert remedy in str(refusal.value)


def test_any_text_gives_a_finite_number_or_a_reason():
    pieces = [*"ab01()+-*/^<=,.' e\0\x1b²", "if(", "sqrt(", "zero", "1e30", "line1", "a" * 501]
    rng, results = random.Random(2), []
    for _ in range(5000):
        try:
            results.append(value("".join(rng.choices(pieces, k=rng.randrange(8)))))
        except (ValueError, UndefinedError) as error:
            assert str(error).isprintable()  # noqa: PT017
            assert "character" in str(error) or isinstance(error, UndefinedError)  # noqa: PT017
    assert len(results) > 100
    assert all(map(math.isfinite, results))
