"""Scripts as users write them, run again after an edit."""

import importlib
import inspect
import itertools
import sys
import types

import pytest

from mpiopt.box.space import Space
from mpiopt.job.objective import Objective
from mpiopt.journal.bytecode import read_code
from mpiopt.journal.fingerprint import differences, fingerprint

PREAMBLE = """
import argparse, dataclasses, datetime, fractions, functools, io, os, time
import numpy as np
args = ()
"""
MODEL = """
class Model:
    __slots__ = ("k", "budget", "calls")
    offset = {offset}
    def __init__(self, k, budget):
        self.k, self.budget, self.calls = k, budget, 0
    @property
    def scale(self):
        return {scale}
    def loss(self, x):
        self.calls += 1
        return self.scale * self.k * x[0] + self.offset
    def fit(self):
        return minimize(self.loss, max_evals=self.budget * {runs})
model = Model({k}, {budget})
"""


def model(fun, **edits):
    return MODEL.format(**{"offset": 1, "scale": 1, "runs": 1, "k": 1, "budget": 1} | edits) + f"fun = {fun}"


@pytest.fixture
def verdict(tmp_path, monkeypatch):
    """Run a script twice, with EDIT in its text and `given` in its globals 1 and then 2."""
    numbers = itertools.count()

    def run(script, given):
        path, module = tmp_path / f"{next(numbers)}.py", types.ModuleType("script")
        path.write_text(PREAMBLE + script.replace("EDIT", str(given)))
        module.__file__, module.given = str(path), given
        monkeypatch.setitem(sys.modules, "script", module)
        exec(compile(path.read_text(), str(path), "exec"), vars(module))
        return fingerprint(Objective(module.fun, Space([(0, 1)]), args=module.args), {})

    def compare(script):
        serious, doubts = differences(run(script, 1), run(script, 2))
        return "refused" if serious else "warned" if doubts else "resumed"

    return compare


@pytest.mark.parametrize(
    "script",
    [
        "fun = (lambda k: lambda x: x[0] + k)(given)",
        "data = np.arange(3.0) * given\nfun = lambda x: sum((x[0] - data) ** 2)",
        "data = [1.0, given]\nfun = lambda x: sum(x[0] - it for it in data)",
        "import pandas\ndata = pandas.DataFrame({'t': [given], 'u': ['K']})\nfun = lambda x: x - data.t",
        "case = {'k': given}\nfun = lambda x: x[0] * case['k']",
        "case = {'k': given}\ndef f(x, k): return x * k\nfun = lambda x: f(x, **case)",
        "case = {'scheme': 'rkEDIT'}\nfun = lambda x: len(case['scheme'])",
        "flags = argparse.Namespace(k=given)\nfun = lambda x: x[0] * flags.k",
        "def f(x): return EDIT\nmodels = {'a': f}\nname = 'a'\nfun = lambda x: models[name](x)",
        "@functools.cache\ndef f(t): return t * EDIT\nfun = lambda x: f(x[0])",
        "@np.vectorize\ndef fun(x): return x * EDIT",
        "@np.errstate(all='ignore')\ndef fun(x): return x * EDIT",
        "import typing\nclass C(typing.NamedTuple):\n k: int\n s: str\nc = C(given, '')\nfun = lambda x: c.k",
        "flags = argparse.Namespace(k=given)\ndef fun(y):\n print(flags.k)\n y[0] = -flags.k * y[0]",
        "fun = functools.partial(lambda x, k: x * k, k=given)",
        "fun = lambda x, k: k\nargs = (fractions.Fraction(given, 3),)",
        "fun = lambda x, day: day\nargs = (datetime.date(2020, 1, given),)",
        "@dataclasses.dataclass\nclass Case:\n k: float\nfun = lambda x, c: c.k\nargs = (Case(given),)",
        "class A:\n def f(self): return EDIT\nclass B(A):\n def f(self): return super().f()\nfun = B().f",
        "y = [1.0, given]\ndef fun(x):\n r = np.zeros(2)\n for i in (0, 1): r[i] = x - y[i]\n return r @ r",
        "y = [1.0, given]\ndef fun(x):\n r = []\n for i in (0, 1):\n  r.append(x - y[i])\n return sum(r)",
        "y = np.full(2, given)\ndef fun(x):\n z = np.append(y, x).sum()\n print(z / len(y))\n return z",
        "case = {'k': given, 'x': 0}\ndef fun(x):\n case['x'] = x\n return case['k'] * case['x']",
        "case = {'k': EDIT}\nfun = lambda x: x[0] * case['k']",
        "import pandas\nd = pandas.DataFrame({'time': [given]})\nfun = lambda x: x * d['time']",
        "import pandas\nd = pandas.Series([1], index=[given])\nfun = lambda x: x * d.index - d",
        "f = io.BytesIO()\nnp.savez(f, y=given)\nf.seek(0)\nd = np.load(f)\nfun = lambda x: x - d['y']",
        "def fun(x): return x * fun.k\nfun.k = given",
        "k = given\ndef fun(x):\n a, b = x * k\n c = b\n return c",
        "fun = lambda x, y: x - y\nargs = (np.full(2, given),)",
        "fun = lambda x, y=[given]: x - y[0]",
        *(
            model(fun, **edit)
            for fun in ("model.loss", "lambda x: model.loss(x)")
            for edit in ({"k": "given"}, {"offset": "EDIT"}, {"scale": "EDIT"})
        ),
    ],
)
def test_another_objective_is_refused(script, verdict):
    assert verdict(script) == "refused"


@pytest.mark.parametrize(
    "script",
    [
        "log = f'{given}.txt'\ndef fun(x):\n with open(log) as file: return 1",
        "start = given\ndef fun(x):\n spent = time.time() - start\n return 1",
        "job = given\ndef fun(x):\n name = f'{job}.txt'\n return 1",
        "class A:\n def t(s): s.n = 0\n def f(s): return s.t() or s.n\na = A()\na.n = given\nfun = a.f",
        "pause = given\ndef fun(x):\n time.sleep(pause)\n return 1",
        "start = given\ndef fun(x):\n now = time.time()\n spent = now - start\n print(spent)\n return 1",
        "start = given\ndef fun(x):\n now = time.time()\n spent = now - start\n return spent > 9 or x",
        "job = given\ndef fun(x):\n with open(os.path.join('runs', str(job))) as file: return 1",
        "job = given\ndef fun(x):\n name = 'run%d' % job\n return len(name)",
        "case = {'k': 1, 'budget': EDIT}\nfun = lambda x: x[0] * case['k']",
        "work = np.full(2, given)\ndef fun(x):\n work[:] = x\n return work.sum()",
    ],
)
def test_what_may_be_harmless_only_warns(script, verdict):
    assert verdict(script) == "warned"


@pytest.mark.parametrize(
    "script",
    [
        "from scipy.interpolate import CubicSpline as C\ns = C([0, 1], [0, given])\nfun = lambda x: s(x)",
        "from scipy import sparse\nm = sparse.csr_array([[given]])\nfun = lambda x: m @ x",
        "case = {'k': given, 'x': 0}\nfun = lambda x: dict(**{**case, 'x': x})",
    ],
)
def test_a_change_that_cannot_be_judged_is_not_passed_over(script, verdict):
    assert verdict(script) == "warned"


@pytest.mark.parametrize(
    "script",
    [
        "k, budget = 2, EDIT\nfun = lambda x: x * k",
        "def fun(x):\n 'Draft EDIT.'\n return 1  # EDIT",
        "T = EDIT\nfun = lambda x: x.T",
        "calls = [0] * given\nfun = lambda x: calls.append(1) or len(calls)",
        "calls = [given]\ndef fun(x):\n calls[0] += 1\n return calls[0]",
        "calls = given\ndef fun(x):\n global calls\n calls += 1\n return calls",
        "c = {'n': given}\ndef tick(): c['n'] += 1\nfun = lambda x: c['n'] + len([tick()])",
        "cache = {(given,): 1}\ndef fun(x):\n cache[x] = 1\n return cache[x]",
        "case = {'k': 1, 'budget': given}\nfun = lambda x: x[0] * case['k']",
        "flags = argparse.Namespace(k=1, budget=given)\nfun = lambda x: x[0] * flags.k",
        "rng = np.random.default_rng()\nfun = lambda x: rng.normal()",
        "ring = []\nring.append(ring)\nfun = lambda x: len(ring)",
        model("model.loss", budget="given", runs="EDIT"),
        model("lambda x: model.loss(x)") + "\nmodel.calls = given",
    ],
)
def test_a_harmless_edit_resumes(script, verdict):
    assert verdict(script) == "resumed"


@pytest.mark.parametrize("name", ["argparse", "asyncio.base_events", "difflib", "fractions", "heapq"])
def test_any_code_can_be_read_and_its_layout_does_not_count(name):
    source = inspect.getsource(importlib.import_module(name))
    digest, _, uses = read_code(compile(source, name, "exec"))
    assert uses.operands <= uses.mentioned
    assert read_code(compile(f"# A remark.\n\n{source}", name, "exec"))[0] == digest
