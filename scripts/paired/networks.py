"""Generated fits like those of systems biology: rates on a log scale, in boxes of six decades."""

import numpy as np
from scipy.optimize import least_squares

TIMES = np.geomspace(0.05, 20, 12)


def network_fits(box):
    """Yield the residuals, bounds, minimum and minimizer for random networks of first-order reactions.

    Two species are measured through saturating sensors, and some rates have little or no effect on them.
    """
    for number in range(8):
        rng, size = np.random.default_rng([box, number, 2]), 3 + number % 3
        links = [(i, i + 1) for i in range(size - 1)]
        others = [(i, j) for i in range(size) for j in range(size) if j not in (i, i + 1)]
        source, target = np.transpose(links + [others[k] for k in rng.choice(len(others), 2, replace=False)])

        def model(x, source=source, target=target, size=size):
            *rates, loss, gain, half = 10.0**x
            matrix = np.zeros((size, size))
            matrix[target, source] = rates
            matrix -= np.diag(matrix.sum(axis=0) + loss * (np.arange(size) == size - 1))
            values, vectors = np.linalg.eig(matrix)
            start = np.linalg.lstsq(vectors, np.eye(size)[0], rcond=None)[0]
            amounts = (vectors * start @ np.exp(np.outer(values, TIMES))).real[[1, -1]].clip(0).ravel()
            return gain * amounts / (half + amounts)

        truth = np.r_[rng.uniform(-1, 0.7, len(source) + 2), rng.uniform(-1, 0)]
        sigma = 0.03 * model(truth).max()
        data = model(truth) + rng.normal(0, sigma, 2 * len(TIMES))
        low = truth - rng.uniform(1, 5, len(truth))

        def residuals(x, model=model, data=data, sigma=sigma):
            return (model(x) - data) / sigma

        found = least_squares(residuals, truth, bounds=(low, low + 6), max_nfev=30)
        yield residuals, np.c_[low, low + 6].tolist(), 2 * found.cost, found.x
