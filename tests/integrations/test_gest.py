import math
import pickle

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable
from launch import PYTHON, Launch
from samples import wavy

from mpiopt.integrations.gest import MpioptGenerator
from mpiopt.search.methods import METHODS
from mpiopt.system.errors import InputError


def make(method="auto", options=None, **fields):
    plain = {"variables": {"a": [-2, 3], "b": [-1, 2]}, "objectives": {"f": "MINIMIZE"}}
    return MpioptGenerator(VOCS(**plain | fields), method, options)


def simulate(point):
    return {"f": wavy([point["a"], point["b"]])}


def drive(generator, fun=simulate, rounds=50, batch=4):
    results = []
    for _ in range(rounds):
        points = generator.suggest(batch)
        assert len(points) == batch
        results += [point | fun(point) for point in points]
        generator.ingest(results[: -batch - 1 : -1])
    return results


@pytest.mark.parametrize("method", [name for name, row in METHODS.items() if not row.needs_gradient])
def test_exactly_n_new_points_whatever_is_pending(method):
    generator = make(method, None if method == "auto" else {"eps": 0.3})
    points = generator.suggest(30) + drive(generator, rounds=8, batch=7) + generator.suggest()
    assert len({(point["a"], point["b"]) for point in points}) == 87
    assert generator.suggest(0) == []


def test_maximises_with_constraints_constants_and_failures():
    def fun(point):
        a, b = point["a"], point["b"]
        return {"f": None if a < -1 else point["k"] * a + b, "low": b, "high": a, "band": a - b}

    limits = {"low": ["GREATER_THAN", 0], "high": ["LESS_THAN", 2], "band": ["BOUNDS", 1, 5]}
    generator = make(objectives={"f": "MAXIMIZE"}, constraints=limits, constants={"k": 3})
    allowed = [it for it in drive(generator, fun) if it["b"] >= 0 and it["a"] <= 2 and it["band"] >= 1]
    assert max(it["f"] for it in allowed) == pytest.approx(7, abs=1e-3)


def test_discrete_variables_repeat_only_when_used_up():
    whole = ContinuousVariable(domain=[1, 2], dtype=int)
    generator = make(variables={"size": {0.5, 8.0, 2.0}, "kind": {"x", "y"}, "n": whole})
    results = drive(generator, lambda point: {"f": point["size"]}, rounds=3, batch=5)
    points = {(it["size"], it["kind"], it["n"]) for it in results[:12]}
    assert points == {(size, kind, n) for size in (0.5, 2, 8) for kind in "xy" for n in (1, 2)}


def test_foreign_points_are_used_and_survive_pickling():
    def needle(point):
        return {"f": min(1, 1e4 * ((point["a"] - 2.2) ** 2 + (point["b"] - 0.1) ** 2))}

    generator = make()
    near = {"a": 2.205, "b": 0.1}
    with pytest.warns(UserWarning, match="1 ingested points lie outside"):
        generator.ingest([near | needle(near), near | {"f": 0.3}, {"a": 9, "b": 0, "f": -1}])
    generator.ingest([{"a": 0, "b": 0, "f": math.nan}])
    warm, cold = (drive(it, needle, rounds=25) for it in (pickle.loads(pickle.dumps(generator)), make()))
    assert min(it["f"] for it in warm) < needle(near)["f"] < min(it["f"] for it in cold)


@pytest.mark.parametrize(("method", "options"), [("auto", None), ("gsa", {"eps": 0.3})])
def test_a_pickled_generator_goes_on_with_its_pending_points(method, options):
    generator = make(method, options)
    drive(generator, rounds=8)
    generator.suggest(3)
    assert pickle.loads(pickle.dumps(generator)).suggest(5) == generator.suggest(5)


def test_points_that_come_back_rounded_are_recognised():
    def rounding(point):
        return simulate(point) | {"a": np.float32(point["a"]), "b": round(point["b"], 5)}

    exact, rounded = drive(make(), rounds=8), drive(make(), rounding, rounds=8)
    assert [it["f"] for it in rounded] == [it["f"] for it in exact]


def test_several_objectives():
    generator = make(variables={"a": [-20, 30]}, objectives={"f": "MINIMIZE", "g": "MAXIMIZE"})
    results = drive(generator, lambda it: {"f": it["a"] ** 2, "g": -((it["a"] - 1) ** 2)}, rounds=20)
    assert sum(0 <= it["a"] <= 1 for it in results) >= 10


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: make(objectives={}), "no objective"),
        (lambda: make(objectives={"f": "EXPLORE"}), "'f' must be MINIMIZE or MAXIMIZE"),
        (lambda: make(variables={"a": "CONTEXTUAL"}), "'a'.*infinite"),
        (lambda: make(variables={"a": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}), "array"),
        (lambda: make().suggest(-1), "num_points"),
        (lambda: make().ingest([{"a": 0, "b": 0}]), "no 'f'"),
        (lambda: make().ingest([{"a": 0, "b": 0, "f": "low"}]), "'f' must be a number"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(InputError, match=message):
        action()


ENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from mpiopt.integrations.gest import MpioptGenerator

def simulate(point):
    return {"f": (point["a"] - 1) ** 2 + (point["b"] - 0.5) ** 2 + (point["kind"] != "good")}

variables = {"a": [-2, 3], "b": [-1, 2], "kind": {"bad", "good"}}
vocs = VOCS(variables=variables, objectives={"f": "MINIMIZE"})
history, _, flag = Ensemble(
    libE_specs=LibeSpecs(comms="local", nworkers=3, gen_on_manager=True, disable_log_files=True),
    sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
    gen_specs=GenSpecs(generator=MpioptGenerator(vocs), vocs=vocs, initial_batch_size=3),
    alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": True}),
    exit_criteria=ExitCriteria(stop_val=("f", 1e-8), sim_max=2000),  # the count varies with the order
).run()
print(flag, history["f"][history["sim_ended"]].min())
"""


def test_under_libensemble(tmp_path):
    with Launch(*PYTHON, "-c", ENSEMBLE, cwd=tmp_path) as job:
        done = job.wait()
    assert done.returncode == 0, done
    flag, best = done.stdout.split()[-2:]
    assert flag == "0"
    assert float(best) <= 1e-8


def test_linear_equations_hold_and_a_narrow_band_is_followed():
    variables = {name: [0, 1] for name in "abc"}
    band = {"square": ["BOUNDS", 0.5 - 1e-7, 0.5 + 1e-7]}
    vocs = VOCS(variables=variables, objectives={"f": "MAXIMIZE"}, constraints=band)
    generator = MpioptGenerator(vocs, equalities=["a + b + c = 1", "square"])
    results = drive(generator, lambda p: {"f": p["a"], "square": sum(p[it] ** 2 for it in "abc")}, rounds=25)
    assert max(abs(it["a"] + it["b"] + it["c"] - 1) for it in results) < 1e-14
    best = max(it["f"] for it in results if abs(it["square"] - 0.5) <= 1e-7)
    assert best == pytest.approx(2 / 3, abs=1e-5)
    for wrong, words in (("f", "neither an equation nor a BOUNDS"), ("a * b = 1", "must be linear")):
        with pytest.raises(InputError, match=words):
            MpioptGenerator(vocs, equalities=wrong)
