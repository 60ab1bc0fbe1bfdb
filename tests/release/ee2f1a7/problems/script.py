"""A fit that is kept from Python, with unnamed variables and an array of measurements that has a gap."""

import argparse
import math
import sys
from pathlib import Path

import numpy as np

import mpiopt

sys.path.insert(0, str(Path(__file__).resolve().parent))
from model import note


def line(x):
    note(x.tolist())
    return x[0] + x[1] * np.arange(6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--journal")
    parser.add_argument("--max-evals", type=int)
    parser.add_argument("--workers", type=int)
    settings = vars(parser.parse_args())
    observed = [1.1, 1.4, math.nan, 2.4, 3.05, 3.5]
    result = mpiopt.minimize(line, [(-2, 3), (-1, 2)], observed=observed, sigma=0.1, **settings)
    assert result.success and result.nfev == settings["max_evals"]
