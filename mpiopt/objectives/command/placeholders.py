"""`{{name}}` and `{{name:format}}` in a command or a template."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpiopt.system.errors import InputError, unknown

PLACEHOLDER = re.compile(r"\{\{([^{}\n]{1,200})\}\}")

# A name or a formula. Doubled braces around anything else, such as {{1, 2}}, {{1e3}} or {{"key": 1}}, belong
# to the simulator's own language.
_MEANT = re.compile(r"""(?!.*[,;"'\\]).*(?<![\w.])[^\W\d]""")


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace each placeholder. A number gets the shortest text that reads back as the same double.

    >>> fill("a={{a}} b={{ b:.2e }} {{1, 2}}", {"a": 0.1 + 0.2, "b": 1500})
    'a=0.30000000000000004 b=1.50e+03 {{1, 2}}'
    """

    def replace(match: re.Match[str]) -> str:
        name, layout = _parts(match, values)
        if name not in values:
            if _MEANT.match(name):
                raise unknown("placeholder", name, values)
            return match[0]
        try:
            return _text(values[name], layout)
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"the format of {match[0]} does not fit {values[name]!r}: {error}.") from None

    return PLACEHOLDER.sub(replace, text)


def names_in(text: str, values: Mapping[str, Any]) -> set[str]:
    """Return the names of the values that a text uses."""
    return {_parts(match, values)[0] for match in PLACEHOLDER.finditer(text)} & values.keys()


def _parts(match: re.Match[str], values: Mapping[str, Any]) -> tuple[str, str]:
    inside = match[1].strip()
    name, _, layout = (inside, "", "") if inside in values else inside.partition(":")
    return name.strip(), layout


def _text(value: Any, layout: str) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " ".join(_text(item, layout) for item in value)
    if isinstance(value, bool) and not layout:
        return str(value).lower()
    return format(value, layout)
