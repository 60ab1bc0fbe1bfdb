"""The Lotka-Volterra model, fitted to the Hudson's Bay Company's pelt counts (thousands, 1900 to 1920).

hare' = (alpha - beta lynx) hare
lynx' = (delta hare - gamma) lynx
"""

import csv
from math import exp, log
from pathlib import Path

with open(Path(__file__).with_name("pelts.csv")) as file:
    LOG_COUNTS = [(log(float(row["hare"])), log(float(row["lynx"]))) for row in csv.DictReader(file)]

STEPS_PER_YEAR = 20


def loss(point):
    """Sum the squared differences between the logarithms of the model's counts and the recorded ones."""
    alpha, beta, gamma, delta = (point[name] for name in ("alpha", "beta", "gamma", "delta"))

    # In logarithms, the populations cannot turn negative.
    def rates(hare, lynx):
        return alpha - beta * exp(lynx), delta * exp(hare) - gamma

    step = 1 / STEPS_PER_YEAR
    hare, lynx = LOG_COUNTS[0]
    total = 0.0
    for recorded_hare, recorded_lynx in LOG_COUNTS[1:]:
        for _ in range(STEPS_PER_YEAR):  # the classical Runge-Kutta method
            h1, l1 = rates(hare, lynx)
            h2, l2 = rates(hare + step / 2 * h1, lynx + step / 2 * l1)
            h3, l3 = rates(hare + step / 2 * h2, lynx + step / 2 * l2)
            h4, l4 = rates(hare + step * h3, lynx + step * l3)
            hare += step / 6 * (h1 + 2 * h2 + 2 * h3 + h4)
            lynx += step / 6 * (l1 + 2 * l2 + 2 * l3 + l4)
        total += (hare - recorded_hare) ** 2 + (lynx - recorded_lynx) ** 2
    return total
