"""Switch each part of a search off in turn, and put what that costs into a page of docs/evidence/.

python scripts/ablation.py MODULE [--runs N]

MODULE is one of ablations/. It has `PAGE` (the page with the table) and `SWITCHES`, each of which names the
suites that its part is for, as compare.py does. Needs `pip install ".[bench]" pygmo fcmaes`.
"""

import argparse
import math
from importlib import import_module

from doc_tables import update_page
from paired.runner import Version, difference, overall, snapshot

from mpiopt.bench.table import table


def change(folder, name, suite, runs):
    """Format the mean change of the score in hundredths, in bold if it is over twice its standard error."""
    in_a_box = len(overall(Version(folder).scores(suite, [0])))
    boxes = range(math.ceil(runs / in_a_box))
    whole, without = (100 * overall(Version(folder, part).scores(suite, boxes)) for part in ("", name))
    mean, error = difference(whole, without)
    text = f"{round(mean, 1) + 0:+.1f}±{error:.1f}"
    return f"**{text}**" if abs(mean) > 2 * error else text


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("module")
    parser.add_argument("--runs", type=int, default=200, help="the fewest pairs for a row (default: 200)")
    parser.add_argument(
        "--only", metavar="TEXT", help="print only the rows with this text, and write no page"
    )
    given = parser.parse_args()
    module, folder, rows = import_module(f"ablations.{given.module}"), snapshot("."), []
    for name, switch in module.SWITCHES.items():
        for suite in switch.suites if (given.only or "") in name else ():
            rows.append([name, f"`{suite}`", change(folder, name, suite, given.runs)])
            print(*rows[-1], sep=" | ", flush=True)
    if given.only is None:
        update_page(module.PAGE, {"ablation": table(["Switched off", "Suite", "Change"], rows)})


if __name__ == "__main__":
    main()
