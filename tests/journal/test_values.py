"""Scripts as users write them, run again with one value changed and the same source."""

import sys
import types

import pytest

from mpiopt.journal.dependencies.values import Values

PREAMBLE = """
import argparse, dataclasses, datetime, enum, fractions, functools, io, logging, os, string, threading, typing
import numpy as np
"""
MODEL = """
class Base:
    __slots__ = ("k",)
    offset = {offset}
    @property
    def scale(self): return {scale}
class Model(Base):
    def __init__(self, k): self.k = k
    def loss(self, x): return self.scale * self.k * x[0] + self.offset
model = Model({k})
"""


def model(fun, **edits):
    return MODEL.format(**{"offset": 1, "scale": 1, "k": 1} | edits) + f"fun = {fun}"


@pytest.fixture
def digests(tmp_path, monkeypatch):
    def run(script, given):
        """EDIT in the text stands for an edit that no file shows, as in a notebook."""
        module = types.ModuleType("script")
        module.__file__, module.given = str(tmp_path / "script.py"), given
        monkeypatch.setitem(sys.modules, "script", module)
        exec(compile(PREAMBLE + script.replace("EDIT", str(given)), module.__file__, "exec"), vars(module))
        return Values("the objective", module.fun, str(tmp_path), {}).digests

    return run


@pytest.mark.parametrize(
    "script",
    [
        "fun = lambda x: x * EDIT",
        "fun = lambda x: x in {'a', 'bEDIT'}",
        "fun = (lambda k: lambda x: x[0] + k)(given)",
        "data = np.arange(3.0) * given\nfun = lambda x: sum((x[0] - data) ** 2)",
        "data = np.ones((400, 9))[::2].T\ndata[3, 77] = given\nfun = lambda x: x - data",
        "data = np.array(given)\nfun = lambda x: x - data",
        "data = np.array([given], 'datetime64[D]')\nfun = lambda x: x - data",
        "data = np.array([{'k': given}])\nfun = lambda x: x - data",
        "data = np.ma.array([1, 1], mask=[0, given - 1])\nfun = lambda x: x - data",
        "data = [[1.0, given]] * 99\nfun = lambda x: [x[0] - it for it in data]",
        "import pandas\ndata = pandas.DataFrame({'t': [given], 'u': ['K']})\nfun = lambda x: x - data.t",
        "import pandas\nd = pandas.Series([1], index=[given])\nfun = lambda x: x * d.index - d",
        "case = {'k': given}\ndef f(x, k): return x * k\nfun = lambda x: f(x, **case)",
        "case = {'a': {'b': {'c': {'d': {(1, 2): [{given}]}}}}}\nfun = lambda x: case",
        "get = {'k': given}.get\nfun = lambda x: get('k')",
        "scheme = 'rk%d' % given\nfun = lambda x: scheme",
        "deck = string.Template(str(given))\nfun = lambda x: deck",
        "flags = argparse.Namespace(k=given)\nfun = lambda x: x[0] * flags.k",
        "def f(x): return EDIT\nmodels = {'a': f}\nfun = lambda x: models['a'](x)",
        "@functools.cache\ndef f(t): return t * EDIT\nfun = lambda x: f(x[0])",
        "@np.vectorize\ndef fun(x): return x * EDIT",
        "@np.errstate(all='ignore')\ndef fun(x): return x * EDIT",
        "f = [np.sin, np.cos][given - 1]\nfun = lambda x: f(x)",
        "class C(typing.NamedTuple):\n k: int\nc = C(given)\nfun = lambda x: c.k",
        "class E(enum.Enum):\n K = given\nfun = lambda x: E.K.value",
        "fun = functools.partial(lambda x, k: x * k, k=fractions.Fraction(given, 3))",
        "day = datetime.date(2020, 1, given)\nfun = lambda x: day",
        "@dataclasses.dataclass\nclass Case:\n k: float\nc = Case(given)\nfun = lambda x: c.k",
        "f = io.BytesIO()\nnp.savez(f, y=given)\nf.seek(0)\nd = np.load(f)\nfun = lambda x: x - d['y']",
        "def fun(x): return x * fun.k\nfun.k = given",
        "fun = lambda x, y=[given]: x - y[0]",
        "import script as config\nfun = lambda x: config.given",
        "from scipy.interpolate import CubicSpline as C\ns = C([0, 1], [0, given])\nfun = lambda x: s(x)",
        "from scipy import sparse\nm = sparse.csr_array([[given]])\nfun = lambda x: m @ x",
        "from scipy import stats\nprior = stats.norm(given)\nfun = lambda x: prior.logpdf(x)",
        "from mpiopt.problems import GKLS\nfun = GKLS(2, 0.9, 0.2, number=given)",
        *(
            model(fun, **edit)
            for fun in ("model.loss", "lambda x: model.loss(x)")
            for edit in ({"k": "given"}, {"offset": "given"}, {"scale": "EDIT"})
        ),
    ],
)
def test_a_changed_value_is_noticed_and_an_unchanged_one_is_not(script, digests):
    assert digests(script, 1) == digests(script, 1) != digests(script, 2)


@pytest.mark.parametrize(
    "script",
    [
        "k, budget = 2, given\nfun = lambda x: x * k",
        "rng = np.random.default_rng()\nfun = lambda x: rng.normal()",
        "from numpy.random import rand\nrand()\nfun = lambda x: rand()",
        "ring = []\nring.append(ring)\nfun = lambda x: len(ring)",
        "log, it = logging.getLogger(str(given)), threading.Lock()\nfun = lambda x: (log, it, os.environ)",
        "class Shy:\n def __getattribute__(self, name): raise RuntimeError\nshy = Shy()\nfun = lambda x: shy",
    ],
)
def test_what_does_not_bear_on_a_value_is_no_change(script, digests):
    assert digests(script, 1) == digests(script, 2)


def test_a_change_is_named_by_its_entry(digests):
    before, after = (digests("state = {'k': given, 'a': 0}\nfun = lambda x: state", it) for it in (1, 2))
    assert [label for label in before if before[label] != after[label]] == ["state['k']"]
