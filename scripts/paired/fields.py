"""Generated fits with many variables: a material's property along a rod, and a spectrum of many peaks."""

import numpy as np
from scipy.linalg import solve_banded
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares


def _rod(n, rng):
    """Twelve temperatures of a rod that is heated at a few spots and loses heat. Log conductivities."""
    heat = np.zeros(n + 1)
    heat[rng.choice(n, 4, replace=False)] = rng.uniform(0.5, 2, 4)
    sensors = rng.choice(n, 12, replace=False)

    def model(x):
        k = n * 10.0**x
        bands = np.array([np.r_[0, -k], np.r_[k, 0] + np.r_[0, k] + 60 / n, np.r_[-k, 0]])
        return solve_banded((1, 1), bands, heat)[sensors]

    truth = gaussian_filter1d(rng.standard_normal(n), n / 20)
    truth *= 0.6 / truth.std()
    sigma = 0.01 * model(truth).mean()
    data = model(truth) + rng.normal(0, sigma, len(sensors))
    return lambda x: np.r_[(model(x) - data) / sigma, x / 0.6], np.zeros(n), np.full(n, 3.0)


def _spectrum(n, rng):
    """Overlapping peaks, each with a height, a place and a log width that are roughly known."""
    count = n // 3
    at = np.linspace(-1, count, 12 * count)[:, None]

    def model(x):
        height, place, width = x.reshape(3, count)
        return (1 / (1 + ((at - place) / np.exp(width)) ** 2)) @ height

    guess = np.r_[np.ones(count), np.arange(count), np.full(count, -1.2)]
    data = model(guess + rng.uniform(-1, 1, n) * np.repeat([0.8, 0.35, 0.6], count))
    data += rng.normal(0, 0.01, len(data))
    return lambda x: model(x) - data, guess, np.repeat([1.0, 0.6, 1.0], count)


def field_fits(box):
    """Yield the residuals, bounds, minimum and minimizer. The minimum is SciPy's, from the box's middle."""
    for number, (make, n) in enumerate((make, n) for make in (_rod, _spectrum) for n in (30, 60, 120)):
        residuals, middle, reach = make(n, np.random.default_rng([box, number, 3]))
        found = least_squares(residuals, middle, bounds=(middle - reach, middle + reach), max_nfev=100)
        yield residuals, np.c_[middle - reach, middle + reach].tolist(), 2 * found.cost, found.x
