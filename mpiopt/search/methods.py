"""The table of methods, and how a search is put together from a row of it."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from mpiopt.box.space import MAX_VARIABLES
from mpiopt.search.features import CLASHES, NOT_WITH_LIPSCHITZ, Feature
from mpiopt.search.lipschitz.adaptive import AdaptiveSearch
from mpiopt.search.lipschitz.bound import LowerBound, holder_constant
from mpiopt.search.lipschitz.classical import ClassicalSearch
from mpiopt.search.lipschitz.curvature import Curvature
from mpiopt.search.lipschitz.curve import CurveSearch
from mpiopt.search.lipschitz.hilbert import MAX_BITS, MAX_DENSITY, Curve, make_curve
from mpiopt.search.lipschitz.improvement import LocalImprovement
from mpiopt.search.lipschitz.line import Line
from mpiopt.search.lipschitz.rules import HOLDER, PIYAVSKIJ, SMOOTH, STRONGIN, Rule
from mpiopt.search.lipschitz.slopes import CurrentSlope, Estimate, KnownSlope, LargestSlope, LocalTuning
from mpiopt.search.options import Options, read_options
from mpiopt.search.protocol import Domain, Search
from mpiopt.system.errors import InputError, unknown

_PAPERS_DENSITY = 10
_MOST_DEFAULT_BLOCKS = 8
"""A trial of the adaptive scheme opens up to one subproblem for each block, so many blocks cost memory."""


@dataclass(frozen=True)
class Scheme:
    """A way to reduce many variables to one, its options, and its default eps for several variables."""

    build: Callable[["Method", Options, Domain], Search]
    options: tuple[str, ...]
    eps: float = 0.0


@dataclass(frozen=True)
class Method:
    """The parts of a method, its default r, the features that it takes, and its options beyond its scheme's.

    Attributes
    ----------
    estimate
        Makes the slope estimate that goes with `rule`.
    improves
        Whether intervals are chosen by local improvement, and not by rank alone.
    outer
        The rule for all blocks but the last, if it differs. It goes with the largest slope.
    """

    scheme: Scheme
    rule: Rule
    estimate: Callable[[Options], Estimate]
    r: float
    takes: frozenset[Feature]
    options: tuple[str, ...] = ()
    improves: bool = False
    outer: Rule | None = None
    needs_gradient: bool = False


def _curves(options: Options, domain: Domain, blocks: tuple[int, ...]) -> list[Curve]:
    """Return each block's path. By default its cells are fine enough for eps and for every integer."""
    finest = min(options.eps or 1.0, options.inner_eps or 1.0)
    curves = []
    for start, stop in pairwise(accumulate(blocks, initial=0)):
        size, levels = stop - start, max(domain.levels[start:stop], default=0)
        limit = min(MAX_DENSITY, MAX_BITS // size)
        if options.density and options.density > limit:
            raise InputError(
                f"option density={options.density} must be at most {limit} for {size} variables."
            )
        needed = max(_PAPERS_DENSITY, levels.bit_length(), math.ceil(-math.log2(finest)))
        curves.append(make_curve(size, options.density or min(needed, limit), levels))
    return curves


def _blocks(method: Method, options: Options, dimension: int) -> tuple[int, ...]:
    if options.blocks is None:
        count = min(dimension, _MOST_DEFAULT_BLOCKS) if "blocks" in method.options else dimension
        return tuple((dimension + block) // count for block in range(count))
    if sum(options.blocks) != dimension:
        raise InputError(
            f"option blocks={list(options.blocks)} must add up to {dimension}, "
            "the number of variables that are not fixed."
        )
    return options.blocks


def _on_curve(method: Method, options: Options, domain: Domain) -> Search:
    (curve,) = _curves(options, domain, (domain.dimension,))
    estimate, bound, selection = method.estimate(options), None, None
    if options.lipschitz is not None:
        constant = holder_constant(options.lipschitz, domain.widths)
        if not 0 < constant < math.inf:
            raise InputError(
                f"option lipschitz={options.lipschitz:g} is out of range for a box of this size."
            )
        estimate, bound = KnownSlope(constant), LowerBound(curve, options.lipschitz, domain)
    if method.improves:
        down_to = _default_eps(method, domain) ** domain.dimension
        selection = LocalImprovement(down_to if options.delta is None else options.delta)
    line = Line(curve, method.rule, estimate, r=options.r, r_boost=options.r_boost, eps=options.eps)
    return CurveSearch(line, selection, bound)


def _classical(method: Method, options: Options, domain: Domain) -> Search:
    curves = _curves(options, domain, _blocks(method, options, domain.dimension))
    # An inner search has to end, even where eps=0 keeps the outermost going.
    inner_eps = options.inner_eps or options.eps or method.scheme.eps

    def make_line(depth: int) -> Line:
        rule, estimate = method.rule, method.estimate(options)
        if method.outer and depth < len(curves) - 1:
            rule, estimate = method.outer, LargestSlope()
        eps = inner_eps if depth else options.eps
        return Line(curves[depth], rule, estimate, r=options.r, r_boost=options.r_boost, eps=eps)

    return ClassicalSearch(make_line, len(curves), domain.dimension, method.needs_gradient)


def _adaptive(method: Method, options: Options, domain: Domain) -> Search:
    curves = _curves(options, domain, _blocks(method, options, domain.dimension))
    line = Line(
        curves[0],
        method.rule,
        method.estimate(options),
        r=options.r,
        eps=options.eps,
        try_ends=False,
        inner_eps=options.inner_eps or options.eps,
        dimension=domain.dimension,
    )
    return AdaptiveSearch(line, curves) if len(curves) > 1 else CurveSearch(line)


def _auto(method: Method, options: Options, domain: Domain) -> Search:
    from mpiopt.search.auto.local import LocalSearch
    from mpiopt.search.auto.search import AutoSearch
    from mpiopt.search.gauss_newton.search import FitSearch

    has_slopes = domain.residuals and len(domain.unordered) < domain.dimension
    plain = LocalSearch if domain.local else AutoSearch
    r = None if math.isnan(options.r) else options.r
    return FitSearch(domain, lambda values: AutoSearch(values, r)) if has_slopes else plain(domain, r)


def _largest(options: Options) -> Estimate:
    return LargestSlope()


def _current(options: Options) -> Estimate:
    return CurrentSlope()


def _tuned(options: Options) -> Estimate:
    return LocalTuning(printed=options.tuning == "printed")


def _curvature(options: Options) -> Estimate:
    return Curvature(options.stencil)


_CURVE = Scheme(_on_curve, ("r", "eps", "density"), eps=1e-3)
_CLASSICAL = Scheme(_classical, ("r", "r_boost", "eps", "inner_eps"), eps=1e-2)
_ADAPTIVE = Scheme(_adaptive, ("r", "eps", "inner_eps"), eps=1e-3)
_BLOCKS = ("blocks", "density")

# Derivatives need continuous variables, and the user's gradient is by all of them, dependent ones included.
_WITH_GRADIENT = frozenset({Feature.LOGARITHMS})
_WITH_DIFFERENCES = _WITH_GRADIENT | {Feature.LINEAR}
_NESTED = _WITH_DIFFERENCES | {Feature.INTEGERS, Feature.CHOICES}
# A front needs a method that makes full use of points which it did not propose.
_ON_CURVE = _NESTED | {Feature.OBJECTIVES}
_INDEXED = _ON_CURVE | {Feature.CONSTRAINTS, Feature.EQUALITIES}

_FROM_GRADIENT = Method(_CLASSICAL, SMOOTH, _curvature, 4.0, _WITH_GRADIENT, needs_gradient=True)
_FROM_DIFFERENCES = Method(_CLASSICAL, SMOOTH, _curvature, 4.0, _WITH_DIFFERENCES, ("stencil",))

METHODS = {
    "auto": Method(Scheme(_auto, ("r",)), STRONGIN, _largest, math.nan, frozenset(Feature)),
    "gsa": Method(_CURVE, STRONGIN, _largest, 5.0, _INDEXED, ("r_boost",)),
    "pm": Method(_CURVE, PIYAVSKIJ, _largest, 3.0, _ON_CURVE, ("lipschitz",)),
    "ag": Method(_CURVE, HOLDER, _largest, 1.7, _ON_CURVE, ("lipschitz",)),
    "agi": Method(_CURVE, HOLDER, _largest, 1.7, _ON_CURVE, ("lipschitz", "delta"), improves=True),
    "al": Method(_CURVE, HOLDER, _tuned, 2.8, _ON_CURVE, ("tuning",)),
    "ali": Method(_CURVE, HOLDER, _tuned, 2.8, _ON_CURVE, ("tuning", "delta"), improves=True),
    "gsa-c": Method(_CLASSICAL, STRONGIN, _largest, 4.0, _NESTED, _BLOCKS),
    "pm-c": Method(_CLASSICAL, PIYAVSKIJ, _largest, 2.5, _NESTED, _BLOCKS),
    "gsa-a": Method(_ADAPTIVE, STRONGIN, _current, 5.0, _NESTED, _BLOCKS),
    "pm-a": Method(_ADAPTIVE, PIYAVSKIJ, _current, 3.0, _NESTED, _BLOCKS),
    "agmd": _FROM_GRADIENT,
    "agmnd": _FROM_DIFFERENCES,
    "gsa-d": replace(_FROM_GRADIENT, outer=STRONGIN),
    "gsa-nd": replace(_FROM_DIFFERENCES, outer=STRONGIN),
}


def _default_eps(method: Method, domain: Domain) -> float:
    return 1e-4 if domain.dimension == 1 else method.scheme.eps


def _row(method: str) -> Method:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    return METHODS[method]


def option_names(method: str) -> tuple[str, ...]:
    """Return the options that the named method takes. Raise InputError if there is no such method."""
    row = _row(method)
    return row.scheme.options + row.options


def check_features(method: str, options: Collection[str], features: Collection[Feature], jac: bool) -> None:
    """Raise InputError if the named method, with these options, cannot take a problem's features."""
    row = _row(method)
    for (first, second), reason in CLASHES.items():
        if first in features and second in features:
            raise InputError(f"{first.value} cannot go with {second.value}, as {reason}.")
    for feature in (feature for feature in Feature if feature in features):
        if feature not in row.takes:
            *others, last = (repr(name) for name, row in METHODS.items() if row.takes >= set(features))
            able = f"{', '.join(others)} or {last}" if others else last
            raise InputError(f"method {method!r} cannot take {feature.value}: use {able}.")
        if feature in NOT_WITH_LIPSCHITZ and "lipschitz" in options and "lipschitz" in row.options:
            raise InputError(f"option lipschitz cannot go with {feature.value}: leave it out.")
    if row.needs_gradient and not jac:
        other = method.removesuffix("d") + "nd"
        raise InputError(f"method {method!r} needs jac, the gradient: give it, or use {other!r}.")


def unused_options(method: str, options: Mapping[str, object], domain: Domain) -> list[str]:
    """Return a sentence for each of the given options that can have no effect on this problem."""
    row, checked, n = _row(method), _checked(method, options, domain), domain.dimension
    blocks = (n,) if row.scheme is _CURVE else _blocks(row, checked, n)
    idle = {
        "density": max(blocks) == 1 and "a single variable, or a block of one, is searched without a curve",
        "inner_eps": len(blocks) == 1 and "a single variable or block has no inner search",
        "tuning": n == 1 and "both forms are the same for one variable",
        "r": (domain.local and "confirmations=1 with x0 makes no global search")
        or (n > MAX_VARIABLES and f"a fit of over {MAX_VARIABLES} variables is searched by descents alone"),
    }
    return [f"option {name} has no effect here: {idle[name]}." for name in options if idle.get(name)]


def _checked(method: str, options: Mapping[str, object] | None, domain: Domain) -> Options:
    row, takes = _row(method), {name: option_names(name) for name in METHODS}
    defaults = Options(r=row.r, eps=_default_eps(row, domain))
    return read_options(method, {} if options is None else options, takes, defaults)


def create_search(method: str, options: Mapping[str, object] | None, domain: Domain) -> Search:
    """Return a new search by the named method. Raise InputError if it cannot take the options."""
    row = _row(method)
    return row.scheme.build(row, _checked(method, options, domain), domain)
