"""Every release's pickles load, and what they hold works in full, also after being pickled again."""

import copy
import dataclasses
import math
import pickle
import shutil

import numpy as np
import pytest
from release import corpus
from scipy.optimize import OptimizeResult

import mpiopt


def each(name):
    return pytest.mark.parametrize("path", corpus.stored(f"pickles/{name}.pickle"), ids=corpus.label)


def again(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture(params=["loaded", "saved again"])
def load(request):
    return corpus.load if request.param == "loaded" else lambda path: again(corpus.load(path))


def assert_complete(old, new):
    """Check that an old object has every public attribute that one made today has, and can be shown."""
    assert type(old) is type(new)
    for name in dir(new):
        if not name.startswith("_"):
            getattr(old, name)
    assert repr(old) and str(old)


@pytest.fixture(scope="module")
def fresh():
    return mpiopt.minimize(lambda x: x[0] ** 2, [(-1, 2)], max_evals=3)


@each("result-*")
def test_a_result(path, load, fresh):
    pytest.importorskip("pandas")
    loaded = load(path)
    results = loaded if isinstance(loaded, list) else [loaded]
    corpus.assert_includes([corpus.result_facts(it) for it in results], corpus.facts_of(path)["results"])
    for result in results:
        assert isinstance(result, OptimizeResult)
        assert result.status is mpiopt.Status(result.status)
        assert "nfev" in repr(result)
        assert_complete(result.history, fresh.history)


@pytest.mark.slow
@each("result-*")
def test_a_result_is_drawn(path):
    pytest.importorskip("matplotlib")
    loaded = corpus.load(path)
    one = loaded[0] if isinstance(loaded, list) else loaded
    figures = [mpiopt.plot.convergence(loaded), mpiopt.plot.timeline(loaded)]
    figures += [mpiopt.plot.pairs(one), mpiopt.plot.profiles(one)]
    if one.get("residuals") is not None:
        figures.append(mpiopt.plot.fit(one))
    if np.ndim(one.fun):
        figures.append(mpiopt.plot.front(one))
    assert all(any(axes.has_data() for axes in figure.axes) for figure in figures)


@each("history")
def test_a_history(path, load, fresh):
    pytest.importorskip("pandas")
    history = load(path)
    corpus.assert_includes(corpus.history_facts(history), corpus.facts_of(path))
    assert_complete(history, fresh.history)


@each("optimizer-*")
def test_an_optimizer_takes_its_trials_and_goes_on(path, load):
    pytest.importorskip("pandas")
    (optimizer, out), facts = load(path), corpus.facts_of(path)
    assert [{"x": corpus.plain(it.x), "number": it.number} for it in out] == facts["trials"]
    # The minima are the method's to judge, and the messages' wording may change.
    kept = {name: facts["result"][name] for name in ("x", "fun", "nfev", "nfail", "status", "history")}
    for stages in (kept["history"], kept["history"]["frame"]):
        stages.pop("stage", None)  # another release has other stages
    corpus.assert_includes(corpus.result_facts(optimizer.result()), kept)
    new = mpiopt.Optimizer([(0, 1)])
    assert_complete(optimizer, new)
    assert_complete(out[0], new.ask())

    for trial in reversed(out):
        assert not optimizer.done
        optimizer.tell(trial, -trial.number)
    with pytest.raises(ValueError, match="already"):
        optimizer.tell(out[0], 0)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, trial.number)

    result, last = optimizer.result(), max(facts["trials"], key=lambda it: it["number"])
    assert (result.nfev, result.status) == (facts["max_evals"], mpiopt.Status.MAX_EVALS)
    assert (corpus.plain(result.x), result.fun) == (last["x"], -last["number"])
    assert len(np.unique(result.history.x, axis=0)) == result.nfev


@each("begun-*")
@pytest.mark.slow
def test_an_optimizer_of_each_kind_reaches_its_minimum(path, load):
    pytest.importorskip("pandas")
    (optimizer, out), before = load(path), corpus.facts_of(path)["result"]
    function, _, _ = corpus.kind(path.stem.removeprefix("begun-"))
    kept = {name: before[name] for name in ("nfev", "history")}
    del kept["history"]["stage"], kept["history"]["frame"]["stage"]  # another release has other stages
    corpus.assert_includes(corpus.result_facts(optimizer.result()), kept)
    for trial in out:
        optimizer.tell(trial, function(trial.x))
    while not optimizer.done:
        optimizer.tell(trial := optimizer.ask(), function(trial.x))
    result = optimizer.result()
    assert (result.nfev, result.x["a"], result.x["b"]) == pytest.approx((120, 1, 0.5), abs=0.1)


@each("status")
def test_the_statuses(path, load):
    statuses = load(path)
    assert {status.name: int(status) for status in statuses} == corpus.facts_of(path)
    assert all(status is mpiopt.Status[status.name] for status in statuses)


@each("variables")
def test_the_variables(path, load):
    bounds = load(path)
    today = {
        "rate": mpiopt.Real(1e-4, 1, log=True),
        "stages": mpiopt.Integer(1, 6),
        "solver": mpiopt.Choice(["cg", "gmres"]),
    }
    assert bounds == today == copy.deepcopy(bounds)
    assert repr(bounds) == repr(today)
    assert {bounds["rate"], bounds["stages"]} == {today["rate"], today["stages"]}
    for name, variable in bounds.items():
        assert_complete(variable, today[name])
    old, new = (
        mpiopt.minimize(lambda p: p["rate"] + p["stages"] + len(p["solver"]), it, max_evals=12)
        for it in (bounds, today)
    )
    assert old.success
    assert old.history.x.tolist() == new.history.x.tolist()


@each("problems")
def test_the_problems(path, load):
    near, wave = load(path)
    more = {"constraints": [math.fsum], "x0": [-1, 0.5], "known": [([-2, 0], 3.0)]}
    today = mpiopt.Problem(math.dist, [(-2, 3), mpiopt.Real(-1, 2)], ((1, 0),), "near", 0.01, **more)
    assert near == today == dataclasses.replace(near)
    assert repr(near) == repr(today)
    assert_complete(near, today)
    first, second = mpiopt.minimize_series([near, wave], target=-1.8, max_evals=40)
    assert (first.name, first.history.x[0].tolist()) == ("near", [-1, 0.5])
    assert first.success and sum(first.x) <= 0 and second.success
    (smooth,) = mpiopt.minimize_series([wave], method="agmd", max_evals=40)
    assert smooth.fun == pytest.approx(wave.fun.minimum, abs=1e-3)


@each("function-*")
def test_a_test_function(path, load):
    function, facts = load(path), corpus.facts_of(path)
    assert {it: corpus.plain(getattr(function, it)) for it in facts["attributes"]} == facts["attributes"]
    assert function(facts["x"]) == pytest.approx(facts["value"], rel=1e-12)
    assert function.gradient(facts["x"]) == pytest.approx(facts["gradient"], rel=1e-12)
    today = eval(repr(function), vars(mpiopt.problems).copy())
    assert_complete(function, today)
    result = mpiopt.minimize(function, function.bounds, x0=function.minimizers[0], max_evals=5)
    assert result.fun == pytest.approx(function.minimum)


@each("command-*")
def test_a_command(path, load, scratch):
    shutil.copytree(path.parents[1] / "problems", scratch, dirs_exist_ok=True)
    command = load(path)
    assert_complete(command, mpiopt.Command("true"))
    assert command({"a": 3}, {"centre": 1}) == 6
    for budget in (3, 5):
        settings = {"args": {"centre": 1}, "journal": "run.jsonl", "max_evals": budget}
        result = mpiopt.minimize(command, {"a": (0, 3)}, **settings)
        assert (result.nfev, result.nfail) == (budget, 0)
    assert result.history.fun == pytest.approx((result.history.x[:, 0] - 1) ** 2 + 2, rel=1e-5)


@each("generator")
def test_the_gest_generator(path, load):
    pytest.importorskip("gest_api")
    generator, facts = load(path), corpus.facts_of(path)
    assert_complete(generator, type(generator)(generator.vocs))
    seen, points = facts["told"], facts["pending"]
    for _ in range(5):
        generator.ingest([it | {"f": it["a"] ** 2 + it["size"], "g": it["a"]} for it in points])
        seen, points = seen + points, generator.suggest(3)
    assert len({(it["a"], it["size"]) for it in seen}) == len(seen)
    assert all(-2 <= it["a"] <= 3 and it["size"] in (1, 2, 4) and it["c"] == 7 for it in seen)


@each("sampler")
def test_the_optuna_sampler(path, load):
    optuna = pytest.importorskip("optuna")
    sampler = load(path)
    assert_complete(sampler, type(sampler)())
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: (trial.suggest_float("a", -2, 3) - 1) ** 2, n_trials=25)
    assert study.best_params["a"] == pytest.approx(1, abs=0.1)
