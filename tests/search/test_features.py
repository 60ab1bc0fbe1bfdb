"""The table of what each method takes, against what `minimize` does and what the manual says."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from driving import ripples

import mpiopt
from mpiopt.search.features import CLASHES, NOT_WITH_LIPSCHITZ, Feature
from mpiopt.search.methods import METHODS, option_names

VARIABLES = {
    Feature.CHOICES: mpiopt.Choice([0.1, 0.3, 0.9]),
    Feature.INTEGERS: mpiopt.Integer(0, 3),
    Feature.LOGARITHMS: mpiopt.Real(0.1, 1, log=True),
}
KEYWORDS = {
    Feature.NOISE: {"noisy": True},
    Feature.CONFIRMATIONS: {"confirmations": 2},
    Feature.CONSTRAINTS: {"constraints": [lambda x: x["a"] - 0.9]},
    Feature.EQUALITIES: {"equalities": [lambda x: x["a"] ** 2 - x["b"]]},
    Feature.LINEAR: {"equalities": ["a + b = 1"]},
}
OTHER_VALUES = {
    "r": 30,
    "r_boost": 200,
    "eps": 0.3,
    "inner_eps": 0.3,
    "density": 3,
    "blocks": [2],
    "lipschitz": 50,
    "tuning": "printed",
    "delta": 0.3,
    "stencil": 3,
}


def solve(method, *features, **more):
    box = {"a": (0, 1), "b": (0, 1)} | {f.name: VARIABLES[f] for f in features if f in VARIABLES}
    for feature in features:
        more |= KEYWORDS.get(feature, {})
    more |= {"method": method, "max_evals": 6}
    if Feature.OBJECTIVES in features:
        return mpiopt.minimize_pareto(lambda x: (ripples(x.values()), x["a"]), box, **more)
    return mpiopt.minimize(lambda x: ripples(x.values()), box, jac=lambda x: [1.0] * len(x), **more)


@pytest.mark.filterwarnings("ignore:the first")
@pytest.mark.parametrize("feature", Feature)
@pytest.mark.filterwarnings("ignore:jac has no effect")
def test_each_method_takes_a_feature_or_refuses_it_by_name(feature):
    for method, row in METHODS.items():
        if feature in row.takes:
            assert solve(method, feature).nfev == 6
        else:
            with pytest.raises(ValueError, match=f"method '{method}' cannot take .*: use 'auto'") as refusal:
                solve(method, feature)
            # An equality is a constraint too.
            assert feature.value in str(refusal.value) or feature is Feature.EQUALITIES


def test_a_refusal_names_only_methods_that_take_the_whole_problem():
    with pytest.raises(ValueError, match=r"'agmd' cannot take constraints: use 'auto' or 'gsa'\.$"):
        solve("agmd", Feature.CONSTRAINTS, Feature.INTEGERS)
    with pytest.raises(ValueError, match=r"'gsa-c' cannot take noisy: use 'auto'\.$"):
        solve("gsa-c", Feature.NOISE, Feature.CONSTRAINTS)


@pytest.mark.parametrize("pair", CLASHES)
def test_features_that_exclude_each_other_are_refused(pair):
    with pytest.raises((ValueError, TypeError), match=pair[0].value):
        solve("auto", *pair)


@pytest.mark.parametrize("feature", NOT_WITH_LIPSCHITZ)
def test_a_lipschitz_constant_is_refused_where_it_would_not_hold(feature):
    with pytest.raises(ValueError, match=f"lipschitz cannot go with {feature.value}"):
        solve("pm", feature, options={"lipschitz": 1})


@pytest.mark.parametrize(("method", "other"), [("agmd", "agmnd"), ("gsa-d", "gsa-nd")])
def test_a_method_that_needs_a_gradient_names_its_twin(method, other):
    with pytest.raises(ValueError, match=f"needs jac, the gradient: give it, or use '{other}'"):
        mpiopt.minimize(sum, [(0, 1)], method=method)


def is_used_and_is_warned_of(run, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        points = run(options=options).history.x
    warned = any(f"option {next(iter(options))} has no effect" in str(each.message) for each in caught)
    return not np.array_equal(points, run().history.x), warned


def slope(x):
    return 2 * (x - 0.3) + np.sin(20 * (x - 0.3))


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_an_option_changes_the_points_or_is_warned_of(method, dimension):
    def run(**more):
        return mpiopt.minimize(ripples, [(0, 1)] * dimension, jac=slope, method=method, max_evals=70, **more)

    for name in option_names(method):
        if name != "blocks" or dimension > 1:  # one variable has but one partition
            used, warned = is_used_and_is_warned_of(run, {name: OTHER_VALUES[name]})
            assert used != warned, name


@pytest.mark.parametrize(
    "keywords",
    [
        {"equalities": [lambda x: x[0] - x[1] ** 2]},
        {"noisy": True},
        {"residuals": True},
        {"confirmations": 1, "x0": [0.4, 0.4]},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
@pytest.mark.slow
def test_each_engine_of_auto_uses_r_or_warns(keywords):
    def run(**more):
        fun = (lambda x: [ripples(x), *x]) if "residuals" in keywords else ripples
        return mpiopt.minimize(
            fun, [(0, 1)] * 2, max_evals=1000 if "residuals" in keywords else 200, **keywords, **more
        )

    used, warned = is_used_and_is_warned_of(run, {"r": 1.1})
    assert used != warned


@pytest.mark.parametrize(
    ("given", "user"),
    [
        ({"jac": slope}, {"method": "agmd"}),
        ({"equality_tolerance": 0.1}, {"equalities": [lambda x: x[0] - 0.5]}),
        ({"confidence": 0.9}, {"residuals": True}),
        ({"fresh": True}, {"journal": "run.jsonl"}),
        ({"keep_values": True}, {"journal": "run.jsonl"}),
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_an_argument_is_warned_of_unless_something_uses_it(given, user, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for more, count in (({}, 1), (user, 0)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            mpiopt.minimize(lambda x: x[0], [(0, 1)], max_evals=3, **given, **more)
        assert sum(str(each.message).startswith(f"{next(iter(given))} has no") for each in caught) == count


def test_the_manual_has_the_table():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    for feature in Feature:
        (cell,) = re.findall(
            rf"^\| `?{feature.value}`? \| (.*?) \|", page.split("## Features")[1], re.I | re.M
        )
        named = set(re.findall("`(.*?)`", cell))
        able = set(METHODS) - named if cell.startswith("All") else named
        assert able == {name for name, row in METHODS.items() if feature in row.takes}, feature
