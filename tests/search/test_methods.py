"""Names and options that a method refuses."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from driving import drive, make, points, ripples

from mpiopt.search.methods import METHODS, create_search, option_names
from mpiopt.search.protocol import Domain
from mpiopt.system.errors import InputError

SQUARE = Domain((1.0, 1.0))


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("gsa_a", None, "Did you mean 'gsa-a'?"),
        (["gsa"], None, "unknown method ['gsa']"),
        ("gsa", [("r", 2)], "options must be a dict"),
        ("gsa", {"densty": 8}, "Did you mean 'density'? Valid: r, eps, density, r_boost."),
        ("auto", {"eps": 0.1}, "unknown auto option 'eps'"),
        ("al", {"lipschitz": 2}, "unknown al option 'lipschitz'"),
        ("auto", {"lipschitz": 2}, "Valid: r. It is an option of pm, ag, agi."),
        ("gsa", {"r": 1}, "r=1 must be a number above 1"),
        ("gsa", {"r": "5"}, "r='5' must be"),
        ("gsa", {"r": True}, "r=True must be"),
        ("gsa", {"r": math.nan}, "r=nan must be"),
        ("gsa", {"r": 10**400}, "must be a number"),
        ("gsa", {"r_boost": -1}, "r_boost=-1 must be"),
        ("gsa", {"eps": -0.1}, "eps=-0.1 must be"),
        ("gsa", {"eps": None}, "eps=None must be"),
        ("gsa", {"density": 2.5}, "density=2.5 must be a whole number"),
        ("gsa-c", {"inner_eps": 0}, "inner_eps=0 must be"),
        ("gsa-c", {"blocks": 2}, "blocks=2 must be a list"),
        ("gsa-c", {"blocks": np.array(2)}, "must be a list"),
        ("gsa-c", {"blocks": [2, 0]}, "blocks=[2, 0] must be a list"),
        ("gsa-a", {"blocks": [2, 1]}, "must add up to 2"),
        ("ag", {"lipschitz": 0}, "lipschitz=0 must be"),
        ("ag", {"lipschitz": 1e308}, "out of range"),
        ("al", {"tuning": "local"}, "'consistent' or 'printed'"),
        ("ali", {"delta": 2}, "delta=2 must be"),
        ("agmnd", {"stencil": 4}, "2 or 3"),
    ],
)
def test_bad_names_and_values_are_refused_in_one_line(method, options, words):
    with pytest.raises(InputError, match=re.escape(words)) as error:
        create_search(method, options, SQUARE)
    assert "\n" not in str(error.value)


def test_a_density_is_refused_where_the_curve_would_have_too_many_bits():
    with pytest.raises(InputError, match="at most 10 for 100 variables"):
        make("gsa", 100, density=11)


def test_numpy_numbers_are_numbers():
    plain = make("gsa-a", 3, r=3, blocks=[2, 1], density=8)
    numpy = make("gsa-a", 3, r=np.float32(3), blocks=np.array([2, 1]), density=np.int64(8))
    assert points(drive(numpy, ripples, 20)) == points(drive(plain, ripples, 20))


def test_the_curve_is_as_fine_as_eps_and_the_integers_need():
    assert make("gsa", 2).ask()[0][0] == 2.0**-11
    assert make("gsa", 2, eps=1e-6).ask()[0][0] < 1e-6
    assert create_search("gsa", None, Domain((1.0, 1e5), levels=(0, 10**5))).ask()[0][1] < 1e-5


def test_the_manual_lists_every_method_with_its_default_r_and_every_option():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    for name, row in METHODS.items():
        if name != "auto":
            assert re.search(rf"^\| `{name}` \|.*\| {row.r:g} \|", page, re.MULTILINE), name
        for option in option_names(name):
            assert f"\n| `{option}` |" in page
