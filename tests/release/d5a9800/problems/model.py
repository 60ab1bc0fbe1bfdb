"""The objectives of the stored journals."""

import math
import os
import time
from pathlib import Path


def note(point):
    """Log a call. If the file `hold` gives a number, the calls after so many wait to be killed."""
    with open("calls.log", "a") as log:
        log.write(f"{point}\n")
    if os.path.exists("hold") and Path("calls.log").read_text().count("\n") > int(Path("hold").read_text()):
        Path(f"held.{os.getpid()}").touch()
        time.sleep(300)


def plain(p):
    note(p)
    return (p["a"] - 1) ** 2 + (p["b"] - 0.5) ** 2


def inside(p):
    return p["a"] - 2


def constrained(p):
    note(p)
    if p["a"] < -1:
        raise ArithmeticError("the mesh is tangled")
    return math.nan if p["b"] > 1.5 else (p["a"] - 1) ** 2 + (p["b"] - 0.5) ** 2, p["a"] + p["b"] - 1


def mixed(p):
    note(p)
    return -abs(p["rate"] - 0.01) - abs(p["stages"] - 4) - len(p["solver"])


def series(p):
    note(p)
    return (p["a"] - p["temperature"] / 200) ** 2 + abs(p["b"])


def pareto(p):
    note(p)
    return (p["a"] - 1) ** 2 + p["b"] ** 2, (p["a"] + 1) ** 2 + p["b"] ** 2
