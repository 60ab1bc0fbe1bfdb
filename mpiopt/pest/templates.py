"""Template files, which say where the parameters go in a model's input file."""

import codecs
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mpiopt.pest.text import MEGABYTES, Line, delimiter, shown
from mpiopt.system.text import encoding_of, read_text


class Field(NamedTuple):
    """A parameter's space. Its width includes the two delimiters."""

    name: str
    width: int
    line: Line


class Template:
    """A checked template. All but its fields comes out byte for byte, unless it was saved as UTF-16."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.mode = os.stat(path).st_mode
        text, self._encoding = _decoded(path)
        first, _, self.text = text.partition("\n")
        mark = delimiter(Line(path, 1, first), ("ptf", "jtf"))
        parts = self.text.split(mark)
        self._between = parts[::2]
        self.fields: list[Field] = []
        number = 2
        for index, inside in enumerate(parts[1::2]):
            number += self._between[index].count("\n")
            line = Line(path, number)
            if "\n" in inside or index + 1 == len(self._between):
                raise line.error(
                    f"a {mark} is not closed. It may stand nowhere but around a parameter's name."
                )
            if len(inside.split()) != 1:
                raise line.error(
                    f"expected one parameter's name between the two {mark}, not {shown(inside)}."
                )
            name = inside.strip().lower()
            if self._encoding == "latin-1":  # the control file's reader takes such text for Windows'
                name = inside.encode("latin-1").decode("cp1252", "replace").strip().lower()
            self.fields.append(Field(name, len(inside) + 2, line))

    def filled(self, texts: Mapping[str, str]) -> bytes:
        """Return the model's input file, given each parameter's value as text."""
        parts = [""] * (2 * len(self.fields) + 1)
        parts[::2] = self._between
        parts[1::2] = [texts[name].rjust(width) for name, width, _ in self.fields]
        return "".join(parts).encode(self._encoding)


def _decoded(path: Path) -> tuple[str, str]:
    """Return a template's text with its own line ends, and the encoding that gives its bytes back."""
    text, legacy = read_text(path, "the template", MEGABYTES)
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if encoding_of(data) != "utf-8" or b"\n" not in data:
        return text, "utf-8"
    encoding = "latin-1" if legacy else "utf-8"
    return data.decode(encoding), encoding
