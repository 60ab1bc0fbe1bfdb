"""What a function's code is, apart from its layout, and what it does with the names in it."""

import ast
import dis
import functools
import hashlib
import os
from dataclasses import dataclass, field
from types import CodeType

_LAYOUT = {"NOP", "EXTENDED_ARG"}
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD"}
_VALUE_ENDS = ("STORE_FAST", "STORE_DEREF", "RETURN_VALUE", "YIELD_VALUE", "LIST_APPEND", "MAP_ADD")
_ENDS = (*_VALUE_ENDS, "STORE_", "POP_TOP", "POP_JUMP", "RAISE_")
_CLOCKS = {"time", "perf_counter", "monotonic", "process_time", "now", "Wtime"}
_FILLERS = {"append", "extend", "insert", "update", "setdefault", "pop"}


@dataclass
class Uses:
    """Names of variables, attributes and keys, by what code does with them. This is judged line by line."""

    mentioned: set[str] = field(default_factory=set)
    operands: set[str] = field(default_factory=set)
    """Go into a value that is kept or returned, and is neither text nor a reading of the clock."""
    rebound: set[str] = field(default_factory=set)
    """Are the code's own counters and caches."""
    assigned: set[str] = field(default_factory=set)
    """Are attributes that the code sets."""
    filled: set[str] = field(default_factory=set)
    """Appear where a list or a dict is changed."""
    touched: set[str] = field(default_factory=set)
    """Appear in any statement that has a side effect."""

    def include(self, other: "Uses") -> None:
        """Add the uses of other code."""
        for role, names in vars(other).items():
            getattr(self, role).update(names)


@functools.lru_cache(maxsize=1024)
def read_code(code: CodeType) -> tuple[str, tuple[str, ...], Uses]:
    """Return a digest free of comments, docstrings and line numbers; the globals read; and the uses."""
    parts, uses = [], Uses()
    read: list[str] = []
    statement: set[str] = set()
    previous, formats = "", False
    for step in dis.get_instructions(code):
        operation = step.opname
        if operation in _LAYOUT:
            continue
        argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(argument, CodeType):
            inner = read_code(argument)
            parts.append(inner[0])
            read += inner[1]
            uses.include(inner[2])
            continue
        parts.append(f"{operation} {'' if step.opcode in dis.hasjrel else _constant(argument)}")
        if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
            read.append(argument)
        if operation in _LOADS or (operation == "LOAD_CONST" and isinstance(argument, str)):
            statement.add(argument)
            uses.mentioned.add(argument)
        formats |= operation.startswith("FORMAT_")
        if operation.startswith(_ENDS):
            # A constructor has done its work before the run begins.
            if code.co_name not in ("__init__", "__post_init__"):
                _judge(uses, statement, step, code, augmented=previous == "SWAP", formats=formats)
            statement, formats = set(), False
        previous = operation
    return digest(";".join(parts)), tuple(dict.fromkeys(read)), uses


def _judge(
    uses: Uses, names: set[str], end: dis.Instruction, code: CodeType, augmented: bool, formats: bool
) -> None:
    operation = end.opname
    outer = operation == "STORE_GLOBAL" or (operation == "STORE_DEREF" and end.argval in code.co_freevars)
    if outer or (operation == "STORE_ATTR" and augmented):
        uses.rebound.add(end.argval)
    elif operation == "STORE_ATTR":
        uses.assigned.add(end.argval)
    elif operation == "POP_TOP":
        uses.touched |= names
    if operation in ("STORE_SUBSCR", "STORE_SLICE") or names & _FILLERS:
        uses.filled |= names
        uses.touched |= names
    if operation.startswith((*_VALUE_ENDS, "STORE_SUBSCR")) and not (formats or names & _CLOCKS):
        uses.operands |= names


def _constant(value: object) -> str:
    if isinstance(value, tuple):
        return f"({','.join(map(_constant, value))})"
    return str(sorted(map(_constant, value))) if isinstance(value, frozenset) else repr(value)


def assignments(filename: str) -> dict[str, str]:
    """Return digests of the source of a module's top-level assignments, by the name assigned."""
    try:
        return _assignments(filename, os.stat(filename).st_mtime_ns)
    except (OSError, SyntaxError, ValueError):
        return {}


@functools.lru_cache(maxsize=64)
def _assignments(filename: str, modified: int) -> dict[str, str]:
    with open(filename, "rb") as file:
        statements = ast.parse(file.read()).body
    found: dict[str, str] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    found[node.id] = found.get(node.id, "") + digest(ast.unparse(statement.value))
    return found


def digest(content: str | bytes) -> str:
    """Return a short hash."""
    data = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    return hashlib.sha256(data).hexdigest()[:16]
