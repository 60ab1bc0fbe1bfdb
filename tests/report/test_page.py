import json
import math
from contextlib import closing
from html.parser import HTMLParser

import numpy as np
import pytest
from recording import simulate, task
from samples import BOX, wavy

import mpiopt
from mpiopt import Choice
from mpiopt.cli import main
from mpiopt.journal.file import JournalFile

pytestmark = pytest.mark.filterwarnings("error")
NASTY = '<script>$\\x{$"温度'


class Page(HTMLParser):
    """A report, as a browser would take it apart."""

    def __init__(self, journal, *flags):
        super().__init__()
        self.tags, self.links, self.words, self.labels = [], [], [], []
        assert main(["report", str(journal), *flags]) == 0
        self.source = journal.with_suffix(".html").read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        (self.labels if self.lasttag == "text" else self.words).append(data.strip())


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def test_a_finished_run_with_failures_and_awkward_names(journal):
    def fun(point):
        if point[NASTY] > 0.7:
            raise ValueError(f"</pre><img src=x> \x1b at {point[NASTY]}")
        return point[NASTY] + (point["kind"] == "b")

    problem = task(fun, {NASTY: (0, 1), "kind": Choice(["</svg>", "b"])})
    (result,) = simulate(problem, workers=3, max_evals=40, journal=journal)
    before = journal.read_bytes()
    page = Page(journal)
    assert journal.read_bytes() == before
    for words in (
        "Finished",
        "Why it stopped: Used the whole budget, max_evals=40.",
        f"{NASTY} is at its lower bound, 0.",
        f"Error {result.nfail} ValueError: </pre><img src=x> \\x1b at 0.",
        f"{result.utilization:.0%} utilisation of 3 workers",
        "Distinct minima",
    ):
        assert words in page.text
    assert {NASTY, "</svg>", "failed", "best so far", "worker"} <= set(page.labels)
    assert page.tags.count("svg") == page.source.count("</svg>") == 4
    assert not {"script", "img"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert "http:" not in page.source


def test_a_running_search_claims_no_minima_and_a_killed_one_says_so(journal):
    simulate(task(lambda x: math.cos(x[0]), [(0, 20)]), max_evals=30, journal=journal)
    lines = journal.read_text().splitlines(keepends=True)
    last = max(number for number, line in enumerate(lines) if '"event": "result"' in line)
    journal.write_text("".join(lines[:last]) + lines[last][:20])
    with closing(JournalFile(journal)):
        page = Page(journal)
    for words in ("Running", "29 evaluations of 30", "need not be local minima", "not finished (1)"):
        assert words in page.text
    journal.write_text("".join(lines[:2]))
    page = Page(journal)
    assert "The run was killed" in page.text
    assert "No evaluation has finished." in page.text


@pytest.mark.slow
def test_a_series_and_one_problem_of_it(journal, capsys):
    problems = task(lambda x: math.nan, [(0, 1)], NASTY), task(wavy, BOX * 15, "wide")
    simulate(*problems, workers=2, max_evals=30, journal=journal)
    page = Page(journal)
    assert "1 of 2 problems have an answer" in page.text
    assert f"Every evaluation failed. In 1 of 2 problems: {NASTY}." in page.text
    assert "--problem NAME" in page.text
    assert {NASTY, "wide"} <= set(page.labels)
    assert "wide" not in Page(journal, "--problem", NASTY).text.split()
    assert main(["report", str(journal), "--problem", "wider"]) == 2
    assert "Did you mean 'wide'?" in capsys.readouterr().err


def test_digits_that_all_points_share_do_not_crowd_out_the_rest(journal):
    problem = task(lambda p: p["day"] - 1e9, {"day": (2459000.25, 2459000.75)}, x0={"day": 2459000.2501})
    simulate(problem, max_evals=2, journal=journal)
    page = Page(journal)
    assert "day = 2459000.2501 is very near its lower bound, 2459000.25." in page.text
    assert "1 -997540999.7499 2459000.2501" in page.text


@pytest.mark.slow
def test_a_front(journal):
    problem = task(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(-1, 2)], pareto=True)
    (result,) = simulate(problem, max_evals=20, journal=journal)
    page = Page(journal)
    assert f"{len(result.fun)} points on the front" in page.text
    assert {"objective 1", "objective 2", "on the front"} <= set(page.labels)


@pytest.mark.slow
def test_a_hundred_thousand_evaluations_stay_small(journal):
    simulate(task(wavy, [(0, 1)] * 3), workers=1000, max_evals=1, journal=journal)
    lines = journal.read_text().splitlines()[:1]
    for i, (*x, value) in enumerate(np.random.default_rng(0).random((100_000, 4)).round(6).tolist()):
        fields = {"value": value} if i % 10 else {"value": None, "failure": "error", "message": f"no {x}"}
        times = {"worker": i % 1000, "start": i // 1000, "seconds": value}
        lines.append(json.dumps({"event": "result", "problem": 0, "trial": i, "x": x} | fields | times))
    journal.write_text("\n".join(lines) + "\n")
    page = Page(journal)
    assert "10,000 failed" in page.text
    assert len(page.source) < 1_500_000


def test_no_journal_is_overwritten(journal, tmp_path, capsys):
    simulate(task(wavy, BOX), max_evals=1, journal=journal)
    before = journal.read_bytes()
    (tmp_path / "link.html").symlink_to(journal)
    (tmp_path / "other").write_bytes(before)
    with closing(JournalFile(tmp_path / "starting")):
        for name in ("run.jsonl", "link.html", "other", "starting"):
            assert main(["report", str(journal), "-o", str(tmp_path / name)]) == 2
            assert "is a journal" in capsys.readouterr().err
    assert journal.read_bytes() == (tmp_path / "other").read_bytes() == before


def test_an_empty_journal_and_a_missing_folder_are_explained(journal, capsys):
    journal.touch()
    assert main(["report", str(journal)]) == 2
    assert "is empty" in capsys.readouterr().err
    simulate(task(wavy, BOX), max_evals=1, journal=journal)
    journal.write_text(journal.read_text().partition("\n")[0])
    assert main(["report", str(journal), "-o", str(journal.parent / "none" / "a.html")]) == 2
    assert "cannot write" in capsys.readouterr().err


def test_a_fit_shows_its_columns_and_their_shares(journal):
    observed = {NASTY: [0.0, 2.0, math.nan], "b": [-1.0, 3.0, 1.0]}
    problem = task(lambda x: np.full((3, 2), x[0]), [(-5, 6)], observed=observed)
    simulate(problem, max_evals=40, journal=journal)
    page = Page(journal)
    assert f"b 3 80.0% {NASTY} 2 20.0%" in page.text and "left out as missing: 1." in page.text
    assert {f"measured {NASTY}", "modelled", "measured", "residual"} <= set(
        page.labels
    ) and "script" not in page.tags


def test_a_fits_page_leads_with_the_answer_and_ends_with_the_run(journal):
    bounds = {"level": mpiopt.Real(-5, 6, unit=NASTY, prior=1, prior_sd=2)}
    options = {"observed": [0.0, 2.0, 1.0], "sigma": 1.0, "loss": "huber", "intervals": True}
    mpiopt.minimize(lambda p: [p["level"]] * 3, bounds, journal=journal, **options)
    page = Page(journal)
    assert f"{NASTY} 1 ± 2" in page.text and "script" not in page.tags
    order = [
        "95% interval",
        "Fit",
        "Profiles",
        "to 3 measurements",
        "Huber's loss",
        "How the run went",
        "Workers",
    ]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
