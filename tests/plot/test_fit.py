import io

import numpy as np
import pytest

import mpiopt
from mpiopt import plot

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.linspace(0, 5, 12)
BOX = {"a": (0, 9), "k": (0, 3)}
WIGGLE = 0.01 * (-1) ** np.arange(12)


def model(p):
    return {"$left$": p["a"] * np.exp(-p["k"] * TIME), "made": p["a"] * (1 - np.exp(-p["k"] * TIME))}


DATA = {name: values + WIGGLE for name, values in model({"a": 3, "k": 0.7}).items()}


def drawn(result):
    figure = plot.fit(result)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def line(axes, label):
    (found,) = [it for it in axes.lines if it.get_label() == label]
    return found.get_ydata()


def test_each_column_shows_its_model_measurements_and_weighted_residuals():
    result = mpiopt.minimize(model, BOX, observed=DATA, sigma=0.01, max_evals=80)
    figure = drawn(result)
    for (name, values), (left, right) in zip(
        model(result.x).items(), np.reshape(figure.axes[:4], (2, 2)), strict=True
    ):
        assert left.get_ylabel() == name
        assert line(left, "modelled") == pytest.approx(values, abs=1e-12)
        assert line(left, "measured") == pytest.approx(DATA[name])
        assert right.lines[-1].get_ydata() == pytest.approx((values - DATA[name]) / 0.01)


def test_bare_residuals_have_no_model_to_draw():
    result = mpiopt.minimize(lambda x: x[0] - TIME, [(0, 9)], residuals=True, max_evals=30)
    (axes,) = drawn(result).axes
    assert axes.lines[-1].get_ydata() == pytest.approx(result.x[0] - TIME)


def test_of_many_columns_those_with_most_misfit_are_drawn():
    data = {f"c{i}": [float(i)] for i in range(20)}
    result = mpiopt.minimize(lambda x: dict.fromkeys(data, x), [(-1, 0)], observed=data, max_evals=5)
    assert [axes.get_ylabel() for axes in drawn(result).axes[::2]] == [f"c{i}" for i in range(12, 20)]


def test_a_search_that_is_no_fit_is_refused():
    with pytest.raises(ValueError, match="residuals=True or observed"):
        plot.fit(mpiopt.minimize(lambda x: x[0], [(0, 1)], max_evals=3))
