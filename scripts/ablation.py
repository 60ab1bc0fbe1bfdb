"""Switch each stage and rule of `auto` off in turn, and put what that costs into docs/evidence/auto.md.

Needs `pip install ".[bench]" pygmo fcmaes`. Runs are kept in .benchmarks/, and only the missing ones are
made. After a change to the default method, add --again.
"""

import argparse
import math
import warnings
from contextlib import nullcontext

import numpy as np
from ablations.suites import SUITES
from ablations.switches import SWITCHES, Switch
from doc_tables import update_page
from result_cache import ResultCache

from mpiopt.bench.table import table

WHOLE = "Nothing (the score itself)"


def change(scores, whole):
    """Format the mean change in hundredths, in bold if it is over twice its standard error."""
    changes = 100 * (np.array(scores) - whole)
    error = changes.std(ddof=1) / math.sqrt(len(changes))
    text = f"{round(changes.mean(), 1) + 0:+.1f}" if changes.any() else "0"
    return f"**{text}**" if abs(changes.mean()) > 2 * error else text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--again", action="store_true", help="replace the kept runs")
    parser.add_argument(
        "--only", metavar="TEXT", help="print only the rows with this text, and write no page"
    )
    arguments = parser.parse_args()
    cache = ResultCache("ablation")
    warnings.simplefilter("ignore")

    def measure(name, switch, suite):
        with switch.off():
            cache.fill(f"{name}/{suite}", lambda: [run() for run in SUITES[suite]()], again=arguments.again)
        return cache[f"{name}/{suite}"]

    whole = {suite: measure(WHOLE, Switch(nullcontext), suite) for suite in SUITES}
    rows = [[WHOLE, *(f"{100 * np.mean(scores):.1f}" for scores in whole.values())]]
    print("Switched off", *SUITES, sep=" | ")
    print(*rows[-1], sep=" | ", flush=True)
    for name, switch in SWITCHES.items():
        if (arguments.only or "") in name:
            acts = switch.suites or SUITES
            cells = [change(measure(name, switch, it), whole[it]) if it in acts else "" for it in SUITES]
            rows.append([name, *cells])
            print(*rows[-1], sep=" | ", flush=True)
    if arguments.only is None:
        update_page("evidence/auto.md", {"ablation": table(["Switched off", *SUITES], rows)})


if __name__ == "__main__":
    main()
