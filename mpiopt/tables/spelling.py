"""How text stands in a cell of a CSV file, on the way out and on the way back."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from mpiopt.box.variables import Label

# A spreadsheet that splits at semicolons or tabs ignores our quotes, and starts a cell after each of them.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*+[-=+@'\uff0d\uff1d\uff0b\uff20])|^(?=[\t\r\n])""")


def guarded(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet might take for a formula."""
    return _FORMULA.sub("'", text)


def choice_cells(labels: Sequence[Label], guard: Callable[[str], str] = guarded) -> list[str | float]:
    """Return a cell for each choice. Text that reads like another choice, as "1" beside 1, is guarded too."""
    others = {str(label) for label in labels if not isinstance(label, str)}
    cells: list[str | float] = []
    for label in labels:
        if isinstance(label, str):
            cells.append(f"'{label}" if label in others else guard(label))
        else:
            cells.append("None" if label is None else label)
    return cells


def folded(text: str) -> str:
    """Return what is left of a name whatever its letter case, padding, guard and spaces for underscores."""
    words = unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("\ufeff", "").casefold().split()
    return "_".join(words).lstrip("'")
