import math
import pickle
import time

import pytest

from mpiopt.job.constraints.formula import Formula
from mpiopt.system.errors import InputError

VALUES = {"a": 0.25, "n": 7, "lambda": 9.0, "x[1]": 2.0, "mpiopt.slot": 3, "solver": "cg", "µ": 4.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - a - 0.5", 0.25),
        ("-a ** 2", -0.0625),
        ("2 * n^2 + 1", 99),
        ("n ** -1", 1 / 7),
        ("n // 2 + n % 2", 4),
        ("sqrt(lambda) * x[1] * µ", 24.0),
        ("mpiopt.slot % 2", 1),
        ("round(1e2 * a)", 25),
        ("cos(pi * a)", math.cos(math.pi / 4)),
        ("+".join(["a"] * 400), 100.0),
    ],
)
def test_a_formula_gives_its_value_and_whole_numbers_stay_whole(text, expected):
    value = Formula(text, VALUES).value(VALUES)
    assert (value, type(value)) == (expected, type(expected))


def test_a_formula_names_what_it_uses_and_can_be_pickled():
    formula = pickle.loads(pickle.dumps(Formula("lambda * exp(a) * pi ** n", VALUES)))
    assert formula.names == {"lambda", "a", "n"}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("__import__(a)", "unknown function '__import__'"),
        ("a.real + 1", "unknown name 'a.real'"),
        ("(a).real", "no formula"),
        ("[a for a in n]", "no formula"),
        ("a if n else 1", "no formula"),
        ("a # metres", "no formula"),
        ("2 a", "no formula"),
        ("2 * e", "unknown name 'e'"),
        ("log(a, 2)", "one argument"),
        ("solver * 1000000000", "needs a number"),
        ("(" * 60 + "a" + ")" * 60, "nested too deeply"),
        ("-" * 900 + "a", "nested too deeply"),
        pytest.param("a+" * 10**6 + "a", "may have 1000", id="huge"),
    ],
)
def test_anything_else_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        Formula(text, VALUES).value(VALUES)


@pytest.mark.parametrize("text", ["n ** 9 ** 9 ** 9", "1 / (n - 7)", "log(-a)", "(-a) ** 0.5", "1e308 * n"])
def test_a_formula_with_no_finite_value_says_so_at_once(text):
    start = time.process_time()
    with pytest.raises((ArithmeticError, ValueError)):
        Formula(text, VALUES).value(VALUES)
    assert time.process_time() - start < 1
