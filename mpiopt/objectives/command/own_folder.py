"""Scripts that work in the folder that they lie in, as OpenFOAM's `Allrun` does.

Run where it is, such a script would leave the evaluation's folder and read the unfilled templates.
"""

import os
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from mpiopt.objectives.command.command_line import is_code
from mpiopt.objectives.command.inputs import Inputs
from mpiopt.system.errors import InputError

HEAD, LINE = 2**16, 500
"""The bytes of a script, and the characters of a line, that are looked through."""
MOST_CHANGES = 30

_OWN_PATH = (
    r"\$\{?0|BASH_SOURCE|__file__|__FILE__|argv\[0\]|sys\.path\[0\]|__DIR__|__dir__|__dirname|FindBin"
    r"|\$(?:Real)?Bin\b|mfilename|--file=|this\.dir|info script"
)
_COMMENT = re.compile(r"(?m)(?:^|[ \t])#.*")
_ASSIGNMENT = re.compile(r"\b(\w+)[ \t]*(?:=|<-)([^\n;]*)")
_CHANGE = re.compile(
    r"(?m)(?:(?P<subshell>[(`][ \t]*)?(?:(?<![\w./-])(?:cd|pushd)|\bchdir|\bsetwd)\b"
    r"|(?P<option>\bcwd[ \t]*=|[ \t](?:-case|--chdir|-wdir)[ =]|\benv -C ))(?P<target>[^\n;&|]*)"
)
# As in HERE=$(cd "$(dirname "$0")" && pwd), where the script does nothing there but ask for the path.
_ONLY_LOOKS = re.compile(
    r"""(?:&?>?&\d|&>[ ]?\S+|[\s;&|]|exit[ \d]*)*+(?:pwd\b|\w+=["`$({]*(?i:pwd)["`)}]*[\s;]*\Z)"""
)
_UPWARDS = re.compile(r"(?<!\.)\.\.(?!\.)|\.parent\.parent|\.parents\[[1-9]|dirname\W+(?:os\.path\.)?dirname")
_START_FOLDER = re.compile(r"\$\{?PWD|[(`]pwd\b|getcwd|getwd|\.cwd\(|realpath|readlink|abspath|\.resolve\(")
_ARGUMENTS = r"\$\{?[1-9@*]|argv\[[1-9]"
_READING = r"(?m)^(?:\. |source |(?=\S)(?>.*?(?:open\(|load\w*\(|read\w*\(|\bcat |\bawk |<))).*"
_WORD = re.compile(r"[\w.+-]+(?:/[\w.+-]+)*")


def own_ground(script: Path, base: Path, inputs: Inputs) -> Path | None:
    """Return the folder that a script finds from its own path and works in, or None if there is none.

    One that goes upwards from its folder is taken to work anywhere in the problem's.
    """
    text, own, upwards = _text(script), _OWN_PATH, False
    for name, value in _ASSIGNMENT.findall(text):
        if len(own) < 1000 and name != "cwd" and re.search(own, value):
            own, upwards = rf"{own}|\b{name}\b", upwards or bool(_UPWARDS.search(value))
    places = [trip["target"] for trip in _trips(text, own, inputs) if re.search(own, trip["target"])]
    for name in inputs.templates:
        paths = {name, os.path.relpath(inputs.source(name) or name, script.parent)}
        places += [match[0] for path in paths for match in re.finditer(_joined(own, path), text)]
    if not places:
        return None
    upwards = upwards or any(map(_UPWARDS.search, places))
    return base if upwards and script.is_relative_to(base) else script.parent


def refuse_fixed_folder(script: Path, base: Path, inputs: Inputs, stdin: str | None) -> None:
    """Refuse a script that changes to the templates' original folder by its full name."""
    text = _text(script)
    values = {name: value.strip("\"' \r") for name, value in _ASSIGNMENT.findall(text)}
    for change in _trips(text, _OWN_PATH, inputs):
        first = re.search(r""""[^"]*"|'[^']*'|[^\s()"']+""", change["target"])
        word = re.sub(r"""["'{}]""", "", first[0]) if first else ""
        word = re.sub(r"^\$?(\w+)", lambda match: values.get(match[1], match[0]), word)
        folder = Path(os.path.realpath(target := os.path.expanduser(re.sub(r"^\$HOME\b", "~", word))))
        for name in inputs.templates.keys() - {stdin} if os.path.isabs(target) else ():
            if folder.is_relative_to(base.resolve()) and (base.resolve() / name).is_relative_to(folder):
                raise InputError(
                    f"{script} changes to {target}, where it would read the unfilled {name}. It is started "
                    "in the evaluation's folder: let it stay there, and list what it needs under inputs."
                )


def bring_in(script: Path, ground: Path, base: Path, inputs: Inputs, listed: Collection[str]) -> str | None:
    """Have a script copied, with the programs that it calls, and return its path in the evaluation's folder.

    If none of the `listed` files come from its `ground`, it goes there for its own, and stays.
    """
    for name, source in inputs.copies.items():
        if source != script and script.is_relative_to(source):
            return os.path.join(".", Path(name) / script.relative_to(source))
    near = {name: path for name in listed if (path := inputs.source(name)) and path.is_relative_to(ground)}
    if not near:
        return None
    name = str(script.relative_to(base)) if script.is_relative_to(base) else script.name
    home = Path(name).parent if ground == script.parent else Path()
    if name not in inputs.templates:
        beside = all(home / source.relative_to(ground) == Path(own) for own, source in near.items())
        if not beside or inputs.link_over(name) not in (None, name):
            raise InputError(
                f"{script} changes to its own folder, where it would read the original {next(iter(near))}. "
                "Move its case below the problem's folder, and list the case under inputs."
            )
        inputs.links.pop(name, None)
        inputs.copies[name] = script
    _bring_neighbours(script, {script.parent: Path(name).parent, ground: home}, inputs)
    return os.path.join(".", name)


def _bring_neighbours(script: Path, places: dict[Path, Path], inputs: Inputs) -> None:
    """Add the programs and modules that a script names, given where each original folder is copied to.

    Scripts are copied, for they too may go to their own folder. Compiled programs are only linked.
    """
    parts = [word.split("/") for word in dict.fromkeys(_WORD.findall(_text(script)))]
    words = {"/".join(it[start:]) for it in parts for start in (0, 1) if it[start:]}  # as in $HERE/solver
    if script.suffix == ".py":
        words |= {f"{word.replace('.', '/').strip('/')}.py" for word in words}
    for folder, copy in places.items():
        for word in sorted(words):
            path, name = folder / word, os.path.normpath(copy / word)
            known = name in inputs or name in inputs.copies or name in inputs.links
            if not known and not name.startswith("..") and os.path.isfile(path) and is_code(path):
                (inputs.copies if _text(path) else inputs.links)[name] = Path(os.path.normpath(path))
                _bring_neighbours(path, places, inputs)


def _trips(text: str, own: str, inputs: Inputs) -> Iterator[re.Match[str]]:
    """Yield the changes of folder after which a script has lost sight of the evaluation's files."""
    ours = f"(?:{_ARGUMENTS}|{_names([*inputs.templates, *inputs.copies])})"
    for change in islice(_CHANGE.finditer(text), MOST_CHANGES):
        before, rest = text[: change.start()], text[change.end() :]
        noted = _ASSIGNMENT.findall(before)
        starts = [name for name, value in noted if _START_FOLDER.search(value) and not re.search(own, value)]
        start = rf"\b(?:{'|'.join(['OLDPWD', *starts])})\b"
        back = re.search(_way_back(change, start), rest)
        away, after = (rest[: back.start()], rest[back.end() :]) if back else (rest, "")
        # One that comes back to start a program by its own path went away only to prepare, or to build it.
        resumes = rf"""{ours}|(?m:^[ \t]*(?:exec )?["$({{]*(?:dirname "?)?(?:{own})(?:["}})]|%/\*)*/)"""
        in_sight = re.search(start, away) or re.search(resumes, after) or re.search(_READING + ours, before)
        if not (in_sight or _ONLY_LOOKS.match(away)):
            yield change


def _way_back(change: re.Match[str], start: str) -> str:
    """Return a pattern for where a change of folder ends. `start` is one for the names of the old folder."""
    if change["option"]:
        return r"\n"
    if change["subshell"]:
        return r"(?m)\)[ \t]*$|`"
    following = _CHANGE.search(change.string, change.end())
    undone = r"|\bcd -(?![\w-])" if following and following["target"].split()[:1] == ["-"] else ""
    return rf"""\bpopd\b{undone}|\b(?:cd|chdir|setwd)[ "$({{]+{start}(?![}}"]*/)"""


def _joined(own: str, path: str) -> str:
    """Return a pattern for a path that starts from the script's own, as "$HERE/deck" or HERE / "deck" do."""
    ending = r"""(?:["')}\]]|\[0\]|\.parent|\.resolve\(\)|\.absolute\(\)|%/\*)*"""
    with_operator = rf"""(?:{own}){ending}(?:/|[ ]?[/+][ ]?["']/?|\.(?:with_name|joinpath)\(["'])"""
    with_call = rf"""(?:join|path)\((?:[\w.]+\()*(?:{own}){ending},[ ]?["']"""
    parts = r"""["', /]+""".join(map(re.escape, Path(path).parts))
    return rf"(?:{with_operator}|{with_call}){parts}(?![\w.-])"


def _names(files: Collection[str]) -> str:
    """Return a pattern for the last part of any of these paths."""
    names = "|".join(re.escape(os.path.basename(file)) for file in files) or "(?!)"
    return rf"(?<![\w.-])(?:{names})(?![\w.-])"


def _text(path: Path) -> str:
    """Return the start of a script without its comments, or "" for a compiled program."""
    try:
        with open(path, "rb") as file:
            data = file.read(HEAD)
    except OSError:
        return ""
    lines = [] if b"\0" in data else data.decode(errors="replace").splitlines()
    return _COMMENT.sub("", "\n".join(line[:LINE] for line in lines))
