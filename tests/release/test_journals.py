"""Every release's journals open whole, export, report and resume."""

import json
import shutil
from pathlib import Path

import pytest
from release import corpus

CHECKED = 5
"""A resume may evaluate so many recorded points of a problem again, to see that it has not changed."""

MORE = 6
"""The evaluations by which a resume raises the budget, beyond those that were in flight."""

JOURNALS = corpus.stored("journals/*.jsonl")
REPORTED_EVERY_DAY = ("constrained-killed", "fit-finished")
"""A report takes over a second to draw, so the others count as slow tests."""


@pytest.fixture(params=JOURNALS, ids=corpus.label)
def original(request):
    return request.param


@pytest.fixture
def journal(original, scratch):
    shutil.copytree(original.parents[1] / "problems", scratch, dirs_exist_ok=True)
    for vectors in original.parent.glob(f"{original.name}.vectors"):
        shutil.copy(vectors, scratch)
    return Path(shutil.copy(original, scratch))


def status(journal):
    return as_list(json.loads(corpus.cli("status", journal, "--json")))


def as_list(results):
    return results if isinstance(results, list) else [results]


def in_flight(original):
    """Return the points that went out and have no result, read as docs/journal.md describes the format."""
    lines = [json.loads(line) for line in original.read_text().splitlines()]
    answered = {(it["problem"], it["trial"]) for it in lines if it["event"] == "result"}
    return [it["x"] for it in lines if it["event"] == "ask" and (it["problem"], it["trial"]) not in answered]


def test_it_opens_whole(original, journal):
    expected = as_list(corpus.facts_of(original)["status"])
    for result in expected:
        del result["message"]  # its wording may change
        result.pop("stderr_message", None)
    corpus.assert_includes(status(journal), expected)
    assert f"{len(in_flight(original))} in flight" in corpus.cli("status", journal)
    assert journal.read_bytes() == original.read_bytes()


def test_it_exports_the_same_values(original, journal):
    expected = corpus.rows(corpus.facts_of(original)["export"])
    corpus.assert_includes(corpus.rows(corpus.cli("export", journal)), expected)
    if fit := corpus.facts_of(original).get("fit"):
        for found, row in zip(
            corpus.rows(corpus.cli("export", journal, "--fit")), corpus.rows(fit), strict=True
        ):
            for name, cell in row.items():
                assert found[name] == cell or float(found[name]) == pytest.approx(float(cell), abs=1e-12)


@pytest.mark.parametrize(
    "original",
    [pytest.param(it, marks=() if it.stem in REPORTED_EVERY_DAY else pytest.mark.slow) for it in JOURNALS],
    ids=corpus.label,
)
@pytest.mark.slow
def test_it_reports(original, journal):
    pytest.importorskip("matplotlib")
    corpus.cli("report", journal, "-o", "page.html")
    page = Path("page.html").read_text()
    assert "<svg" in page or "<img" in page
    for result in as_list(corpus.facts_of(original)["status"]):
        assert result.get("name", "") in page
    assert journal.read_bytes() == original.read_bytes()


def test_it_resumes_and_loses_nothing(original, journal):
    problem, _, state = original.stem.rpartition("-")
    before, out = corpus.rows(corpus.facts_of(original)["export"]), in_flight(original)
    assert bool(out) == (state == "killed")
    budget = len(before) + len(out) + MORE

    corpus.python(*corpus.solving(problem, journal, budget))

    results, after = status(journal), corpus.rows(corpus.cli("export", journal))
    assert all(result["success"] for result in results)
    assert sum(result["nfev"] for result in results) == len(after) == budget
    assert [row for row in before if not any(row.items() <= it.items() for it in after)] == []
    for x in out:
        point = x if isinstance(x, dict) else {f"x[{index}]": value for index, value in enumerate(x)}
        cells = {name: str(value) for name, value in point.items()}
        assert any(cells.items() <= row.items() for row in after), f"{x} did not go out again"
    calls = Path("calls.log").read_text()
    assert calls.count("\n") <= len(out) + MORE + CHECKED * len(results)

    corpus.python(*corpus.solving(problem, journal, budget))
    assert Path("calls.log").read_text() == calls
    assert corpus.rows(corpus.cli("export", journal)) == after
