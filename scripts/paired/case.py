"""One problem in one box, and its scores. Only public names are used, so that any release can run it."""

import contextlib
import heapq
import math
import random
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import mpiopt

TIMES = (5, 10, 20, 40, 80)


class Reached(BaseException):
    """Ends a run from inside the objective, once there is nothing left to gain."""


def decades(highest, lowest):
    """Return five gaps for each decade between two powers of ten."""
    return np.logspace(highest, lowest, 5 * (highest - lowest) + 1)


@dataclass(frozen=True)
class Case:
    """A score is the share of `gaps` that the best point has reached after so many evaluations.

    `evaluate` returns what the objective does, and then the point's true gap to the minimum, which is
    infinite where it is infeasible. `budgets` are for each variable, and `keywords` go to `minimize`.
    """

    evaluate: Any
    bounds: Any
    budgets: tuple[int, ...]
    gaps: Any
    keywords: dict[str, Any] = field(default_factory=dict)

    def scores(self, mode="", most=math.inf):
        """Return the scores by column. `mode` is empty, "free" for no budget, or a number of workers."""
        if mode.isdigit():
            return self._on_workers(int(mode), [time for time in TIMES if time <= most])
        budgets = [each for each in self.budgets if each <= most] or [most]
        found, n = [], len(self.bounds)
        by_answer = mode == "free" or self.keywords.get("noisy")

        def objective(x):
            output, gap = self.evaluate(x)
            found.append(gap)
            if gap <= self.gaps[-1] and not by_answer:
                raise Reached
            return output

        budget = None if mode == "free" else budgets[-1] * n
        with contextlib.suppress(Reached):
            result = mpiopt.minimize(
                objective, self.bounds, max_evals=budget, progress=False, **self.keywords
            )
        if mode == "free":
            return {"score": self._share(found), "evaluations / N": len(found) / n}
        if by_answer:
            return {f"{budgets[-1]} N": self._share([self.evaluate(result.x)[1]])}
        return {f"{each} N": self._share(found[: each * n]) for each in budgets}

    def _on_workers(self, workers, times):
        """Keep the workers busy with evaluations that take 0.5 to 1.5, and score at some times."""
        optimizer = mpiopt.Optimizer(self.bounds, max_evals=10**6, **self.keywords)
        uniform, running, found, now, gap = random.Random(1).uniform, [], [], 0.0, math.inf
        while now < times[-1] and not gap <= self.gaps[-1] and not optimizer.done:
            while len(running) < workers and (trial := optimizer.ask()):
                heapq.heappush(running, (now + uniform(0.5, 1.5), trial.number, trial))
            now, _, trial = heapq.heappop(running)
            output, gap = self.evaluate(trial.x)
            optimizer.tell(trial, output)
            found.append((now, gap))
        return {f"time {time}": self._share([gap for end, gap in found if end <= time]) for time in times}

    def _share(self, found):
        return float(np.mean(np.fmin.reduce(found, initial=math.inf) <= np.asarray(self.gaps)))

    def turned(self, box):
        """Return the problem with its variables shuffled and some mirrored, so that a search differs.

        This is for problems whose minimum holds in one box only. Box 0 is the problem itself.
        """
        if not box:
            return self
        named, rng = isinstance(self.bounds, dict), np.random.default_rng(box)
        variables = dict(self.bounds) if named else dict(enumerate(self.bounds))
        ends = {key: _ends(variable) for key, variable in variables.items()}
        mirrored = {key: sum(ends[key]) for key in variables if ends[key] and rng.random() < 0.5}

        def original(x):
            point = {key: x[f"v{key}"] for key in variables}
            point |= {
                key: min(max(total - point[key], ends[key][0]), ends[key][1])
                for key, total in mirrored.items()
            }
            return point if named else np.array(list(point.values()), float)

        keywords = dict(self.keywords)
        if isinstance(checks := keywords.get("constraints"), list):
            keywords["constraints"] = [lambda x, check=check: check(original(x)) for check in checks]
        keys = list(variables)
        bounds = {f"v{keys[i]}": variables[keys[i]] for i in rng.permutation(len(keys))}
        return replace(self, evaluate=lambda x: self.evaluate(original(x)), bounds=bounds, keywords=keywords)


def _ends(variable):
    if isinstance(variable, mpiopt.Choice):
        return None
    return (variable.low, variable.high) if isinstance(variable, mpiopt.Integer) else tuple(variable)


def plain(function, bounds, minimum, scale, budgets, gaps, **keywords):
    """Return the case of a function that gives a value or residuals, and then any constraints."""
    inequalities, equalities = keywords.get("constraints"), keywords.get("equalities", 0)
    added = equalities + (inequalities if isinstance(inequalities, int) else 0)

    def evaluate(x):
        with np.errstate(all="ignore"):
            output = function(x)
            own, others = np.split(np.hstack([*output] if added else [output]), [-added or 10**9])
            value = own @ own if keywords.get("residuals") else own[0]
        limits, misses = np.split(others, [added - equalities])
        feasible = (limits <= 0).all() and (np.abs(misses) <= keywords.get("equality_tolerance", 1e-6)).all()
        return output, (value - minimum) / scale if feasible else math.inf

    return Case(evaluate, bounds, budgets, gaps, keywords)


@dataclass(frozen=True)
class Scored:
    """A run with a measure of its own: `score` takes no arguments, and returns a number from 0 to 1."""

    score: Any

    def scores(self, mode="", most=math.inf):
        return {"score": float(self.score())}
