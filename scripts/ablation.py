"""Switch each part of a search off in turn, and put what that costs into a page of docs/evidence/.

python scripts/ablation.py MODULE [--boxes N]

MODULE is one of ablations/. It has `SWITCHES`, `PAGE` (the page with the table) and `SUITES` (the columns,
as compare.py names them). Needs `pip install ".[bench]" pygmo fcmaes`.
"""

import argparse
import math
from importlib import import_module

from doc_tables import update_page
from paired.runner import Version, difference, overall, snapshot

from mpiopt.bench.table import table


def change(whole, scores):
    """Format the mean change in hundredths, in bold if it is over twice its standard error."""
    mean, error = difference(100 * whole, 100 * scores)
    text = f"{round(mean, 1) + 0:+.1f}" if mean or error else "0"
    return f"**{text}**" if abs(mean) > 2 * error else text


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("module")
    parser.add_argument("--boxes", type=int, default=1)
    parser.add_argument("--most", type=int, default=math.inf, help="as for compare.py")
    parser.add_argument(
        "--only", metavar="TEXT", help="print only the rows with this text, and write no page"
    )
    given = parser.parse_args()
    module, folder = import_module(f"ablations.{given.module}"), snapshot(".")

    def measure(suite, without=""):
        return overall(Version(folder, without).scores(suite, range(given.boxes), given.most))

    def cell(suite, name, switch):
        acts = suite in (switch.suites or module.SUITES)
        return change(measure(suite), measure(suite, name)) if acts else ""

    rows = []
    print("Switched off", *module.SUITES, sep=" | ")
    for name, switch in module.SWITCHES.items():
        if (given.only or "") in name:
            rows.append([name, *(cell(suite, name, switch) for suite in module.SUITES)])
            print(*rows[-1], sep=" | ", flush=True)
    if given.only is None:
        whole = [
            "Nothing (the score itself)",
            *(f"{100 * measure(suite).mean():.1f}" for suite in module.SUITES),
        ]
        update_page(module.PAGE, {"ablation": table(["Switched off", *module.SUITES], [whole, *rows])})


if __name__ == "__main__":
    main()
