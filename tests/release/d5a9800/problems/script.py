"""A journal that is kept from Python, with unnamed variables, `args` and a published method."""

import argparse
import sys
from pathlib import Path

import mpiopt

sys.path.insert(0, str(Path(__file__).resolve().parent))
from model import note


def loss(x, centre):
    note(x.tolist())
    return (x[0] - centre) ** 2 + abs(x[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--journal")
    parser.add_argument("--max-evals", type=int)
    parser.add_argument("--workers", type=int)
    settings = vars(parser.parse_args())
    result = mpiopt.minimize(loss, [(-2, 3), (-1, 2)], args=(1,), method="gsa", options={"r": 4}, **settings)
    assert result.success and result.nfev == settings["max_evals"]
