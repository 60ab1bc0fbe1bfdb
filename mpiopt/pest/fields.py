"""The text that each parameter gets in the templates, and the values that such text can hold."""

import math
import re
from collections.abc import Iterable, Mapping

from mpiopt.box.rounding import Precision, Rounding, decade
from mpiopt.objectives.command.digits import CONSTANT_ERROR
from mpiopt.objectives.command.formats import text_of
from mpiopt.objectives.command.placeholders import NoValue
from mpiopt.pest.case import Case
from mpiopt.pest.parameters import Parameter
from mpiopt.pest.templates import Field, Template

FULL_WIDTH = 24
"""So many characters hold every digit of any number. A wider field is padded with blanks."""


class _NoExponent(Precision):
    """A field that is filled with a decimal number, as `tpl_force_decimal` asks."""

    def last_place(self, negative: bool, first: int) -> int:
        return max(first + 1, 0) - (self.count - negative - 1)


class Fields:
    """Writes parameters. Each has one text in all its fields, with the most digits that fit the narrowest."""

    def __init__(self, case: Case, templates: Iterable[Template]) -> None:
        self._parameters, self._decimal_only = case.parameters, case.decimal_only
        self._narrowest: dict[str, Field] = {}
        for field in (field for template in templates for field in template.fields):
            if field.name not in case.parameters:
                raise field.line.error(f"{field.name} is no parameter of {case.path.name}.")
            if field.width < self._narrowest.setdefault(field.name, field).width:
                self._narrowest[field.name] = field
        self._tied: dict[str, list[Parameter]] = {}
        for parameter in case.parameters.values():
            self._tied.setdefault(parameter.parent, []).append(parameter)
        for name, parameter in case.parameters.items():
            if (
                case.checks_names
                and parameter.adjustable
                and not (name in self._narrowest or name in self._tied)
            ):
                raise parameter.line.error(f"{name} is in no template, so the model would never see it.")
        self.remarks: list[str] = []
        self._starts = {name: self._start_text(case.parameters[name]) for name in self._narrowest}

    def texts(self, variables: Mapping[str, float]) -> dict[str, str]:
        """Return the text of each parameter that has a field, given the values of the adjustable ones."""
        changing = (name for name in self._starts if self._parameters[name].transform != "fixed")
        return self._starts | {name: self._text(name, self._value(name, variables)) for name in changing}

    def values(self, variables: Mapping[str, float]) -> dict[str, float]:
        """Return the value of every parameter, before its scale and offset."""
        return {name: self._value(name, variables) for name in self._parameters}

    def rounding(self, name: str) -> Rounding:
        """Return the values of an adjustable parameter that reach the model exactly."""
        tied = [
            (self._precision(child.name), child.ratio * child.scale, child.offset)
            for child in self._tied.get(name, ())
            if child.ratio
        ]
        return _ScaledRounding(self._precision(name), self._parameters[name], tied)

    def _value(self, name: str, variables: Mapping[str, float]) -> float:
        parameter = self._parameters[name]
        if not parameter.parent:
            return variables[name] if parameter.adjustable else parameter.start
        return parameter.start * (variables[parameter.parent] / self._parameters[parameter.parent].start)

    def _precision(self, name: str) -> Precision:
        field = self._narrowest.get(name)
        if field and self._decimal_only:
            return _NoExponent("field", field.width)
        return Precision("field", min(field.width, FULL_WIDTH) if field else FULL_WIDTH)

    def _text(self, name: str, value: float) -> str:
        parameter, precision = self._parameters[name], self._precision(name)
        number = value * parameter.scale + parameter.offset
        try:
            if not math.isfinite(number):
                raise ValueError
            if not self._decimal_only:
                return text_of(number, f"w{precision.count}")
            rounded = precision.round(number)
            decimals = -precision.last_place(rounded < 0, decade(rounded))
            return re.sub(r"^(-?)0\.(?=\d)", r"\1.", f"{rounded:#.{decimals}f}")
        except ValueError:
            line = self._narrowest[name].line
            where = f"{precision.count} characters that it has in {line.path.name}, line {line.number}"
            raise NoValue(f"{name} = {number:.6g} does not fit the {where}") from None

    def _start_text(self, parameter: Parameter) -> str:
        name, field = parameter.name, self._narrowest[parameter.name]
        number = parameter.start * parameter.scale + parameter.offset
        try:
            text = self._text(name, parameter.start)
        except NoValue:
            text = ""
        if not text or (number and not float(text)):
            raise field.line.error(
                f"{name} = {number:.6g} does not fit its {field.width} characters; widen them."
            )
        if abs(float(text) - number) > CONSTANT_ERROR * abs(number):
            where = f"{field.line.path.name}, line {field.line.number}"
            self.remarks.append(f"{name} = {number:.6g} is written as {text}; widen its field in {where}.")
        return text


class _ScaledRounding(Rounding):
    """The values of a parameter that a field holds exactly once they are scaled and offset.

    `tied` has the precision, scale and offset with which it also reaches the fields of its tied parameters.
    """

    def __init__(
        self, precision: Precision, parameter: Parameter, tied: list[tuple[Precision, float, float]]
    ) -> None:
        self._scale, self._offset, self._tied = parameter.scale, parameter.offset, tied
        self._bounds = ends = parameter.low, parameter.high
        if (self._scale, self._offset) != (1, 0):  # 0.1 * 3 must not fall just outside a bound of 0.3
            ends = min(written := [float(f"{self._written(end):.15g}") for end in ends]), max(written)
        super().__init__([precision], *ends)

    def round(self, x: float) -> float:
        number = self._written(x)
        rounded = super().round(number)
        if (self._scale, self._offset) == (1, 0):
            return rounded
        # Undoing the scale is not exact, so a value that is as good as written must stay what it is.
        return (
            x
            if abs(rounded - number) <= 4 * math.ulp(abs(number) + abs(self._offset))
            else self._own(rounded)
        )

    def resolution(self, x: float) -> float:
        """Return the least change that the parameter's own fields and those of its tied ones all show."""
        steps = [super().resolution(self._written(x)) / abs(self._scale)]
        for precision, scale, offset in self._tied:
            if (number := x * scale + offset) and math.isfinite(number):
                steps.append(10.0 ** precision.last_place(number < 0, decade(number)) / abs(scale))
        return max(steps)

    def value(self, position: int) -> float:
        return self._own(super().value(position))

    def _written(self, x: float) -> float:
        return x * self._scale + self._offset

    def _own(self, number: float) -> float:
        return min(max((number - self._offset) / self._scale, self._bounds[0]), self._bounds[1]) + 0.0
