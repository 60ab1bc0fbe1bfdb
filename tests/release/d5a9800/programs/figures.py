"""`mpiopt.plot` and `to_frame`, from results and from a journal."""

import mpiopt

BOX = {"a": (-2, 3), "b": (-1, 2)}
result = mpiopt.minimize(lambda p: p["a"] ** 2 + p["b"], BOX, max_evals=12, journal="run.jsonl")
front = mpiopt.minimize_pareto(lambda p: (p["a"] ** 2, p["b"] - p["a"]), BOX, max_evals=12)

for figure in [
    mpiopt.plot.convergence(results="run.jsonl"),
    mpiopt.plot.timeline(results=[result]),
    mpiopt.plot.pairs(result=result, variables=["a", "b"]),
    mpiopt.plot.profiles(result=result, variables=[0]),
    mpiopt.plot.front(result=front),
]:
    assert any(axes.has_data() for axes in figure.axes)

columns = {"a", "b", "fun", "feasible", "cause", "message", "worker", "start", "end"}
assert columns <= set(result.history.to_frame())

print("finished")
