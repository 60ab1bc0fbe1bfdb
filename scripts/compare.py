"""Compare two versions of the package in paired runs, and print each difference with its standard error.

python scripts/compare.py ee2f1a7 . small nist-fits --boxes 5
python scripts/compare.py . . cec --without "Stage: scouts"

A version is a commit, or "." for the working tree. The suites are those of paired/suites.py, and those of a
yardstick as yardstick:NAME; MPIOPT_YARDSTICK names its folder. SUITE@23 scores by time on 23 simulated
workers, and SUITE@free with no budget. Finished runs are kept in .benchmarks/, or in MPIOPT_BENCHMARKS.

The exit code is 1 if a suite's mean has lost more than twice its error. One suite in forty does so by
chance, so repeat a loss with another --first-box before you act on it.
"""

import argparse
import math
import sys

import numpy as np
from paired.runner import Version, difference, overall, snapshot


def report(suite, before, after):
    """Print a suite's rows, and tell whether its mean has lost."""
    if len(before) > 1:
        before, after = before | {"mean": overall(before)}, after | {"mean": overall(after)}
    for column, old in before.items():
        new, label = after[column], f"{suite:26} {column:16} {len(old):4} runs"
        if column == "evaluations / N":
            print(f"{label}  {np.median(old):6.0f} {np.median(new):6.0f}  medians", flush=True)
            continue
        change, error = difference(old, new)
        verdict = "" if abs(change) <= 2 * error else "gain" if change > 0 else "LOSS"
        print(
            f"{label}  {old.mean():6.3f} {new.mean():6.3f}  {change:+.3f} ± {error:.3f}  {verdict}",
            flush=True,
        )
    return verdict == "LOSS"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("before")
    parser.add_argument("after")
    parser.add_argument("suites", nargs="+", metavar="SUITE")
    parser.add_argument("--boxes", type=int, default=3, help="how many boxes each problem gets (default: 3)")
    parser.add_argument("--first-box", type=int, default=0, help="a yardstick's own boxes are number 0")
    parser.add_argument(
        "--most", type=int, default=math.inf, help="stop at this budget for each variable, or time"
    )
    parser.add_argument(
        "--without", default="", metavar="PART", help="a switch of ablations/, for the second version"
    )
    given = parser.parse_args()
    versions = Version(snapshot(given.before)), Version(snapshot(given.after), given.without)
    boxes = range(given.first_box, given.first_box + given.boxes)
    losses = [
        report(suite, *(version.scores(suite, boxes, given.most) for version in versions))
        for suite in given.suites
    ]
    return any(losses)


if __name__ == "__main__":
    sys.exit(main())
