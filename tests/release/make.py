"""Make a release's corpus with that release's own code: python tests/release/make.py COMMIT [PART...]

Use the lowest Python and dependencies that the release allows, since newer ones read their pickles and not
the reverse. README.md tells more.
"""

import contextlib
import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import completeness
import corpus

BUDGET = 24
JOURNAL_BUDGET = 48
KILLED_AFTER = 14
WORKERS = 3


def write_json(path, data):
    """Write one line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return folder


@contextlib.contextmanager
def copy_of(folder):
    """Work in a temporary copy of a folder."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(folder, ".", dirs_exist_ok=True)
        yield


def count(journal, event):
    return journal.read_text().count(f'"event": "{event}"') if journal.exists() else 0


def run_and_kill(words, journal):
    """Send SIGKILL to a run once each of its workers is held inside an evaluation."""
    Path("hold").write_text(str(KILLED_AFTER))
    run = subprocess.Popen([sys.executable, *words], start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 120
        while len(list(Path().glob("held.*"))) < WORKERS:
            assert run.poll() is None and time.monotonic() < deadline, f"{words} was never held"
            time.sleep(0.05)
    finally:
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    assert count(journal, "ask") == count(journal, "result") + WORKERS and not count(journal, "stop")


def make_journals(release, source):
    folder = emptied(release / "journals")
    for problem in [*sorted(path.stem for path in release.glob("problems/*.toml")), "script"]:
        for state in ("finished", "killed"):
            with copy_of(release / "problems"):
                journal = Path(f"{problem}-{state}.jsonl")
                words = corpus.solving(problem, journal, JOURNAL_BUDGET, WORKERS)
                if state == "killed":
                    run_and_kill(words, journal)
                else:
                    subprocess.run([sys.executable, *words], check=True, capture_output=True)
                # Tracebacks and messages name folders and the host.
                text = journal.read_text().replace(os.getcwd(), "/project").replace(str(source), "/library")
                (folder / journal).write_text(text.replace(socket.gethostname(), "localhost"))
                for vectors in Path().glob("*.vectors"):
                    shutil.copy(vectors, folder)
            status = json.loads(corpus.cli("status", folder / journal, "--json"))
            export = corpus.cli("export", folder / journal)
            facts = {"status": status, "export": export}
            if '"fit": {' in text:
                facts["fit"] = corpus.cli("export", folder / journal, "--fit")
            write_json(folder / journal.with_suffix(".json"), facts)


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 0.5) ** 2


def mixed(p):
    return abs(math.log10(p["rate"]) + 2) + abs(p["stages"] - 4) + len(p["solver"])


def fragile(x):
    if x[0] < 0:
        raise ArithmeticError("the mesh is tangled")
    return math.nan if x[1] > 1 else bowl(x), x[0] + x[1] - 1


def results():
    import mpiopt

    box = [(-2, 3), (-1, 2)]
    series = [mpiopt.Problem(math.dist, box, args=((t, 0),), name=f"{t} m") for t in (1, 2)]
    sys.tracebacklimit = 0  # or the messages would name folders
    made = {
        "plain": mpiopt.minimize(bowl, box, max_evals=BUDGET),
        "bounded": mpiopt.minimize(lambda x: abs(x[0]), [(-1, 2)], method="pm", options={"lipschitz": 2}),
        "mixed": mpiopt.minimize(mixed, mixed_bounds(), max_evals=BUDGET),
        "constrained": mpiopt.minimize(fragile, box, constraints=[lambda x: x[0] - 2, 1], max_evals=BUDGET),
        "pareto": mpiopt.minimize_pareto(lambda x: (bowl(x), x @ x), box, max_evals=BUDGET),
        "series": mpiopt.minimize_series(series, max_evals=BUDGET),
    }
    for name in corpus.KINDS if hasattr(mpiopt, "current_trial") else ():
        function, bounds, settings = corpus.kind(name)
        made[name] = mpiopt.minimize(function, bounds, max_evals=2 * BUDGET, **settings)
    del sys.tracebacklimit
    assert {"error", "not finite"} <= set(made["constrained"].history.cause)
    return made


def mixed_bounds():
    from mpiopt import Choice, Integer, Real

    return {"rate": Real(1e-4, 1, log=True), "stages": Integer(1, 6), "solver": Choice(["cg", "gmres"])}


def optimizers():
    """Give optimizers that have been told results out of order, each with the trials that are still out."""
    from mpiopt import Optimizer

    for name, function, optimizer in [
        ("plain", bowl, Optimizer([(-2, 3), (-1, 2)], max_evals=40)),
        ("mixed", mixed, Optimizer(mixed_bounds(), max_evals=40)),
        ("gsa", bowl, Optimizer([(-2, 3), (-1, 2)], "gsa", {"r": 4}, 40)),
    ]:
        out = [optimizer.ask() for _ in range(WORKERS)]
        for turn in range(BUDGET):
            trial = out.pop(turn % WORKERS)
            optimizer.tell(trial, math.nan if turn == 4 else function(trial.x))
            out.append(optimizer.ask())
        yield name, optimizer, out


def make_pickles(release, source):
    import optuna
    from gest_api.vocs import VOCS

    import mpiopt
    from mpiopt.integrations.gest import MpioptGenerator
    from mpiopt.integrations.optuna import MpioptSampler
    from mpiopt.problems import GKLS, Grishagin, Univariate

    folder = emptied(release / "pickles")

    def keep(name, value, /, **facts):
        corpus.save(value, folder / f"{name}.pickle")
        if facts:
            write_json(folder / f"{name}.json", corpus.plain(facts))

    made = results()
    for name, result in made.items():
        each = result if isinstance(result, list) else [result]
        keep(f"result-{name}", result, results=[corpus.result_facts(it) for it in each])
    history = made["constrained"].history
    keep("history", history, **corpus.history_facts(history))
    for name, optimizer, out in optimizers():
        trials = [{"x": trial.x, "number": trial.number} for trial in out]
        so_far = corpus.result_facts(optimizer.result())
        keep(f"optimizer-{name}", (optimizer, out), max_evals=40, trials=trials, result=so_far)
    for name in corpus.KINDS if hasattr(mpiopt, "current_trial") else ():
        function, bounds, settings = corpus.kind(name)
        optimizer = mpiopt.Optimizer(bounds, max_evals=120, **settings)
        for _ in range(8):
            optimizer.tell(trial := optimizer.ask(), function(trial.x))
        out = [optimizer.ask() for _ in range(WORKERS)]
        keep(f"begun-{name}", (optimizer, out), result=corpus.result_facts(optimizer.result()))
    keep("status", list(mpiopt.Status), **{status.name: int(status) for status in mpiopt.Status})
    keep("variables", mixed_bounds())
    for function in (GKLS(2, 0.9, 0.2, 3, minima=8), Grishagin(2), Univariate(2)):
        x = [0.3 * low + 0.7 * high for low, high in function.bounds]
        facts = {name: getattr(function, name) for name in ("name", "bounds", "minimizers", "minimum")}
        name = f"function-{type(function).__name__.lower()}"
        keep(name, function, attributes=facts, x=x, value=function(x), gradient=function.gradient(x))

    more = {"constraints": [math.fsum], "x0": [-1, 0.5], "known": [([-2, 0], 3.0)]}
    wave = Univariate(2)
    problems = [
        mpiopt.Problem(math.dist, [(-2, 3), mpiopt.Real(-1, 2)], ((1, 0),), "near", 0.01, **more),
        mpiopt.Problem(wave, wave.bounds, jac=wave.gradient),
    ]
    keep("problems", problems)
    with copy_of(release / "problems"):
        files = {"templates": ["input.txt"], "inputs": ["offset.txt"], "links": ["simulate.sh"]}
        reading = {"stdin": "input.txt", "output": "out.txt", "pattern": r"misfit = (\S+)"}
        keep(
            "command-files",
            mpiopt.Command("/bin/sh simulate.sh", **files, **reading, timeout=60, folder="runs"),
        )
        formula = "BEGIN { print ({{a}} - {{centre}}) ^ 2 + 2 }"
        keep("command-bare", mpiopt.Command(["/usr/bin/env", "awk", formula]))

    vocs = VOCS(
        variables={"a": [-2, 3], "size": {1, 2, 4}},
        objectives={"f": "MINIMIZE"},
        constraints={"g": ["LESS_THAN", 2]},
        constants={"c": 7},
    )
    generator = MpioptGenerator(vocs)
    told = generator.suggest(8)
    generator.ingest([it | {"f": it["a"] ** 2 + it["size"], "g": it["a"]} for it in told])
    pending = generator.suggest(WORKERS)
    keep("generator", generator, told=told, pending=pending)
    sampler = MpioptSampler("gsa", {"r": 4}, seed=1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    optuna.create_study(sampler=sampler).optimize(lambda trial: trial.suggest_float("a", -2, 3) ** 2, 5)
    keep("sampler", sampler)


def make_points(release, source):
    """Keep the points of the published methods. The Hölder ones' `r` rose early in d5a9800."""
    cases = [("gsa", case) for case in ("1-D", "2-D", "4-D", "constrained", "mixed", "pending")]
    others = ("pm", "gsa-c", "pm-c", "gsa-a", "pm-a", "agmd", "agmnd", "gsa-d", "gsa-nd")
    if release.name != "d5a9800":
        cases, others = [], ("ag", "agi", "al", "ali")
    cases += [(method, case) for method in others for case in ("1-D", "2-D")]
    points = {" ".join(case): corpus.points(*case).round(12).tolist() for case in cases}
    write_json(release / "points.json", points)


def make_programs(release, source):
    """Keep the header, and check that the programs run and leave out nothing that is public."""
    include = source / "mpiopt/include"
    shutil.copy(include / "mpiopt.h", emptied(release / "include"))
    earlier = [folder / "programs" for folder in corpus.RELEASES if folder != release]
    with copy_of(release / "programs"):
        unused = completeness.unused([*earlier, release / "programs"], include)
        assert not unused, f"no program uses {unused}"
        for program in sorted(set(Path().glob("*.py")) - {Path("ranks.py")}):
            subprocess.run([sys.executable, program], check=True)


def check_for_paths(release, source):
    """Refuse a corpus that names a folder of the machine that made it."""
    folders = {tempfile.gettempdir(), str(source), str(corpus.HERE), sys.prefix, sys.base_prefix}
    for path in filter(Path.is_file, release.rglob("*")):
        named = [folder for folder in folders if f"{folder}/".encode() in path.read_bytes()]
        assert not named, f"{path} names {named}"


PARTS = {"journals": make_journals, "pickles": make_pickles, "points": make_points, "programs": make_programs}


def main(commit, *parts):
    release = corpus.HERE / commit
    if not release.is_dir():
        sys.exit(f"Start {release} with problems/ and programs/ for what is new in it.")
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.check_output(["git", "archive", commit, "mpiopt"], cwd=corpus.HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        sys.path.insert(0, source)
        os.environ["PYTHONPATH"] = source
        import mpiopt

        assert Path(mpiopt.__file__).is_relative_to(source)
        for part in parts or PARTS:
            PARTS[part](release, Path(source))
        check_for_paths(release, source)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= PARTS.keys():
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    main(*sys.argv[1:])
