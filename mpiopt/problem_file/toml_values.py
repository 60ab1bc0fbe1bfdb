"""Single values of a problem file, respelled as TOML wants them where the meaning is beyond doubt."""

import json
import re

from mpiopt.system.errors import InputError

_OF_A_COMMAND = ("templates", "inputs", "links", "stdin", "output", "folder")
_PATHS = ("python", "constraints", "jac", "known", "journal", "file", "pest", *_OF_A_COMMAND)
_WORDS = (*_PATHS, "method", "name", "max_time", "timeout")
_ESCAPE = re.compile(r'\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|[btnfr"\\])?')
_IN_PATH = re.compile(r'(?:\\\\)+|\\(?:u([0-9a-fA-F]{4})|U([0-9a-fA-F]{8})|("))?')
_NUMBER = re.compile(r"([-+]?)(?=[.,]?\d)0*+(\d*+)(?:([.,])(\d*+))?(?:[eEdD]([-+]?\d+))?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_TOML = re.compile(r"[-+]?(inf|nan)|0[xob]\w+|[-+]?\d[\d_.eE+-]*|\d\d[\d:.TZtz +-]+")


def quoted(text: str) -> str:
    """Return text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def respell_string(token: str, key: str) -> str:
    """Mend the quotes and backslashes of a one-line string. `key` is ours, or empty for the user's own."""
    text, escapes = token[1:-1], token[0] not in "'\u2018\u2019\u201a"
    if key == "command":
        text = text.replace("\u00a0", " ")
    if key in _PATHS:
        # "data\new.csv" is valid TOML, but nobody means a line break by it.
        if escapes:
            return quoted(_IN_PATH.sub(_unescaped, text).strip())
        return quoted(re.sub(r"\\+(?!u[0-9a-fA-F]{4})", "/", text).strip())
    if escapes:
        found = _ESCAPE.findall(text)
        if all(found) and not (key in ("command", "pattern", "record") and {"b", "f"} & {*found}):
            return f'"{text}"'
        if {"\\", '"'} & {*found}:
            raise InputError("some backslashes here are escapes and some are not; use 'single quotes'.")
    return quoted(text)


def _unescaped(match: re.Match[str]) -> str:
    """Return the character of an escape in a path, or a slash for backslashes that separate folders."""
    if not (digits := match[1] or match[2]):
        return match[3] or "/"
    if not 0 < (code := int(digits, 16)) <= 0x10FFFF or 0xD800 <= code <= 0xDFFF:
        raise InputError(f"{match[0]} is no character that a path can hold; separate folders with /.")
    return chr(code)


def respell_word(word: str, key: str) -> str:
    """Mend a value that has no quotes."""
    plain = word.replace("\u2212", "-").replace("\u2013", "-")
    if plain.lower().lstrip("+-") in ("true", "false", "inf", "nan"):
        return plain.lower()
    if key == "max_evals" and re.fullmatch(r"\d{1,3}([.,]\d{3})+", plain):
        raise InputError(f"{word} has a thousands separator; write {re.sub('[.,]', '', plain)}.")
    if _THOUSANDS.fullmatch(plain):
        raise InputError(f"{word} is ambiguous; write {plain.replace(',', '')}, or use a decimal point.")
    if match := _NUMBER.fullmatch(plain):
        sign, whole, mark, fraction, power = match.groups()
        return f"{sign}{whole or 0}" + (f".{fraction or 0}" if mark else "") + (f"e{power}" if power else "")
    if key in _WORDS:
        return respell_string(f"'{word}'", key)
    if _TOML.fullmatch(plain):
        return plain
    if word.startswith("("):
        raise InputError("a list goes in square brackets, as in [0, 1].")
    if word.endswith(";"):
        raise InputError("separate the entries of a list by commas, and write decimals with a point.")
    if plain.lower() in ("yes", "no", "on", "off"):
        raise InputError(f'write true or false for {word}, or "{word}" if it is text.')
    raise InputError(f'{word[:40]} is no plain number, such as 1.5e-3; text goes in quotes: "{word[:40]}".')
