"""`comm` and `ranks_per_eval`, on three ranks."""

from mpi4py import MPI

import mpiopt

world = MPI.COMM_WORLD
result = mpiopt.minimize(lambda x: x[0] ** 2, [(-1, 2)], max_evals=8, comm=world)
assert result.nfev == 8 and set(result.history.worker) == {1, 2}

result = mpiopt.minimize(
    lambda x, comm: comm.allreduce(x[0]), [(1, 2)], x0=[1], max_evals=4, comm=world, ranks_per_eval=2
)
assert result.fun == 2

results = mpiopt.minimize_series([mpiopt.Problem(sum, [(1, 2)])] * 2, max_evals=6, comm=world)
assert sum(it.nfev for it in results) == 6
assert mpiopt.minimize_pareto(lambda x: (x[0], -x[0]), [(1, 2)], max_evals=4, comm=world).fun.shape == (4, 2)

if world.rank == 0:
    print("finished")
