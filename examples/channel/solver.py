"""A pulse of dye drifts and spreads in a ring-shaped channel. Each rank holds one stretch of the channel."""

import numpy as np

CELLS, STEPS = 24, 20

# The dye in every fourth cell at the end, as this solver gives it for speed 0.4 and diffusivity 0.004.
MEASURED = np.array([0.0040134, 0.0053481, 0.0693267, 0.2970180, 0.3707916, 0.1042503])


def dye(speed, diffusivity, comm):
    """Return the concentration in all cells after one unit of time, by an explicit upwind scheme."""
    left, right = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
    cells = np.array_split(np.arange(CELLS), comm.size)[comm.rank]
    u = np.pad(np.exp(-(((cells / CELLS - 0.2) / 0.08) ** 2)), 1)
    drift, spread = speed * CELLS / STEPS, diffusivity * CELLS**2 / STEPS
    for _ in range(STEPS):
        comm.Sendrecv(u[-2:-1], right, recvbuf=u[:1], source=left)
        comm.Sendrecv(u[1:2], left, recvbuf=u[-1:], source=right)
        u[1:-1] += drift * (u[:-2] - u[1:-1]) + spread * np.diff(u, 2)
    return np.concatenate(comm.allgather(u[1:-1]))


def misfit(point, comm):
    """Runs on every rank of a group. The value that the group's rank 0 returns counts."""
    return np.sum((dye(point["speed"], point["diffusivity"], comm)[::4] - MEASURED) ** 2)
