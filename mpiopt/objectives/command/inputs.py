"""The files that each evaluation's folder starts with."""

import codecs
import contextlib
import os
import shutil
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mpiopt.objectives.command.placeholders import fill
from mpiopt.system.errors import InputError
from mpiopt.system.text import encoding_of

TEMPLATE_MEGABYTES = 64


class Inputs:
    """Templates, copies and links, each under its name in the folder. Templates are read once, here."""

    _encodings: Mapping[str, str] = {}  # pickles of the first release lack it

    def __init__(
        self, base: Path, templates: Iterable[str], copies: Iterable[str], links: Iterable[str]
    ) -> None:
        self._sources: dict[str, Path] = {}
        read = {name: _read(path) for name, path in self._find(base, "template", templates).items()}
        self.templates = {name: text for name, (text, _) in read.items()}
        self._encodings = {name: encoding for name, (_, encoding) in read.items()}
        self._modes = {name: self._sources[name].stat().st_mode for name in self.templates}
        self.copies = self._find(base, "input", copies)
        self.links = self._find(base, "link", links)
        for name in self._sources:
            if (link := self.link_over(name)) and link != name:
                raise InputError(f"{name} would be written into the linked {link}; list {link} under inputs.")

    def __contains__(self, name: str) -> bool:
        """Tell whether a relative path leads to one of these files, or into one of these folders."""
        return any(Path(name).is_relative_to(own) for own in self._sources)

    def source(self, name: str) -> Path | None:
        """Return the original of a file that is listed by itself."""
        return self._sources.get(os.path.normpath(name))

    def originals(self) -> list[Path]:
        """List the templates and inputs, of which the program gets only copies."""
        return [*(self._sources[name] for name in self.templates), *self.copies.values()]

    def link_over(self, name: str) -> str | None:
        """Return the link through which a relative path leaves the folder, if any."""
        return next((link for link in self.links if Path(name).is_relative_to(link)), None)

    def place(self, folder: Path, values: Mapping[str, Any]) -> None:
        """Put the files into a folder. A template replaces its original in a copied folder."""
        for name in (*self.copies, *self.links, *self.templates):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.copies.items():
            _copy(source, folder / name)
        for name, source in self.links.items():
            (folder / name).symlink_to(source)
        for name, text in self.templates.items():
            encoding = self._encodings.get(name, "utf-8")
            (folder / name).write_bytes(fill(text, values).encode(encoding, "surrogateescape"))
            (folder / name).chmod(self._modes[name] | stat.S_IWUSR)

    def _find(self, base: Path, kind: str, given: Iterable[str]) -> dict[str, Path]:
        found = {}
        for entry in given:
            source = Path(os.path.abspath(base / os.path.expanduser(entry)))
            if not os.access(source, os.R_OK):
                raise InputError(
                    f"cannot {'read' if os.path.exists(source) else 'find'} the {kind} {source}."
                )
            if base.is_relative_to(source):
                raise InputError(f"the {kind} {entry!r} is the problem's whole folder; list what it needs.")
            inside = not os.path.isabs(entry) and source.is_relative_to(base)
            name = str(source.relative_to(base)) if inside else source.name
            if name in self._sources:
                raise InputError(f"{name} is listed twice among the templates, inputs and links.")
            found[name] = self._sources[name] = source
        return found


def _read(path: Path) -> tuple[str, str]:
    """Return a template's text, and the encoding in which its bytes come out as they went in."""
    if not path.is_file():
        raise InputError(f"the template {path} is not a file; a folder goes under inputs.")
    if path.stat().st_size > TEMPLATE_MEGABYTES * 2**20:
        raise InputError(f"the template {path} is larger than the limit of {TEMPLATE_MEGABYTES} MB.")
    data = path.read_bytes()
    if (encoding := encoding_of(data)) in ("utf-16", "utf-32"):  # naming the byte order keeps the mark
        encoding += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
    with contextlib.suppress(UnicodeDecodeError):
        if encoding != "utf-8" and "{{" in (text := data.decode(encoding)):
            return text, encoding
    return data.decode(errors="surrogateescape"), "utf-8"


def _copy(source: Path, target: Path) -> None:
    """Copy a file or a tree as writable, so that the program can use it and the clean-up remove it."""
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for entry in source.iterdir():
            _copy(entry, target / entry.name)
    else:
        shutil.copyfile(source, target)
        target.chmod(source.stat().st_mode | stat.S_IWUSR)
