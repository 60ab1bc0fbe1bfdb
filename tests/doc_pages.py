"""Runs the examples of a page of the manual, and compares what they print with what the page shows.

A page's blocks go in order, starting in a folder that has the clone's examples/ and slurm/:

    ```toml title="NAME"    is saved under that name, whatever its language
    ```python, ```sh        is run; Python blocks share their names, and a `cd` lasts
    ```text output          is what the block before it prints
    ```console, ```text     is only shown: it needs an installation or hours

With REMAKE_DOCS set, the page gets the output instead, and docs/img the pictures that the blocks saved.
"""

import os
import re
import shutil
import subprocess
from decimal import Decimal
from typing import NamedTuple

from launch import PYTHON, ROOT, Launch, require

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)"| (output))?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
TOOLS = ("mpiexec", "ngspice", "gfortran", "mpicc", "mf6")
SEPARATOR = "\n--- the next block ---\n"

PROGRESS = re.compile(r"mpiopt: (\d+/\d+ evaluations|the journal is)")
"""Lines that the pages leave out."""
BY_CHANCE = re.compile(
    r"Other local optima|mpiopt: an evaluation failed|The best value (had settled|was still improving)"
)
"""Lines that come and go with the order in which results arrive."""
VARYING = re.compile(
    r"utilisation \d+%|It took .*|(best|checked|failed)-[0-9a-f-]+|batch job \d+|\S+(?= \(undetermined)"
    r"|\b(\d+m)?[\d.]+s\b|^\d+(?= evaluations, (?!.*Used the whole budget))|\d+ of \d+ descents?"
)
"""Times, random names, values that the data leave open, and counts that no budget sets."""
NUMBER = re.compile(r"(?<![\w.])([-+]?\d+\.?\d*(?:e[-+]?\d+)?)")

_PRELUDE = """
import os as _os, pathlib as _pathlib, subprocess as _subprocess, sys as _sys
_os.dup2(1, 2)
_sys.stdout.reconfigure(line_buffering=True)
_where = _pathlib.Path(".folder").absolute()
def _save(name, text):
    _pathlib.Path(name).parent.mkdir(parents=True, exist_ok=True)
    _pathlib.Path(name).write_text(text)
def _shell(text):
    _subprocess.run(["bash", "-euo", "pipefail", "-c", text + 'printf %s "$PWD" >"$0"', _where], check=True)
    _os.chdir(_where.read_text())
"""


class Block(NamedTuple):
    language: str
    title: str
    is_output: bool
    body: str
    span: tuple[int, int]

    @property
    def runs(self):
        return self.language in ("python", "sh") and not self.title

    @property
    def needs_slurm(self):
        return self.runs and re.search(r"^sbatch ", self.body, re.MULTILINE)


def blocks_of(page):
    found = FENCE.finditer(page.read_text(encoding="utf-8"))
    return [Block(it[1], it[2] or "", bool(it[3]), it[4], it.span(4)) for it in found]


def run_page(page, folder, cluster=None):
    """Run a page and check it. With no cluster, stop before the first block that submits a job."""
    blocks = blocks_of(page)
    if not cluster:
        blocks = blocks[: next((i for i, it in enumerate(blocks) if it.needs_slurm), None)]
    for tool in TOOLS:
        if any(tool in it.body for it in blocks):
            require(tool)
    for name in ("examples", "slurm"):
        leftovers = shutil.ignore_patterns("*.jsonl*", "*.evaluations", "__pycache__")
        shutil.copytree(ROOT / name, folder / name, ignore=leftovers)
    inside = [*cluster.inside, f"--wd={folder}"] if cluster else []
    env = {"MPLBACKEND": "agg", "PYTHONUTF8": 1} | (cluster.env if cluster else {})
    with Launch(*inside, *PYTHON, "-c", _program(blocks), cwd=folder, env=env, limit=170) as launch:
        assert launch.wait().returncode == 0, f"{launch.stdout}\n{launch.stderr}"
    printed = launch.stdout.replace(f"{folder}/", "").split(SEPARATOR)
    outputs = [(it, printed[i - 1]) for i, it in enumerate(blocks) if it.is_output]
    if os.environ.get("REMAKE_DOCS"):
        _rewrite(page, outputs)
        _copy_pictures(page, folder)
        return
    for block, text in outputs:
        assert not (line := first_missing(block.body, text)), f"{page.name} shows\n{line}\nbut got\n{text}"


def first_missing(shown, printed):
    """Return the first line of `shown` that does not come, in its turn, among those of `printed`."""
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() and not BY_CHANCE.match(line) and not any(_alike(line, it) for it in remaining):
            return line
    return None


def _alike(shown, printed):
    ours, theirs = (NUMBER.split(VARYING.sub("", it)) for it in (shown, printed))
    words = [["".join(it.split()) for it in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(map(_close, ours[1::2], theirs[1::2]))


def _close(shown, printed):
    """Whole numbers are equal. Others agree to 0.1%, or to one in the last digit, or are both nearly zero."""
    if shown.lstrip("+-").isdigit() and printed.lstrip("+-").isdigit():
        return int(shown) == int(printed)
    ours, theirs = Decimal(shown), Decimal(printed)
    last_digit = Decimal(1).scaleb(min(ours.as_tuple().exponent, theirs.as_tuple().exponent, -1))
    return abs(ours - theirs) <= max(abs(ours) / 1000, last_digit) or max(abs(ours), abs(theirs)) < 1e-6


def _program(blocks):
    steps = [_PRELUDE]
    for block in blocks:
        if block.title:
            steps.append(f"_save({block.title!r}, {block.body!r})")
        elif block.language == "sh":
            steps.append(f"_shell({block.body!r})")
        elif block.language == "python":
            steps.append(f"exec(compile({block.body!r}, 'the example', 'exec'))")
        steps.append(f"print(end={SEPARATOR!r}, flush=True)")
    return "\n".join(steps)


def _rewrite(page, outputs):
    text = page.read_text(encoding="utf-8")
    for block, printed in reversed(outputs):
        lines = [f"{it.rstrip()}\n" for it in printed.strip("\n").splitlines() if not PROGRESS.match(it)]
        text = text[: block.span[0]] + "".join(lines) + text[block.span[1] :]
    page.write_text(text, encoding="utf-8")


def _copy_pictures(page, folder):
    """Take each picture of the page from the file of its name, or from a screenshot of NAME.html."""
    for link in re.findall(r"!\[.*?\]\((.+?)\)", page.read_text(encoding="utf-8")):
        picture = (page.parent / link).resolve()
        if made := next(folder.rglob(picture.name), None):
            shutil.copy(made, picture)
        elif made := next(folder.rglob(f"{picture.stem}.html"), None):
            flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
            flags += ["--no-sandbox"] * (os.geteuid() == 0)
            flags += [
                f"--user-data-dir={folder}/browser",
                "--window-size=1000,1500",
                f"--screenshot={picture}",
            ]
            subprocess.run([require("chromium"), *flags, made.as_uri()], check=True, capture_output=True)
