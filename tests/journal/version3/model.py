def loss(point):
    if point["n"] == 1:
        return float("nan")
    if point["a"] > 1.4:
        raise ValueError("too large")
    return (point["a"] - point["centre"]) ** 2 + point["k"] + point["n"] + len(point["solver"])


def limit(point):
    return -3 - point["a"]
