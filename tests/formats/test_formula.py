import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from formats.formula import MOST_CHARACTERS, MOST_DEPTH, Label, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 - 2", 5),
        ("-2 ^ 2", -4),
        ("2 ^ -1", 0.5),
        ("2 ** 3 ^ 2", 512),
        ("1_000 + .5e1 + +x", 1008),
        ("x > 2 and x <= 3 or 0", 1),
        ("not x == 3", 0),
        ("if(x != 3, 1, max(1, x, 2) + min(x, 0))", 3),
        ("abs(-x) + sqrt(16) + log(exp(2))", 9),
        ("curve(x, 1, 10, 5, 30)", 20),
        ("curve(x, -2, 0, -1, x)", 3),
        ("curve(x, 4, 7, 5, 8)", 7),
        ("x / 0 + log(0) + sqrt(-1) + 0 ^ -1 + (-8) ^ 0.5", 0),
        ("x\n  * 2", 6),
    ],
)
def test_values(text, value):
    assert parse(text).evaluate({"x": 3.0}) == pytest.approx(value)


def test_names_and_labels_are_listed_once():
    formula = parse("sent.tonnes * größe + (rock != 'Oxide ore') + größe")
    assert formula.variables == ["sent.tonnes", "größe", Label("rock", "Oxide ore")]
    values = dict(zip(formula.variables, np.array([[2.0, 2], [3, 1], [1, 0]]), strict=True))
    assert formula.evaluate(values, 2).tolist() == [9, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends where a number or a name should follow"),
        ("(1 + 2", "ends where a closing bracket"),
        ("2 x", "at character 3, 'x' stands where an operator should"),
        ("x = 1", "compare with =="),
        ("5%", "divide by 100"),
        ("1 < x < 2", "join two comparisons with and"),
        ("sqr(2)", "sqr is not a function; did you mean sqrt?"),
        ("if(1, 2)", "if takes 3 values, not 2"),
        ("curve(x, 2, 1, 1, 1)", "rising order"),
        ("curve(x, x, 1, 2, 1)", "pairs of a plain number"),
        ("1 == 'a'", "only with a column"),
        ("1e999", "too large"),
        ("__import__('os').system('true')", "is not a function"),
        ("x.a.b", "stands where an operator should"),
        ("(" * 100 + "1" + ")" * 100, f"nested more than {MOST_DEPTH} deep"),
        ("-" * 900 + "1", "nested more than"),
        ("1+" * 600 + "1", "a formula may have 1,000"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(ValueError) as error:  # noqa: PT011
        parse(text)
    assert words in str(error.value)


def test_the_longest_sum_is_not_deep():
    formula = pickle.loads(pickle.dumps(parse("+".join("1" * (MOST_CHARACTERS // 2)))))
    assert formula.evaluate({}) == MOST_CHARACTERS // 2


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"+-*/()", "**", "2.0", "3.0", "1.5"]), min_size=1, max_size=9))
def test_arithmetic_agrees_with_python(tokens):
    text = " ".join(tokens)
    try:
        value = float(parse(text).evaluate({}))
    except ValueError:
        return
    try:
        expected = eval(text)
    except (ZeroDivisionError, OverflowError):
        return
    assert isinstance(expected, complex) or math.isclose(value, expected)
