"""The objectives of the stored journals."""

import math
import os
import time
from pathlib import Path

import mpiopt


def note(point):
    """Log a call. If the file `hold` gives a number, the calls after so many wait to be killed."""
    with open("calls.log", "a") as log:
        log.write(f"{point}\n")
    if os.path.exists("hold") and Path("calls.log").read_text().count("\n") > int(Path("hold").read_text()):
        Path(f"held.{os.getpid()}").touch()
        time.sleep(300)


def decay(p):
    note(p)
    times = [0.05 * step for step in range(101)]
    level = [p["a"] * math.exp(-p["k"] * time) for time in times]
    mpiopt.current_trial().record(half_life=math.log(2) / p["k"])
    return {"time": times, "level": level, "flow": [p["k"] * value for value in level]}


def misfits(p):
    note(p)
    return [p["a"] + p["b"] * time - value for time, value in enumerate([1.1, 1.4, 2.1, 2.4, 3.05])]


def noisy(p):
    note(p)
    return (p["a"] - 1) ** 2 + p["b"] ** 2 + 0.05 * math.sin(mpiopt.current_trial().seed)


def blend(p):
    note(p)
    return (p["a"] - 0.5) ** 2 + (p["c"] - 0.1) ** 2, p["a"] - 0.9, p["a"] * p["b"] - 0.1


def design(p):
    note(p)
    mpiopt.current_trial().record(stress=100 / p["width"], grade=p["steel"])
    if p["width"] > 4.5:
        raise ArithmeticError("the mesh is tangled")
    return p["width"] * len(p["steel"]), 100 / p["width"] - 60
