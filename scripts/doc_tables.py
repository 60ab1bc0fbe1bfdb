"""Put measured tables into the pages under docs/, so that no figure is copied by hand."""

import re
from collections.abc import Mapping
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
