"""Measure the tables of the five papers, write them into the docs, and check them against their limits.

Exits with 1 if a limit is missed. Each run is kept in .benchmarks/, and only the missing ones are made.
"""

import argparse
import sys

from doc_tables import placed, update_page
from published import (
    barkalov_strongin,
    gergel_goryachih,
    grishagin_israfilov_sergeyev,
    lera_sergeyev,
    strongin_gergel_barkalov,
)
from published.measuring import Measurer

from mpiopt.system.errors import unknown

PAGE = "evidence/papers.md"
PAPERS = (
    gergel_goryachih,
    lera_sergeyev,
    barkalov_strongin,
    strongin_gergel_barkalov,
    grishagin_israfilov_sergeyev,
)
TABLES = {name: make for paper in PAPERS for name, make in paper.TABLES.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument(
        "--again", action="store_true", help="replace the kept runs, after a method has changed"
    )
    parser.add_argument("--whole", action="store_true", help="use no subsets, which takes many hours")
    arguments = parser.parse_args()
    for name in arguments.tables:
        if name not in TABLES:
            parser.error(str(unknown("table", name, TABLES)))

    measurer = Measurer(again=arguments.again, whole=arguments.whole)
    for name in arguments.tables or TABLES:
        table = TABLES[name](measurer)
        print(f"{name}\n\n{table}\n", flush=True)
        update_page(PAGE, placed(PAGE, {name: table}))
    print(*measurer.failures, f"{len(measurer.failures)} of {measurer.checks} checks failed.", sep="\n")
    return 1 if measurer.failures else 0


if __name__ == "__main__":
    sys.exit(main())
