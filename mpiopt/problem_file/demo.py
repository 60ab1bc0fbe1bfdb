"""What runs when there is no problem file."""

import math
import time
from typing import Any

from mpiopt.job.problem import Problem, Task, make_task

NOTICE = (
    "there is no mpiopt.toml here, so this is a demo: the Levy function No. 13, whose minimum is 0 at "
    "x = y = 1, slowed to 10 ms. `mpiopt init` starts a problem of your own."
)


def _levy13(point: dict[str, float]) -> float:
    x, y = point["x"], point["y"]
    time.sleep(0.01)
    return (
        math.sin(3 * math.pi * x) ** 2
        + (x - 1) ** 2 * (1 + math.sin(3 * math.pi * y) ** 2)
        + (y - 1) ** 2 * (1 + math.sin(2 * math.pi * y) ** 2)
    )


def demo() -> tuple[list[Task], dict[str, Any]]:
    """Return the demo as if it were a problem file. It keeps no journal, so as to leave nothing behind."""
    return [make_task(Problem(_levy13, {"x": (-4, 4), "y": (-4, 4)}))], {"max_evals": 600}
