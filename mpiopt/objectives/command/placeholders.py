"""`{{name}}`, `{{name:format}}` and `{{formula:format}}` in a command, a template or the environment."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from mpiopt.job.constraints.formula import NAME, Formula
from mpiopt.objectives.command.formats import fitted, text_of
from mpiopt.objectives.current_trial import current_trial
from mpiopt.system.errors import InputError, unknown

PLACEHOLDER = re.compile(r"\{\{([^{}\n]+)\}\}")
SHORT = 200
"""Longer text between braces is the simulator's own, unless it is plainly a formula over our names."""

# A name or a formula. Doubled braces around anything else, such as {{1, 2}}, {{1e3}} or {{"key": 1}}, belong
# to the simulator's own language.
_MEANT = re.compile(r"""(?!.*[,;"'\\]).*(?<![\w.])[^\W\d]""")
_NO_FORMULA = re.compile(r"[^\w\s.+*/%^()\[\]-]|\w\s+\w")
_ARITHMETIC = re.compile(r"[-+*/%^(]")


class NoValue(InputError):
    """A formula has no value at some point, as the root of a negative number has none."""


@dataclass(frozen=True)
class Placeholder:
    """One placeholder as it is written, its name or the text of its formula, and its format."""

    written: str
    subject: str
    layout: str
    formula: Formula | None = None

    def __str__(self) -> str:
        return _shortened(self.written)

    @property
    def names(self) -> set[str]:
        """The names of the values that it uses."""
        return self.formula.names if self.formula else {self.subject}

    def value(self, values: Mapping[str, Any]) -> Any:
        """Return what it stands for."""
        if not self.formula:
            return values[self.subject]
        try:
            result = self.formula.value(values)
        except InputError as error:
            raise InputError(f"{self}: {error}") from None
        except (ArithmeticError, ValueError) as error:
            raise NoValue(f"{self} has no value: {error}") from None
        return result if self.layout else fitted(result)

    def text(self, value: Any) -> str:
        """Write a value in its format."""
        try:
            return text_of(value, self.layout)
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"the format of {self} does not fit {value!r}: {error}.") from None


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Replace each placeholder. A number gets the shortest text that reads back as the same double.

    >>> fill("a={{a}} b={{ b / 1000:.2e }} {{1, 2}}", {"a": 0.1 + 0.2, "b": 1500})
    'a=0.30000000000000004 b=1.50e+00 {{1, 2}}'
    """

    @cache
    def replacement(written: str) -> str:
        placeholder = _parse(written, values)
        return placeholder.text(placeholder.value(values)) if placeholder else written

    return PLACEHOLDER.sub(lambda match: replacement(match[0]), text)


def placeholders_in(text: str, names: Collection[str]) -> list[Placeholder]:
    """Return the distinct placeholders of a text, or refuse one that these names cannot fill."""
    distinct = dict.fromkeys(match[0] for match in PLACEHOLDER.finditer(text))
    return [placeholder for written in distinct if (placeholder := _parse(written, names))]


def trial_values() -> dict[str, int]:
    """Return what the `{{mpiopt.*}}` placeholders stand for in the evaluation that is being made."""
    trial = current_trial()
    return {f"mpiopt.{name}": getattr(trial, name) for name in ("number", "worker", "slot", "seed")}


def _parse(written: str, names: Collection[str]) -> Placeholder | None:
    inside = written[2:-2].strip()
    subject, _, layout = (inside, "", "") if inside in names else inside.partition(":")
    if (subject := subject.strip()) in names:
        return Placeholder(written, subject, layout) if len(written) <= SHORT + 4 else None
    if len(written) > SHORT + 4 and (
        _NO_FORMULA.search(subject) or not any(match[0] in names for match in NAME.finditer(subject))
    ):
        return None
    if not _MEANT.match(subject):
        return None
    if not _ARITHMETIC.search(subject) and subject != "pi":
        raise unknown("placeholder", _shortened(subject), names)
    try:
        return Placeholder(written, subject, layout, Formula(subject, names))
    except InputError as error:
        raise InputError(f"{_shortened(written)}: {error}") from None


def _shortened(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:50]} ... {text[-20:]}"
