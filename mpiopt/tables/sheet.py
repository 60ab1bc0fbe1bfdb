"""The cells of a CSV file, and the row that is its header."""

import csv
import difflib
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice

from mpiopt.box.space import Space
from mpiopt.system.errors import InputError
from mpiopt.system.text import read_text
from mpiopt.tables.spelling import folded, guarded

MEGABYTES = 200
MAX_ROWS = 1_000_000
MAX_LINE = 1_000_000
MAX_COLUMNS = 16_384
TITLE_ROWS = 100
"""The header is among this many first rows that are not blank."""
VALUE_NAMES = ("value", "f", "f(x)", "fx", "fval", "y", "objective", "loss", "cost", "misfit", "result")
"""What the column of values may be called where none is called "fun"."""

_UNIT = re.compile(r"(?:\s[(\[]|[(\[](?!\d+[)\]])).{0,20}[)\]]\s*\Z")  # but x[0] has an index
_NUMBERS = re.compile(r"[-+.,;|\s\d]*")

Line = tuple[int, list[str]]
"""A row's line number and cells."""


@dataclass(eq=False)
class Header:
    """A row that may be the header, under one delimiter."""

    delimiter: str
    line: int
    names: list[str]
    _by_spelling: list[dict[str, list[int]]] = field(default_factory=lambda: [{}, {}])

    def __post_init__(self) -> None:
        exact, loose = self._by_spelling
        for column, name in enumerate(self.names):
            exact.setdefault(name, []).append(column)
            # numpy.savetxt puts a hash before the header.
            loose.setdefault(folded(name.lstrip("# ")), []).append(column)
        plain = set(loose)
        for column, name in enumerate(self.names):
            if (unit := _UNIT.search(name)) and (bare := folded(name[: unit.start()])) not in plain:
                loose.setdefault(bare, []).append(column)

    def besides(self, taken: Collection[int | None]) -> dict[str, list[int]]:
        """Return the other columns by their loose names, one name for each."""
        names = {column: name for name, columns in self._by_spelling[1].items() for column in columns}
        others: dict[str, list[int]] = {}
        for column in sorted(names.keys() - set(taken)):
            # The export adds underscores where a variable has taken the name.
            others.setdefault(names[column].rstrip("_"), []).append(column)
        return others

    @property
    def has_values(self) -> bool:
        """Whether a column is named as the objective's values usually are."""
        return any(name in self._by_spelling[1] for name in ("fun", "fun_1", "f1", *VALUE_NAMES))

    def find(self, name: str, rivals: Sequence[str] = ()) -> list[int]:
        """Return the columns of a name: spelled exactly, or else loosely unless a rival name fits as well."""
        exact, loose = self._by_spelling
        if columns := exact.get(guarded(name).replace("\r", "\n")) or exact.get(name):
            return columns
        columns = loose.get(folded(name.lstrip("# ")), [])
        if columns and (alike := [it for it in rivals if it != name and folded(it) == folded(name)]):
            return [it for it in columns if self.names[it].strip() == name and name not in alike]
        return columns


class Sheet:
    """A file that is decoded once, and split once. `legacy` says that its code page is a guess."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._text, self.legacy = read_text(path, "the file of known points", MEGABYTES)
        if self._text.count("\n") > MAX_ROWS + TITLE_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
        if max(map(len, io.StringIO(self._text)), default=0) > MAX_LINE:
            raise InputError(f"{path} has a line longer than the limit of {MAX_LINE:,} characters.")
        declared = re.match(r'\s*"?sep=([^\n"])', self._text, re.IGNORECASE)
        self._headers = {delimiter: self._first_rows(delimiter) for delimiter in ",;\t| "}
        if declared:
            # It goes first but not alone, since a spreadsheet that saves the file again may keep the line.
            self._headers = {declared[1]: self._first_rows(declared[1])} | self._headers
        self._bodies: dict[Header, list[Line]] = {}

    def header(self, space: Space) -> tuple[Header, list[int | None]]:
        """Return the row that names the variables, and each one's column. A fixed one may have none."""
        fits: list[tuple[Header, list[tuple[str, list[int]]]]] = []
        best: tuple[int, Header | None, list[str]] = (0, None, [])
        for header in chain.from_iterable(self._headers.values()):
            for names in _spellings(space, header):
                found = [(name, header.find(name, names)) for name in names]
                pairs = zip(found, space.axes, strict=True)
                missing = [name for (name, columns), axis in pairs if not columns and axis.low < axis.high]
                count = sum(bool(columns) for _, columns in found)
                if count and not missing and len(header.names) > 1:
                    fits.append((header, found))
                elif count > best[0]:
                    best = count, header, missing
            if fits and fits[-1][0].has_values:
                break
        if not fits:
            raise self._no_header(space, *best[1:])
        # A title may name the variables too, but hardly the column of values.
        header, found = next((fit for fit in fits if fit[0].has_values), fits[0])
        return header, [self._single(header, *it) for it in found]

    def body(self, header: Header) -> list[Line]:
        """Return the rows under a header, each with as many cells."""
        if header not in self._bodies:
            rows, width = (
                [it for it in self._split(header.delimiter) if it[0] > header.line],
                len(header.names),
            )
            ragged = header.delimiter == "," and len({len(cells) for _, cells in rows}) > 1
            for line, cells in rows:
                if len(cells) > width and (ragged or "".join(cells[width:]).strip()):
                    raise InputError(
                        f"{self.path}, line {line}: it has {len(cells)} cells under a header of {width}; "
                        f"put quotes around numbers and text that hold {header.delimiter!r}."
                    )
                cells += [""] * (width - len(cells))
            self._bodies[header] = rows
        return self._bodies[header]

    def _split(self, delimiter: str) -> Iterator[Line]:
        lines = io.StringIO(self._text)
        # The line after the last shows a quote that is never closed, which would swallow rows silently.
        marked = chain((line.strip() for line in lines) if delimiter == " " else lines, ["\0"])
        reader, start = csv.reader(marked, delimiter=delimiter, skipinitialspace=True), 1
        try:
            for cells in reader:
                if cells == ["\0"]:
                    return
                if cells and cells[-1].endswith("\0") and lines.tell() == len(self._text):
                    break
                if "".join(cells).strip():
                    yield start, cells
                start = reader.line_num + 1
        except csv.Error:
            pass
        raise InputError(f"{self.path}, line {start}: a quote is not closed, or a cell is far too long.")

    def _first_rows(self, delimiter: str) -> list[Header]:
        headers = []
        if delimiter == "," or delimiter in self._text:
            with suppress(InputError):  # the wrong delimiter makes nonsense of quotes
                for line, cells in islice(self._split(delimiter), TITLE_ROWS):
                    if len(cells) <= MAX_COLUMNS and not all(map(_NUMBERS.fullmatch, cells)):
                        headers.append(Header(delimiter, line, cells[delimiter == " " and cells[0] == "#" :]))
        return headers

    def _single(self, header: Header, name: str, columns: list[int]) -> int | None:
        if len(columns) > 1:
            raise InputError(
                f"{self.path}, line {header.line}: columns {columns[0] + 1} and {columns[1] + 1} are both "
                f"named {name!r}; rename or delete one."
            )
        return columns[0] if columns else None

    def _no_header(self, space: Space, nearest: Header | None, missing: list[str]) -> InputError:
        foreign = self.legacy and not "".join(space.names).isascii()
        advice = " The file is not UTF-8, which may have garbled it; save it as CSV UTF-8." * foreign
        if nearest and missing:
            near = difflib.get_close_matches(missing[0], nearest.names, n=1)
            hint = f"rename {near[0]!r} if that is the one" if near else "add one, or rename it"
            fault = f", line {nearest.line}: no column is named {missing[0]!r}; {hint}."
        else:
            example = ",".join([*space.names[:6], "fun"])
            fault = f" has no header that names the variables: it needs a row such as {example}."
        return InputError(f"{self.path}{fault}{advice}")


def _spellings(space: Space, header: Header) -> Iterator[Sequence[str]]:
    """Yield the lists of names that the variables may go by."""
    yield space.names
    if not space.named:
        count = len(space.names)
        for stem in ("x", "x_"):
            # One column too many means that the file is of a problem with more variables.
            zero, last, beyond = (bool(header.find(f"{stem}{i}")) for i in (0, count, count + 1))
            if zero != last and not beyond:
                yield [f"{stem}{i + last}" for i in range(count)]
        if count == 1:
            yield ["x"]
