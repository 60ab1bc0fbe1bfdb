import csv
import io
import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import t as student

import mpiopt
from mpiopt import plot
from mpiopt.cli import main

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.arange(1.0, 13)
NOISE = np.random.default_rng(3).normal(0, 0.1, 12)
LINE = """
import numpy as np, mpiopt

def line(p):
    # A solver's steps change with the variables.
    time = 14 * np.linspace(0, 1, {rows}) ** (1 + {uneven} * p["slope"] / 9)
    mpiopt.current_trial().record(late=p["start"] + 20 * p["slope"])
    return {{"time": time, "level": p["start"] + p["slope"] * time}}
"""
FILE = """
title = "A $line$"
[variables]
start = {{ low = -9, high = 9, unit = "=m" }}
slope = {{ low = 0, high = 9, {prior} }}
[objective]
python = "{name}.py:line"
[observed]
file = "gauge.csv"
at = "time"
[search]
intervals = ["slope", "late"]
confirmations = 1
"""


@pytest.fixture
def fitted(tmp_path, monkeypatch, capsys):
    """Fit a line from a problem file, and return the journal."""
    monkeypatch.chdir(tmp_path)

    def run(levels=1 + 0.5 * TIME + NOISE, rows=57, uneven=0, prior=""):
        lines = [f"{time},{level}" for time, level in zip(TIME, levels, strict=True)]
        Path("gauge.csv").write_text("\n".join(["time (s),level (m)", *lines]))
        Path(f"{tmp_path.name}.py").write_text(LINE.format(rows=rows, uneven=uneven))
        Path("mpiopt.toml").write_text(FILE.format(name=tmp_path.name, prior=prior or "unit = 'm/s'"))
        assert main(["run"]) == 0
        capsys.readouterr()
        return "mpiopt.journal.jsonl"

    return run


def exported(capsys, flag):
    assert main(["export", flag]) == 0
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out), quoting=csv.QUOTE_NONNUMERIC))


def textbook_band(time):
    """Return the least-squares line, and the half width of its 95% confidence band."""
    (slope, start), (squares,), *_ = np.polyfit(TIME, 1 + 0.5 * TIME + NOISE, 1, full=True)
    leverage = 1 / 12 + (time - TIME.mean()) ** 2 / (12 * TIME.var())
    return start + slope * time, student.ppf(0.975, 10) * np.sqrt(squares / 10 * leverage)


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return figure


def line(axes, label):
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return found.get_xydata().T


@pytest.mark.parametrize(("rows", "uneven"), [(57, 0), (57, 1), (3000, 1)])
def test_the_curve_has_the_models_own_rows_and_the_textbook_band(fitted, capsys, rows, uneven):
    fitted(rows=rows, uneven=uneven)
    for flag, span in (("--curves", [0, 14]), ("--fit", [1, 12])):
        table = exported(capsys, flag)
        time, low, high = (np.array([row[key] for row in table]) for key in ("time", "low", "high"))
        centre, reach = textbook_band(time)
        assert time[[0, -1]].tolist() == span and (
            len(time) == 12 if flag == "--fit" else 57 <= len(time) <= 412
        )
        assert (high + low) / 2 == pytest.approx(centre, abs=1e-3)
        assert (high - low) / 2 == pytest.approx(reach, rel=1e-3)


def test_the_figures_have_the_curve_the_profiles_the_title_and_the_units(fitted):
    journal = fitted()
    above, below = (figure := drawn(plot.fit(journal, width=3.4))).axes
    time, modelled = line(above, "modelled")
    assert len(time) >= 57 and modelled == pytest.approx(textbook_band(time)[0], abs=1e-3)
    assert (above.get_ylabel(), below.get_xlabel()) == ("level (m)", "time (s)")
    assert figure.legends[0].get_title().get_text() == "A $line$" and figure.get_figwidth() == 3.4
    slope, late = drawn(plot.intervals(journal)).axes
    assert (slope.get_xlabel(), late.get_xlabel()) == ("slope (m/s)", "late")
    (values, statistic), (centre, reach) = line(late, "profile"), textbook_band(20)
    threshold = student.ppf(0.975, 10) ** 2
    assert line(late, "95% threshold")[1] == pytest.approx([threshold] * 2)
    assert statistic == pytest.approx(threshold * ((values - centre) / reach) ** 2, abs=0.05)
    with pytest.raises(ValueError, match="Did you mean 'slope'"):
        plot.intervals(journal, ["slop"])
    for axes in drawn(plot.profiles(journal)).axes:
        assert np.ptp(axes.get_xlim()) < 3 and axes.get_ylim()[1] < 20 * axes.get_ylim()[0]


def test_the_table_of_parameters(fitted, capsys):
    fitted(prior="prior = 0.5, prior_sd = 5")
    start, slope, late = exported(capsys, "--parameters")
    assert [start[key] for key in ("name", "unit", "low", "prior")] == ["start", "'=m", "", ""]
    assert (slope["prior"], slope["prior_sd"], late["kind"]) == (0.5, 5, "output")
    centre, reach = textbook_band(20)
    assert [late["low"], late["value"], late["high"]] == pytest.approx(
        centre + reach * np.arange(-1, 2), abs=0.03
    )


def test_outliers_and_detection_limits_are_marked(fitted):
    levels = ["<1.6", *(1 + 0.5 * TIME + NOISE / 10)[1:]]
    levels[6] += 3
    above, _ = drawn(plot.fit(fitted(levels))).axes
    assert line(above, "below a limit").T.tolist() == [[1, 1.6]]
    assert line(above, "outlier")[0].tolist() == [7] and 1 not in line(above, "measured")[0]


def test_a_new_title_reaches_the_figure_with_no_evaluation(fitted, capsys):
    journal = fitted()
    results = Path(journal).read_text().count('"event": "result"')
    Path("mpiopt.toml").write_text(Path("mpiopt.toml").read_text().replace("A $line$", "Level"))
    assert main(["run"]) == 0 and Path(journal).read_text().count('"event": "result"') == results
    assert plot.fit(journal).legends[0].get_title().get_text() == "Level"


def test_data_with_no_time_axis_get_modelled_against_measured_by_column():
    def model(p):
        return {"$left$": p["a"] * np.exp(-p["k"] * TIME), "made": p["a"] * (1 - np.exp(-p["k"] * TIME))}

    data = {name: values + NOISE / 10 for name, values in model({"a": 3, "k": 0.3}).items()}
    result = mpiopt.minimize(model, {"a": (0, 9), "k": (0, 3)}, observed=data, sigma=0.01, max_evals=80)
    panels = np.reshape(drawn(plot.fit(pickle.loads(pickle.dumps(result)))).axes, (2, 2))
    for (name, values), (above, below) in zip(model(result.x).items(), panels, strict=True):
        assert above.get_xlabel() == f"measured {name}"
        shown = line(above, "measured")
        assert shown[:, :4] == pytest.approx(np.array([data[name], values])[:, :4])
        assert below.lines[-1].get_ydata() == pytest.approx((values - data[name]) / 0.01)
    assert plot.correlations(result).axes[0].images[0].get_array()[0, 1] == result.correlation[0, 1]


def test_bare_residuals_have_no_model_to_draw():
    result = mpiopt.minimize(lambda x: x[0] - TIME, [(0, 9)], residuals=True, max_evals=30)
    (axes,) = drawn(plot.fit(result)).axes
    assert axes.lines[-1].get_ydata() == pytest.approx(result.x[0] - TIME)


def test_many_columns_fit_a_page_and_can_be_chosen():
    data = {f"c{i}": [float(i)] * 3 for i in range(20)} | {"one": [1.0], "two": [1.1]}
    result = mpiopt.minimize(
        lambda x: {name: [x[0]] * len(data[name]) for name in data}, [(-1, 0)], observed=data, max_evals=5
    )
    figure = plot.fit(result)
    assert [axes.get_xlabel() for axes in figure.axes[::2]] == [f"measured c{i}" for i in range(12, 20)]
    assert figure.get_figwidth() <= 7 and figure.get_figheight() <= 9
    assert [text.get_text() for text in figure.texts] == ["The 8 of 21 panels with most of the misfit"]
    chosen = plot.fit(result, columns=["c3", "one", "two"])
    assert [axes.get_xlabel() for axes in chosen.axes[::2]] == ["measured c3", "measured"]
    with pytest.raises(ValueError, match="Did you mean 'one'"):
        plot.fit(result, columns=["onr"])


def test_a_search_that_is_no_fit_is_refused():
    result = mpiopt.minimize(lambda x: x[0], [(0, 1)], max_evals=3)
    with pytest.raises(ValueError, match="residuals=True or observed"):
        plot.fit(result)
    with pytest.raises(ValueError, match="intervals=True"):
        plot.intervals(result)


@pytest.mark.parametrize("estimate", [False, True])
def test_error_bars_allow_for_the_weights_and_an_estimated_level(tmp_path, monkeypatch, estimate):
    monkeypatch.chdir(tmp_path)
    Path("flat.py").write_text("def flat(p):\n    return {'level': [p['mean']] * 4}\n")
    Path("gauge.csv").write_text("level,w\n0.9,4\n1.1,4\n0.9,4\n1.1,4\n")
    Path("mpiopt.toml").write_text(
        '[variables]\nmean = [0, 5]\n[objective]\npython = "flat.py:flat"\n[observed]\nfile = "gauge.csv"\n'
        f'weight = "w"\nsigma = 2\nestimate_sigma = {str(estimate).lower()}\n'
    )
    assert main(["run", "--confirmations", "1"]) == 0
    (bars,) = plot.fit("mpiopt.journal.jsonl").axes[0].collections
    assert np.ptp(bars.get_segments()[0][:, 0]) / 2 == pytest.approx(0.1 if estimate else 0.5, rel=1e-3)


def test_long_numbers_under_narrow_profiles_do_not_touch():
    result = mpiopt.minimize(list, [(0, 1)] * 2, observed=[0.00838] * 2, sigma=1.5e-4, intervals=True)
    (figure := plot.intervals(result, width=3.4)).draw_without_rendering()
    for axes in figure.axes:
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert boxes and all(left.x1 < right.x0 for left, right in pairwise(boxes))
