import numpy as np


def decay(point):
    t = np.linspace(0, 4, 161)
    return {"time": t, "level": point["a"] * np.exp(-point["k"] * t)}
