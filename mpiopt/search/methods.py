"""The table of methods, and how a search is put together from a row of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mpiopt.errors import InputError, unknown
from mpiopt.search.curve import CurveSearch
from mpiopt.search.hilbert import MAX_BITS, MAX_DENSITY, Curve, make_curve
from mpiopt.search.line import Line
from mpiopt.search.options import Options, read_options
from mpiopt.search.protocol import Domain, Search
from mpiopt.search.rules import STRONGIN, Rule
from mpiopt.search.slopes import LargestSlope


@dataclass(frozen=True)
class Method:
    """The parts of a method, its default r, and the options that it takes."""

    scheme: Callable[["Method", Options, Domain], Search]
    options: tuple[str, ...]
    r: float
    rule: Rule = STRONGIN
    takes_constraints: bool = False


def _curve_for(options: Options, domain: Domain, axes: range) -> Curve:
    """Return the path through some axes. By default its cells are fine enough for eps and for every level."""
    levels = max(domain.levels[axes.start : axes.stop], default=0)
    limit = min(MAX_DENSITY, MAX_BITS // len(axes))
    if options.density is not None and options.density > limit:
        raise InputError(
            f"option density={options.density} is too high for {len(axes)} variables: use {limit}."
        )
    needed = max(10, levels.bit_length(), math.ceil(-math.log2(options.eps or 1)))
    return make_curve(len(axes), options.density or min(needed, limit), levels)


def _on_curve(method: Method, options: Options, domain: Domain) -> Search:
    curve = _curve_for(options, domain, range(domain.dimension))
    line = Line(curve, method.rule, LargestSlope(), r=options.r, r_boost=options.r_boost, eps=options.eps)
    return CurveSearch(line)


def _auto(method: Method, options: Options, domain: Domain) -> Search:
    from mpiopt.search.auto import AutoSearch  # It loads SciPy, which the other methods do without.

    return AutoSearch(domain) if math.isnan(options.r) else AutoSearch(domain, r=options.r)


METHODS = {
    "auto": Method(_auto, ("r",), r=math.nan, takes_constraints=True),
    "gsa": Method(_on_curve, ("r", "r_boost", "eps", "density"), r=5.0, takes_constraints=True),
}


def create_search(method: str, options: Mapping[str, object] | None, domain: Domain) -> Search:
    """Return a new search by the named method, or raise InputError if it cannot take the options or problem."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    row = METHODS[method]
    defaults = Options(r=row.r, eps=1e-4 if domain.dimension == 1 else 1e-3)
    checked = read_options(method, {} if options is None else options, row.options, defaults)
    return row.scheme(row, checked, domain)
