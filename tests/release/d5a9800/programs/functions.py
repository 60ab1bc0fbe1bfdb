"""The test problems of `mpiopt.problems`."""

import math

from mpiopt.problems import GKLS, Grishagin, Univariate, problem_class

for function, minimum in [
    (GKLS(dimension=2, distance=0.9, radius=0.2, number=1, minima=10), -1),
    (Grishagin(number=1), -13.514479),
    (Univariate(number=17), 7),
]:
    best = function.minimizers[0]
    assert math.isclose(function.minimum, minimum, rel_tol=1e-6), function.name
    assert math.isclose(function(x=best), minimum, rel_tol=1e-6)
    assert len(function.bounds) == len(best) and max(map(abs, function.gradient(x=best))) < 0.01

names = [f"gkls-{n}-{kind}" for n in range(2, 7) for kind in ("simple", "hard")]
names += [f"lera-{n}" for n in range(1, 7)]
for name in [*names, "gkls-3-0.9-0.12", "gkls-2-0.9-0.2-5", "mixed-simple", "mixed-hard"]:
    assert [it.minimum for it in problem_class(name=name, numbers=[1])] == [-1]
assert problem_class("grishagin", [1])[0].name == "Grishagin(1)"
assert len(problem_class("univariate")) == 20

print("finished")
