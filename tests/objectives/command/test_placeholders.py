"""What reaches a program through placeholders, and how that shapes the search."""

import json
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mpiopt import Choice, Command, Integer, Real, Status, minimize
from mpiopt.cli import main
from mpiopt.objectives.command.placeholders import fill
from mpiopt.objectives.current_trial import trial_seed
from mpiopt.system.errors import InputError

COARSE = pytest.mark.filterwarnings("ignore:.*too few digits")


def logging(text, **keys):
    """Return a command that adds a text to the file `seen`, and gives the text's first number."""
    return Command(["sh", "-c", 'echo "$0" >> ../../seen; set -- $0; echo "$1"', text], **keys)


def seen():
    return Path("seen").read_text().splitlines()


def warnings_of(text, bounds, **constants):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize(logging(text), bounds, args=constants, max_evals=1)
    return [str(it.message) for it in caught]


def test_the_default_text_has_at_most_20_characters_and_is_the_point_in_the_journal():
    bounds = {"rho": (7e-9 / 3, 8e-9 / 3), "drift": (-1e-3 / 3, -1e-4 / 3)}
    minimize(
        logging("{{rho}} {{drift}}"), bounds, x0=[7.5e-9 / 3, -2e-4 / 3], max_evals=15, journal="j.jsonl"
    )
    lines = map(json.loads, Path("j.jsonl").read_text().splitlines())
    points = [list(line["x"].values()) for line in lines if line["event"] == "result"]
    assert [list(map(float, line.split())) for line in seen()] == points
    assert max(len(word) for line in seen() for word in line.split()) == 20
    assert all(low <= x <= high for it in points for x, (low, high) in zip(it, bounds.values(), strict=True))


def test_a_command_that_is_called_by_hand_shortens_variables_but_not_constants():
    logging("{{a}} {{c}}")({"a": 1e-9 / 3}, {"c": 1e-9 / 3})
    assert seen() == ["3.33333333333333e-10 3.3333333333333337e-10"]


@COARSE
@pytest.mark.parametrize("workers", [None, 2])
def test_every_distinct_deck_is_paid_for_once_and_then_the_run_ends(workers):
    bounds = {"a": (0.14, 0.46), "n": Integer(95, 124)}
    command = logging("{{a:.1f}} {{a:.3e}} {{n:.1e}}")
    minimize(command, bounds, max_evals=7, workers=workers, journal="j.jsonl")
    result = minimize(command, bounds, max_evals=100, workers=workers, journal="j.jsonl")
    points = [[a, n] for a in (0.2, 0.3, 0.4) for n in (95, 96, 97, 98, 99, 100, 110, 120)]
    assert sorted(result.history.x.tolist()) == points
    assert sorted(seen()) == sorted(f"{a} {a:.3e} {n:.1e}" for a, n in points)
    assert (result.status, result.success) == (Status.EXHAUSTED, True)


@COARSE
def test_the_last_value_that_a_format_can_write_counts_as_the_bound():
    result = minimize(logging("{{a:.1f}}"), {"a": (0.14, 0.5)})
    assert (result.x, result.at_bounds) == ({"a": 0.2}, ["a"])


@COARSE
def test_a_formula_does_not_round_the_point():
    result = minimize(logging("{{a * 10:.0f}}"), {"a": (0, 1)}, x0=[0.123], max_evals=1)
    assert (result.x, seen()) == ({"a": 0.123}, ["1"])


@COARSE
def test_steps_are_rounded_to_steps_or_refused():
    result = minimize(logging("{{t:.1f}}"), {"t": Real(0, 0.3, step=0.05)})
    assert sorted(result.history.x[:, 0]) == [0.0, 0.1, 0.2, 0.3]
    with pytest.raises(InputError, match=r"{{t:.1f}} writes 0.25 as '0.2'"):
        minimize(logging("{{t:.1f}}"), {"t": Real(0, 1, step=0.25)})


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_format_that_loses_the_variable_is_named_before_the_first_evaluation(command, capfd, script):
    script("sim", 'echo "$1" | tee -a ../../seen')
    Path("p.toml").write_text('[variables]\nk = [1e-5, 9e-5]\n[objective]\ncommand = "./sim {{k:10.4f}}"\n')
    assert main([command, "p.toml"]) == 0
    out, err = capfd.readouterr()
    assert command == "check" or ("The program never saw this k" in out and "On a bound" not in out)
    first = err.splitlines()[0]
    assert all(part in first for part in ("warning: {{k:10.4f}}", "'0.0000'", "Write {{k:w10}}"))
    assert len(seen()) == len(set(seen())) == (1 if command == "check" else 2)


@pytest.mark.parametrize(
    ("text", "variable", "said"),
    [
        (
            "{{k:10.4f}}",
            (1, 2e5),
            "overflows its field of 10: '100000.5000' has 11 characters. Write {{k:w10}}",
        ),
        ("{{k:.4f}}", (1e-5, 9e-5), "can write no value within the bounds"),
        ("{{k:8.4f}}", (-100, 100), "'-100.0000'"),
        ("{{k:10}}", (0.1, 1 / 3), "overflows"),
        ("{{k:3d}}", Integer(1, 1000), "'1000' has 4 characters"),
        ("{{k:.4f}}", Real(1e-6, 1, log=True), "Write {{k:.6e}}"),
        ("{{k:.3e}}", (1000, 1001), "too few digits"),
        ("{{k / 1e6:.4f}}", (1, 90), "Write {{k / 1e6:.6e}}"),
        ("{{k * 1e6:10.4f}}", (0, 1), "overflows"),
        ("{{k:.1f}}", Choice([0.25, 0.5]), "0.25 becomes '0.2'"),
        ("{{k}} {{small:.4f}}", (0, 1), "1e-05 becomes '0.0000'"),
        ("{{k}} {{long}}", (0, 1), "{{long}} is 3.3333333333333337e-10, of 22 characters"),
        ("{{k:.6e}} {{k:w10}} {{k:10.4f}} {{1 - k:.4f}} {{long:.6e}} {{long * k}} {{small}}", (0, 1), None),
        ("{{k:.2f}}", (0, 1), None),
        ("{{k:5d}} {{k:.1f}} {{k:w4}} {{k // 3:d}} {{mpiopt.seed:9d}}", Integer(1, 1000), None),
    ],
)
def test_which_formats_get_a_warning(text, variable, said):
    found = warnings_of(text, {"k": variable}, small=1e-5, long=1e-9 / 3)
    assert [said in it for it in found] == [True] if said else not found


def test_fields_of_a_fixed_width_touch_and_hold_the_point():
    Path("card").write_text("{{a:w10}}{{b:w8}}")
    command = Command(
        "sh -c 'cat card >> ../../seen; echo >> ../../seen; cut -c1-10 card'", templates=["card"]
    )
    result = minimize(command, {"a": Real(1e-12, 1e12, log=True), "b": (-5, 5)}, max_evals=12)
    assert {len(line) for line in seen()} == {18}
    assert [[float(line[:10]), float(line[10:])] for line in seen()] == result.history.x.tolist()


def test_formulas_mix_variables_constants_and_formats():
    text = "{{depth * 1000}} {{1 - sand - clay:.4f}} {{ 2 * n }} {{sqrt(depth):w6}} {{depth * 1e-9 / 3}}"
    bounds = {"depth": (0, 1), "sand": (0, 0.5), "n": Integer(1, 9)}
    minimize(logging(text), bounds, x0=[0.25, 0.2, 4], args={"clay": 0.3}, max_evals=1)
    assert seen() == ["250.0 0.5000 8 0.5000 8.33333333333333e-11"]


def test_where_a_formula_has_no_value_the_evaluation_fails_and_the_search_goes_on():
    result = minimize(logging("{{sqrt(a)}}"), {"a": (-1, 1)}, x0=[-1], max_evals=6)
    assert "{{sqrt(a)}} has no value" in result.history.message[0]
    assert result.success
    assert result.nfev - result.nfail == len(seen())


@pytest.mark.parametrize(
    "text",
    [
        "{{1, 2}}",
        "{{1 + 2}}",
        "{{1e3}}",
        "{{max(a, 2)}}",
        '{{"a": 1}}',
        "{{a; a}}",
        "{{ }}",
        pytest.param("{{" + "a long caption " * 20 + "}}", id="prose"),
        pytest.param("{{" + "1 + " * 5000 + "1}}", id="numbers"),
    ],
)
def test_the_simulators_own_braces_pass_through(text):
    assert fill(text, {"a": 1.0}) == text


@pytest.mark.parametrize(
    "formula",
    ["a + " * 200_000 + "a", "(" * 90 + "a" + ")" * 90, "-" * 10**5 + "a"],
    ids=["sum", "deep", "signs"],
)
def test_a_huge_or_deep_formula_is_refused_at_once(formula):
    Path("deck").write_text(f"{{{{{formula}}}}}")
    start = time.process_time()
    with pytest.raises(InputError, match=r"in the template deck: .{,200} may have"):
        minimize(Command("cat deck", templates=["deck"]), {"a": (0, 1)})
    assert time.process_time() - start < 2


@pytest.mark.parametrize("workers", [None, 2, ThreadPoolExecutor(2)], ids=["inline", "processes", "threads"])
def test_the_trials_own_numbers_reach_the_command_and_its_environment(workers):
    command = Command(
        "sh -c 'echo {{mpiopt.number}} {{mpiopt.seed}} {{mpiopt.worker}} $GPU $CORES >> ../../seen; echo $A'",
        env={"GPU": "{{mpiopt.slot}}", "CORES": 4, "A": "{{a}}"},
    )
    result = minimize(command, {"a": (0, 1)}, max_evals=6, workers=workers)
    numbers, seeds, ranks, slots, threads = zip(*sorted(map(str.split, seen())), strict=True)
    assert list(map(int, numbers)) == [1, 2, 3, 4, 5, 6]
    assert list(map(int, seeds)) == [trial_seed("", number) for number in range(1, 7)]
    assert sorted(map(int, ranks)) == sorted(result.history.worker)
    assert (set(slots), set(threads)) == ({"0", "1"} if workers else {"0"}, {"4"})
    assert result.history.fun.tolist() == result.history.x[:, 0].tolist()


def test_a_resume_is_refused_for_a_changed_environment_but_not_for_a_workers_gpu():
    def run(**env):
        return minimize(
            Command("sh -c 'echo {{a}}$SCALE'", env=env), {"a": (0, 1)}, max_evals=2, journal="j.jsonl"
        )

    run()
    assert run(CUDA_VISIBLE_DEVICES="{{mpiopt.slot}}").nfev == 2
    with pytest.raises(InputError, match="the command"):
        run(SCALE="e3")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_wide_template_keeps_its_encoding(encoding):
    Path("deck").write_text("\ufeffGröße\n{{a}}\n", encoding)
    assert Command("sh -c 'tee ../../seen'", templates=["deck"], stdin="deck")({"a": 2.5}) == 2.5
    assert Path("seen").read_text(encoding) == "\ufeffGröße\n2.5\n"


@pytest.mark.parametrize("reads", [20, 30])
def test_a_released_journal_is_refused_if_the_program_cut_its_long_numbers(reads, script):
    def run():
        return minimize(Command("./sim {{rho}}"), {"rho": (1e-9, 9e-9)}, max_evals=1, journal="j.jsonl")

    script("sim", f'echo "$1" | cut -c 1-{reads}')
    run()
    start, *_ = map(json.loads, Path("j.jsonl").read_text().splitlines())
    del start["files"], start["folder"], start["values"]
    start["problems"][0]["objective"] = {"name": "Command", "digest": "0"}
    rho = 4.076810717500645e-09
    point = {"problem": 0, "trial": 1, "x": {"rho": rho}}
    result = {"event": "result", "value": float(repr(rho)[:reads]), "worker": 0, "start": 0, "seconds": 1}
    lines = [start | {"version": 1}, {"event": "ask"} | point, result | point]
    Path("j.jsonl").write_text("".join(f"{json.dumps(it)}\n" for it in lines))
    if reads > 20:
        assert run().fun == rho
    else:
        with pytest.raises(InputError, match="misread the numbers of over 20 characters"):
            run()
