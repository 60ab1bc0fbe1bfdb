import numpy as np


def doses(point):
    """A dose at time 0, and another at time 2."""
    time = np.concatenate([np.linspace(0, 2, 5), np.linspace(2, 4, 5)])
    second = np.where(np.arange(10) < 5, 0, np.exp(-point["k"] * (time - 2)))
    return {"time": time, "level": point["dose"] * (np.exp(-point["k"] * time) + second)}
