"""The published methods try the points that they tried in each release."""

import json

import numpy as np
import pytest
from release import corpus

CASES = [
    pytest.param(name, points, id=f"{path.parent.name}-{name}")
    for path in corpus.stored("points.json")
    for name, points in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("name", "points"), CASES)
@pytest.mark.filterwarnings("ignore:jac has no effect")
def test_the_points_are_the_same(name, points):
    np.testing.assert_allclose(corpus.points(*name.split()), points, rtol=1e-8, atol=1e-10)
