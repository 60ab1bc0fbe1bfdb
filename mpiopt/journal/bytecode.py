"""What a function's code is, apart from its layout, and what it does with the names in it."""

import ast
import dis
import functools
import hashlib
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType
from typing import NamedTuple

_LAYOUT = {"NOP", "EXTENDED_ARG"}
_MEMBERS = {"LOAD_ATTR", "LOAD_METHOD"}
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", *_MEMBERS}
_ITEM_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_KEPT = ("STORE_FAST", "STORE_DEREF", *_ITEM_STORES)
_VALUE_ENDS = (*_KEPT, "RETURN_VALUE", "YIELD_VALUE", "LIST_APPEND", "MAP_ADD")
_ENDS = (*_VALUE_ENDS, "STORE_", "POP_TOP", "POP_JUMP", "RAISE_")
_SPREADS = {"FOR_ITER", "UNPACK_SEQUENCE"}
_CLOCKS = {"time", "perf_counter", "monotonic", "process_time", "now", "Wtime"}
_PRINTERS = {"str", "format", "print", "write", "debug", "info", "warning"}
_FILLERS = {"append", "extend", "insert", "update", "setdefault", "pop"}
_VIEWS = {"values", "items", "copy"}


@dataclass
class Uses:
    """Names of variables, attributes and keys, by what code does with them."""

    mentioned: set[str] = field(default_factory=set)
    whole: set[str] = field(default_factory=set)
    """Are used other than to pick one member by its name."""
    operands: set[str] = field(default_factory=set)
    """Go into a value that is kept or returned, and is neither text nor a reading of the clock."""
    rebound: set[str] = field(default_factory=set)
    """Are the code's own counters and caches."""
    assigned: set[str] = field(default_factory=set)
    """Are attributes or keys that the code sets."""
    filled: set[str] = field(default_factory=set)
    """Are lists, dicts or arrays that the code changes."""
    touched: set[str] = field(default_factory=set)
    """Are filled, or appear in a call that is made for its side effect."""

    def include(self, other: "Uses") -> None:
        """Add the uses of other code."""
        for role, names in vars(other).items():
            getattr(self, role).update(names)


class _Flow(NamedTuple):
    """A statement's operands and local variables, and the one local variable that they go into, if any."""

    operands: set[str]
    variables: set[str]
    target: str


@functools.lru_cache(maxsize=1024)
def read_code(code: CodeType) -> tuple[str, tuple[str, ...], Uses]:
    """Return a digest free of comments, docstrings and line numbers; the globals read; and the uses."""
    parts, uses = [], Uses()
    read: list[str] = []
    statements: list[list[dis.Instruction]] = [[]]
    for step in _steps(code):
        argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(argument, CodeType):
            inner = read_code(argument)
            parts.append(inner[0])
            read += inner[1]
            uses.include(inner[2])
            continue
        if step.opname == "STORE_NAME" and argument == "__firstlineno__":  # a class's line, from 3.13
            parts.pop()
        parts.append(f"{step.opname} {'' if step.opcode in dis.hasjrel else _constant(argument)}")
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            read.append(argument)
        statements[-1].append(step)
        if step.opname.startswith(_ENDS):
            statements.append([])
    own = Uses()
    times: set[str] = set()
    flows = [_judge(steps, code, own, times) for steps in statements if steps]
    own.operands = _reaching_values(flows, set(code.co_varnames[: code.co_argcount]))
    # A constructor has done its work before the run begins.
    uses.include(Uses(own.mentioned) if code.co_name in ("__init__", "__post_init__") else own)
    return digest(";".join(parts)), tuple(dict.fromkeys(read)), uses


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        if step.opcode in dis.haslocal and isinstance(step.argval, tuple):
            # From 3.13, two instructions on local variables are joined if they are on one line.
            operations = re.findall("(?:LOAD|STORE)_FAST", step.opname)
            for operation, name in zip(operations, step.argval, strict=True):
                yield step._replace(opname=operation, argval=name)
        elif step.opname not in _LAYOUT:
            yield step


def _judge(steps: list[dis.Instruction], code: CodeType, uses: Uses, times: set[str]) -> _Flow:
    """Note what one statement does with its names. `times` are the local variables set from a clock."""
    before, end = steps[max(len(steps) - 2, 0)], steps[-1]
    names = {step.argval for step in steps if step.opname in _LOADS or _is_text(step)}
    uses.mentioned |= names
    for step, after in itertools.pairwise(steps):
        picks = _is_text(after) or (after.opname in _MEMBERS and after.argval not in _VIEWS)
        if step.opname in _LOADS and not picks:
            uses.whole.add(step.argval)
    outer, target = _containers(steps)
    uses.touched |= outer
    if end.opname in _ITEM_STORES and _is_text(before):
        uses.assigned.add(before.argval)
    else:
        uses.filled |= outer
    variables = {step.argval for step in steps if step.opname.startswith("LOAD_FAST")}
    timed = bool(variables & times) or _reads_clock(steps)
    reports = timed or _makes_text(steps, names)
    if end.opname == "STORE_GLOBAL" or (end.opname == "STORE_DEREF" and end.argval in code.co_freevars):
        uses.rebound.add(end.argval)
    elif end.opname == "STORE_ATTR":
        (uses.rebound if before.opname == "SWAP" else uses.assigned).add(end.argval)  # `+=` swaps
    elif end.opname == "POP_TOP" and not target:
        if reports or outer:  # a message, or an entry in a log
            return _Flow(set(), set(), "")
        uses.touched |= names
    elif end.opname == "STORE_FAST" and not any(step.opname in _SPREADS for step in steps):
        target = end.argval
        (times.add if timed else times.discard)(target)
    computes = (target or end.opname.startswith(_VALUE_ENDS)) and not reports
    return _Flow(names if computes else set(), variables, target)


def _containers(steps: list[dis.Instruction]) -> tuple[set[str], str]:
    """Return what a statement changes in place: its globals and attributes, or else its local variable."""
    # In `a.b[i] = c` and `a.b.append(c)`, what is changed starts in the same column as the change.
    places = {_place(it) for it in steps if it.opname in _ITEM_STORES or _is_filler(it)}
    changed = [step for step in steps if _place(step) in places and not _is_filler(step)]
    outer = {step.argval for step in changed if step.opname in _LOADS}
    if outer or steps[-1].opname not in ("POP_TOP", *_ITEM_STORES):
        return outer, ""
    return outer, next((step.argval for step in changed if step.opname.startswith("LOAD_FAST")), "")


def _makes_text(steps: list[dis.Instruction], names: set[str]) -> bool:
    return any(
        step.opname.startswith("FORMAT_")
        or (step.opname in _LOADS and step.argval in _PRINTERS)
        or (step.argrepr == "%" and any("%" in name for name in names))
        for step in steps
    )


def _reads_clock(steps: list[dis.Instruction]) -> bool:
    """Tell a call such as `time()` from data that is named time."""
    last = ""
    for step in steps:
        last = step.argval if step.opname in _LOADS else last
        if step.opname == "CALL" and not step.arg and last in _CLOCKS:
            return True
    return False


def _reaching_values(flows: list[_Flow], needed: set[str]) -> set[str]:
    """Return the operands, without those of local variables that end up in messages alone."""
    operands: set[str] = set()
    needed = needed | {""}
    while ready := [flow for flow in flows if flow.target in needed]:
        flows = [flow for flow in flows if flow.target not in needed]
        for flow in ready:
            operands |= flow.operands
            needed |= flow.variables
    return operands


def _place(step: dis.Instruction) -> object:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _is_filler(step: dis.Instruction) -> bool:
    return step.opname in _MEMBERS and step.argval in _FILLERS


def _is_text(step: dis.Instruction) -> bool:
    return step.opname == "LOAD_CONST" and isinstance(step.argval, str)


def _constant(value: object) -> str:
    if isinstance(value, tuple):
        return f"({','.join(map(_constant, value))})"
    return str(sorted(map(_constant, value))) if isinstance(value, frozenset) else repr(value)


class Source(NamedTuple):
    """Digests of what a module assigns to a name: as it is written, and with its numbers left out."""

    exact: str = ""
    outline: str = ""


def assignments(filename: str) -> dict[str, Source]:
    """Return a module's top-level assignments, by the name assigned."""
    try:
        return _assignments(filename, os.stat(filename).st_mtime_ns)
    except (OSError, SyntaxError, ValueError):
        return {}


@functools.lru_cache(maxsize=64)
def _assignments(filename: str, modified: int) -> dict[str, Source]:
    with open(filename, "rb") as file:
        statements = ast.parse(file.read()).body
    found: dict[str, Source] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            exact = digest(ast.unparse(statement.value))
            names = []
            for node in ast.walk(statement):
                if isinstance(node, ast.Constant) and type(node.value) in (int, float):
                    node.value = 0
                elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    names.append(node.id)
            outline = digest(ast.unparse(statement.value))
            for name in names:
                before = found.get(name, Source())
                # In `rate, budget = 2, 100` each number is another name's.
                own = outline if len(names) > 1 else exact
                found[name] = Source(before.exact + own, before.outline + outline)
    return found


def digest(content: str | bytes) -> str:
    """Return a short hash."""
    data = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:16]
