import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.errors import InputError
from fem_epi.expressions import Expression

X = 0.7
BINARY = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "<": lambda a, b: float(a < b),
}
UNARY = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "-": lambda a: -a}


def grown(parts):
    return st.one_of(
        st.builds(
            lambda op, a, b: (f"({a[0]}){op}({b[0]})", BINARY[op](a[1], b[1])),
            st.sampled_from([*BINARY]),
            parts,
            parts,
        ),
        st.builds(lambda op, a: (f"{op}({a[0]})", UNARY[op](a[1])), st.sampled_from([*UNARY]), parts),
        st.builds(
            lambda t, a, b: (f"where({t[0]}, {a[0]}, {b[0]})", a[1] if t[1] else b[1]), parts, parts, parts
        ),
    )


@given(st.recursive(st.just(("x", X)) | st.floats(-9, 9).map(lambda v: (repr(v), v)), grown, max_leaves=12))
def test_a_formula_has_the_value_that_it_was_built_with(formula):
    text, value = formula
    assert Expression(text, ["x"], "key")({"x": X}) == pytest.approx(value, abs=1e-9)


@given(st.text("x1e.+-*/()<,[]_'\\ :=", max_size=12))
def test_any_text_is_a_number_or_is_refused_by_its_key(text):
    try:
        value = Expression(text, ["x"], "key")({"x": X})
    except InputError as error:
        assert str(error).startswith("key")
    else:
        assert np.asarray(value).dtype == float


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "[x]",
        "(lambda: 1)()",
        "'a'",
        "x if x else 1",
        "2^x",
        "1,5",
        "-" * 5000 + "x",
    ],
)
def test_only_arithmetic_is_accepted(text):
    with pytest.raises(InputError, match="key"):
        Expression(text, ["x"], "key")


def test_a_huge_power_overflows_at_once():
    assert Expression("9**9**9**9", [], "key")({}) == np.inf


def test_switches_are_where_a_comparison_in_time_changes():
    formula = Expression("where(2 < t < 7.5, x, 1) + (t**2 > 2) + (x > t)", ["x", "t"], "key")
    assert formula.switches("t", 0, 10) == pytest.approx([2**0.5, 2, 7.5], abs=1e-12)
