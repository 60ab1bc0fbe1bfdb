"""The manual: its examples run and print what it shows, its links hold, and its reference lacks nothing."""

import argparse
import ast
import importlib
import inspect
import re

import pytest
from doc_pages import FENCE, PAGES, blocks_of, first_missing, run_page
from launch import ROOT

import mpiopt
from mpiopt.cli import COMMANDS
from mpiopt.problem_file import objective_table, observed_table, reader, variables_table

DOCS = ROOT / "docs"
MODULES = [f"mpiopt{it}" for it in ("", ".plot", ".problems", ".integrations.gest", ".integrations.optuna")]


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


def read(name):
    return (DOCS / name).read_text(encoding="utf-8")


def section(name, heading):
    return re.search(rf"^#+ {re.escape(heading)}\n(.*?)(?=^#+ |\Z)", read(name), re.MULTILINE | re.DOTALL)[1]


def first_cells(text):
    """Return the words in backquotes in the first column of a text's tables."""
    cells = re.findall(r"^\| (.*?) \|", text, re.MULTILINE)
    return [word for cell in cells for word in re.findall(r"`(.+?)`", cell)]


@pytest.mark.examples
@pytest.mark.parametrize("page", [it for it in PAGES if any(b.runs for b in blocks_of(it))], ids=name_of)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path):
    run_page(page, tmp_path)


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("rate = 0.0674 ± 0.0034\n300 evaluations, utilisation 65%", True),
        ("progress\nrate = 0.0673 ± 0.0035\n300 evaluations, utilisation 9%", True),
        ("rate = 0.0680 ± 0.0034\n300 evaluations, utilisation 65%", False),
        ("rate = 0.0674 ± 0.0040\n300 evaluations, utilisation 65%", False),
        ("rate = 0.0674\n300 evaluations, utilisation 65%", False),
        ("lag = 0.0674 ± 0.0034\n300 evaluations, utilisation 65%", False),
        ("300 evaluations, utilisation 65%\nrate = 0.0674 ± 0.0034", False),
        ("", False),
    ],
)
def test_output_may_differ_in_times_and_last_digits(printed, agrees):
    shown = "rate = 0.0674 ± 0.0034\n300 evaluations, utilisation 65%"
    assert (first_missing(shown, printed) is None) == agrees


@pytest.mark.parametrize(
    ("shown", "printed", "agrees"),
    [
        ("255 evaluations, 0 failed. Converged.", "310 evaluations, 0 failed. Converged.", True),
        ("255 evaluations, 0 failed. Converged.", "255 evaluations, 1 failed. Converged.", False),
        ("80 evaluations, Used the whole budget.", "81 evaluations, Used the whole budget.", False),
        ("3 of 3 descents ended", "4 of 6 descents ended", True),
        ("a = 0.03 (undetermined)", "a = 7 (undetermined)", True),
        ("a = 0.03 (undetermined)", "a = 0.03 ± 0.01", False),
        ("a = 83.2 95% interval: 80.2 to 86.4", "a = 83.2 95% interval: 80.2 to 87.4", False),
    ],
)
def test_counts_and_open_values_may_differ_but_no_finding(shown, printed, agrees):
    assert (first_missing(shown, printed) is None) == agrees


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_block_escapes_and_what_prints_is_shown(page):
    blocks = blocks_of(page)
    assert 2 * len(blocks) == len(re.findall(r"^ *```", page.read_text(encoding="utf-8"), re.MULTILINE))
    for before, block, after in zip([None, *blocks], blocks, [*blocks[1:], None], strict=False):
        assert block.runs or block.title or block.language in ("console", "text"), f"never run:\n{block.body}"
        if block.is_output:
            assert before.runs and block.body.strip(), f"no output of:\n{before.body}"
        if block.runs and "print(" in block.body and page.parent.name != "evidence":
            assert after and after.is_output, f"show what this prints:\n{block.body}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings], anchor


def test_the_index_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", read("index.md"), re.MULTILINE)
    assert sorted([*listed, "index.md"]) == sorted(name_of(it) for it in PAGES if DOCS in it.parents)


def test_tutorials_and_how_to_pages_are_short():
    pages = [*DOCS.glob("tutorials/*.md"), *DOCS.glob("how-to/*.md")]
    assert 0 < sum(len(it.read_text(encoding="utf-8").split()) for it in pages) < 8000


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_and_argument_is_documented(name):
    module = pytest.importorskip(name, exc_type=ImportError)
    text = section("api.md", f"`{name}`")
    assert f"<!-- docstrings of {name} -->" in text
    assert sorted(first_cells(text)) == sorted(module.__all__)
    for public in (getattr(module, it) for it in module.__all__):
        docstring = inspect.cleandoc(public.__doc__)
        if re.search(r"(arguments are those|arguments) of `minimize`", docstring):
            docstring += mpiopt.minimize.__doc__
        arguments = [] if public is mpiopt.Status else inspect.signature(public).parameters
        assert [it for it in arguments if not re.search(rf"\b{it}\b", docstring)] == [], public


def test_every_field_of_a_result_is_documented():
    result = mpiopt.minimize(lambda x: x - 1, [(0, 3)], residuals=True, max_evals=5)
    assert set(result) == set(first_cells(section("python.md", "The result")))
    assert [it for it in result if f"``{it}``" not in mpiopt.minimize.__doc__.partition("Returns")[2]] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_documented(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"mpiopt.cli.{command}").add_arguments(parser)
    cells = first_cells(section("cli.md", f"`{command}`"))
    assert {it.split()[0] for it in cells if it.startswith("-")} == set(parser._option_string_actions)


def test_every_key_of_the_problem_file_is_in_one_table():
    rows = re.findall(r"^\| `(\[\S+\])` \| `(\w+)` \|", section("problem-file.md", "Keys"), re.MULTILINE)
    tables = {
        "[variables]": variables_table.KEYS,
        "[objective]": objective_table.KEYS,
        "[observed]": observed_table.KEYS,
        "[search]": reader._OF_THE_SEARCH,
        "[[experiment]]": reader._OF_AN_EXPERIMENT,
        "[[series]]": reader._OF_AN_ENTRY,
    }
    assert sorted(rows) == sorted((table, key) for table, keys in tables.items() for key in keys)
    assert {it.strip("[]") for it in first_cells(section("problem-file.md", "Keys"))} == set(reader._TABLES)


def test_the_messages_that_the_manual_quotes_are_the_products():
    trees = [ast.parse(it.read_text(encoding="utf-8")) for it in (ROOT / "mpiopt").rglob("*.py")]
    nodes = [it for tree in trees for it in ast.walk(tree) if isinstance(it, ast.Constant)]
    source = "\n".join(it.value for it in nodes if isinstance(it.value, str))
    quotes = [part.strip() for it in first_cells(read("how-to/messages.md")) for part in it.split("...")]
    assert quotes and [it for it in quotes if it not in source] == []


def test_the_architecture_names_every_folder():
    files = [it for it in (ROOT / "mpiopt").rglob("*") if it.suffix in (".py", ".h")]
    folders = {f"{it.parent.relative_to(ROOT / 'mpiopt')}/" for it in files} - {"./"}
    assert set(re.findall(r"`([\w/]+/)`", section("architecture.md", "The folders"))) - {"mpiopt/"} == folders
