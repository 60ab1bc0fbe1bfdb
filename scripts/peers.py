"""Compare mpiopt's default method with its peers, and write the figures of docs/evidence/peers.md.

Needs `pip install ".[bench]"` and `pip install --no-deps iOpt`. Each run is kept in .benchmarks/, and
only the missing ones are made. After a change to the default method: `python scripts/peers.py --again auto`.
"""

import argparse
import sys

from comparison import pictures
from comparison.plan import Results, solvers_of
from comparison.solvers import TITLES
from comparison.suites import SUITES
from comparison.tables import all_tables
from doc_tables import DOCS, placed, update_page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = {"choices": TITLES, "metavar": "SOLVER"}
    parser.add_argument("--solvers", nargs="*", default=TITLES, help=f"of {', '.join(TITLES)}", **solvers)
    parser.add_argument("--again", nargs="+", default=(), help="replace their kept runs", **solvers)
    parser.add_argument(
        "--suites", nargs="+", default=SUITES, choices=SUITES, metavar="SUITE", help=f"of {', '.join(SUITES)}"
    )
    arguments = parser.parse_args()

    results = Results()
    for suite in arguments.suites:
        for name in solvers_of(suite):
            if name in arguments.solvers:
                seconds = results.measure(name, suite, again=name in arguments.again)
                print(f"{suite}, {name}: {seconds:.0f} s of CPU", file=sys.stderr)

    # Read again, since another process may have measured other suites meanwhile.
    results = Results()
    tables = all_tables(results)
    print(*tables.values(), sep="\n\n")
    update_page("evidence/peers.md", placed("evidence/peers.md", tables))
    pictures.operational_characteristics(results, DOCS / "img" / "peers-gkls.png")
    pictures.data_profiles(results, DOCS / "img" / "peers-profiles.png")


if __name__ == "__main__":
    main()
