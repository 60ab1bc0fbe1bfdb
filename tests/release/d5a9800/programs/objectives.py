"""The functions that the problem files name."""


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 0.5) ** 2


def nothing(x):
    return float("nan")


def gain(p):
    return -abs(p["a"] - p["centre"]) - p["rate"] - abs(p["stages"] - 4) - len(p["solver"]), p["a"] - 2.5


def inside(p):
    return -1.5 - p["a"]


def square(p):
    return (p["a"] - p["centre"]) ** 2


def slope(p):
    return {"a": 2 * (p["a"] - p["centre"])}


def square_and_slope(p):
    return square(p), slope(p)


def both(p):
    return p["a"] ** 2, (p["a"] - 1) ** 2
