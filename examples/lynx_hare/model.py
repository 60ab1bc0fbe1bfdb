"""The Lotka-Volterra model, fitted to the Hudson's Bay Company's pelt counts (thousands, 1900 to 1920).

hare' = (alpha - beta lynx) hare
lynx' = (delta hare - gamma) lynx
"""

from math import exp, log

STEPS_PER_YEAR = 16


def populations(point):
    """Return a table of the two populations, with a row for each step of the integration."""
    alpha, beta, gamma, delta = (point[name] for name in ("alpha", "beta", "gamma", "delta"))

    # In logarithms, the populations cannot turn negative.
    def rates(hare, lynx):
        return alpha - beta * exp(lynx), delta * exp(hare) - gamma

    step = 1 / STEPS_PER_YEAR
    hare, lynx = log(point["hare_1900"]), log(point["lynx_1900"])
    table = {"year": [], "hare": [], "lynx": []}
    for number in range(20 * STEPS_PER_YEAR + 1):  # the classical Runge-Kutta method
        table["year"].append(1900 + number / STEPS_PER_YEAR)
        table["hare"].append(exp(hare))
        table["lynx"].append(exp(lynx))
        h1, l1 = rates(hare, lynx)
        h2, l2 = rates(hare + step / 2 * h1, lynx + step / 2 * l1)
        h3, l3 = rates(hare + step / 2 * h2, lynx + step / 2 * l2)
        h4, l4 = rates(hare + step * h3, lynx + step * l3)
        hare += step / 6 * (h1 + 2 * h2 + 2 * h3 + h4)
        lynx += step / 6 * (l1 + 2 * l2 + 2 * l3 + l4)
    return table
