"""Runs every example in the README and docs/.

A page's blocks go in order, in one folder. One with a title is saved under that name, a `python` block is
executed and an `sh` block is run. A `console` block needs a cluster, an installation or hours, and is left
to the tests and benchmarks of its subject.
"""

import re
import shutil

import pytest
from launch import PYTHON, ROOT, Launch, require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if re.search(r"^```(python|sh)$", page.read_text(), re.MULTILINE)]
TOOLS = ("mpiexec", "ngspice", "gfortran", "mpicc")


def page_as_program(text):
    """Return one Python program, so that the blocks share their names."""
    steps = []
    for language, title, body in BLOCK.findall(text):
        if title:
            steps.append(f"_save({title!r}, {body!r})")
        elif language == "sh":
            steps.append(f"_subprocess.run(['bash', '-euo', 'pipefail', '-c', {body!r}], check=True)")
        elif language == "python":
            steps.append(f"exec(compile({body!r}, 'the example', 'exec'))")
        else:
            assert language in ("console", "text"), f"this {language} block is never run:\n{body}"
    return "\n".join(
        [
            "import pathlib as _pathlib, subprocess as _subprocess",
            "def _save(name, text):",
            "    _pathlib.Path(name).parent.mkdir(parents=True, exist_ok=True)",
            "    _pathlib.Path(name).write_text(text)",
            *steps,
        ]
    )


@pytest.mark.examples
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    text = page.read_text()
    for tool in TOOLS:
        if tool in text:
            require(tool)
    for folder in ("examples", "slurm"):
        leftovers = shutil.ignore_patterns("*.jsonl", "*.evaluations", "__pycache__")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=leftovers)
    with Launch(*PYTHON, "-c", page_as_program(text), cwd=tmp_path, env={"MPLBACKEND": "agg"}) as launch:
        assert launch.wait().returncode == 0, f"{launch.stdout}\n{launch.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_block_escapes(page):
    text = page.read_text()
    page_as_program(text)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings], anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []


@pytest.mark.parametrize("suffix", ["", ".plot", ".problems", ".integrations.gest", ".integrations.optuna"])
def test_the_list_of_public_names_is_what_the_modules_export(suffix):
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    (row,) = re.findall(rf"^\| `mpiopt{suffix}` \|(.*)", page, re.MULTILINE)
    exported = pytest.importorskip(f"mpiopt{suffix}", exc_type=ImportError).__all__
    assert set(re.findall(r"`([A-Za-z]\w*)`", row)) == set(exported)
