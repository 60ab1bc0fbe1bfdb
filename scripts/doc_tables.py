"""Put measured tables into the pages under docs/, so that no figure is copied by hand."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def update_page(page: str, tables: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- table NAME -->` and `<!-- end -->` for each named table."""
    path = DOCS / page
    text = path.read_text(encoding="utf-8")
    for name, table in tables.items():
        opening = f"<!-- table {name} -->"
        place = re.search(re.escape(opening) + "(.*?)<!-- end -->", text, re.DOTALL)
        if place is None:
            raise SystemExit(f"{path} has no place for a table: add `{opening}` and `<!-- end -->`.")
        text = f"{text[: place.start(1)]}\n\n{table}\n\n{text[place.end(1) :]}"
    path.write_text(text, encoding="utf-8")


def placed(page: str, tables: Mapping[str, str]) -> dict[str, str]:
    """Return those tables that the page shows. It only sums up the others."""
    text = (DOCS / page).read_text(encoding="utf-8")
    return {name: table for name, table in tables.items() if f"<!-- table {name} -->" in text}


def measure_page(page: str, parts: Sequence[Callable[[], str]], description: str) -> None:
    """Run the parts that the command line names, or all, print their tables, and renew the page's."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(named)} (default: all)")
    names = parser.parse_args().parts or list(named)
    if strange := set(names) - set(named):
        parser.error(f"unknown part {min(strange)!r}")
    for name in names:
        text = named[name]()
        print(f"{text}\n", flush=True)
        update_page(page, placed(page, {name: text}))
