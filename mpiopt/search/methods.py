"""The table of methods, and how a search is put together from a row of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from mpiopt.search.adaptive import AdaptiveSearch
from mpiopt.search.bound import LowerBound, holder_constant
from mpiopt.search.classical import ClassicalSearch
from mpiopt.search.curvature import Curvature
from mpiopt.search.curve import CurveSearch
from mpiopt.search.hilbert import MAX_BITS, MAX_DENSITY, Curve, make_curve
from mpiopt.search.improvement import LocalImprovement
from mpiopt.search.line import Line
from mpiopt.search.options import Options, read_options
from mpiopt.search.protocol import Domain, Search
from mpiopt.search.rules import HOLDER, PIYAVSKIJ, SMOOTH, STRONGIN, Rule
from mpiopt.search.slopes import CurrentSlope, Estimate, KnownSlope, LargestSlope, LocalTuning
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
    """The parts of a method, its default r, and the options that it takes besides its scheme's.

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
    options: tuple[str, ...] = ()
    improves: bool = False
    outer: Rule | None = None
    needs_gradient: bool = False
    takes_constraints: bool = False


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
    from mpiopt.search.auto import AutoSearch  # It loads SciPy, which the other methods do without.
    from mpiopt.search.fit.search import FitSearch
    from mpiopt.search.sqp.search import SqpSearch

    if domain.equalities:
        return SqpSearch(domain)
    has_slopes = domain.residuals and len(domain.unordered) < domain.dimension
    return (FitSearch if has_slopes else AutoSearch)(domain, None if math.isnan(options.r) else options.r)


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
_WITH_DERIVATIVES = Method(_CLASSICAL, SMOOTH, _curvature, r=4.0)

METHODS = {
    "auto": Method(Scheme(_auto, ("r",)), STRONGIN, _largest, r=math.nan, takes_constraints=True),
    "gsa": Method(_CURVE, STRONGIN, _largest, r=5.0, options=("r_boost",), takes_constraints=True),
    "pm": Method(_CURVE, PIYAVSKIJ, _largest, r=3.0, options=("lipschitz",)),
    "ag": Method(_CURVE, HOLDER, _largest, r=1.7, options=("lipschitz",)),
    "agi": Method(_CURVE, HOLDER, _largest, r=1.7, options=("lipschitz", "delta"), improves=True),
    "al": Method(_CURVE, HOLDER, _tuned, r=2.8, options=("tuning",)),
    "ali": Method(_CURVE, HOLDER, _tuned, r=2.8, options=("tuning", "delta"), improves=True),
    "gsa-c": Method(_CLASSICAL, STRONGIN, _largest, r=4.0, options=_BLOCKS),
    "pm-c": Method(_CLASSICAL, PIYAVSKIJ, _largest, r=2.5, options=_BLOCKS),
    "gsa-a": Method(_ADAPTIVE, STRONGIN, _current, r=5.0, options=_BLOCKS),
    "pm-a": Method(_ADAPTIVE, PIYAVSKIJ, _current, r=3.0, options=_BLOCKS),
    "agmd": replace(_WITH_DERIVATIVES, needs_gradient=True),
    "agmnd": replace(_WITH_DERIVATIVES, options=("stencil",)),
    "gsa-d": replace(_WITH_DERIVATIVES, outer=STRONGIN, needs_gradient=True),
    "gsa-nd": replace(_WITH_DERIVATIVES, outer=STRONGIN, options=("stencil",)),
}


def _default_eps(method: Method, domain: Domain) -> float:
    return 1e-4 if domain.dimension == 1 else method.scheme.eps


def _check_features(name: str, method: Method, options: Options, domain: Domain) -> None:
    if domain.constrained and not method.takes_constraints:
        able = " or ".join(repr(other) for other, row in METHODS.items() if row.takes_constraints)
        raise InputError(f"method {name!r} cannot take constraints: use {able}.")
    discrete = "choice" if domain.unordered else "integer" if any(domain.levels) else ""
    if discrete and method.rule is SMOOTH:
        raise InputError(
            f"method {name!r} rests on derivatives, which {discrete} variables lack: use 'auto'."
        )
    if method.needs_gradient and not domain.has_gradient:
        raise InputError(f"method {name!r} needs jac, the gradient: give it, or use {name[:-1] + 'nd'!r}.")
    if options.lipschitz is not None and (discrete or domain.logarithmic):
        raise InputError(
            f"option lipschitz cannot go with {discrete or 'log-scaled'} variables: leave it out."
        )


def _row(method: str) -> Method:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    return METHODS[method]


def option_names(method: str) -> tuple[str, ...]:
    """Return the options that the named method takes. Raise InputError if there is no such method."""
    row = _row(method)
    return row.scheme.options + row.options


def create_search(method: str, options: Mapping[str, object] | None, domain: Domain) -> Search:
    """Return a new search by the named method. Raise InputError if it cannot take the options or problem."""
    row, takes = _row(method), {name: option_names(name) for name in METHODS}
    defaults = Options(r=row.r, eps=_default_eps(row, domain))
    checked = read_options(method, {} if options is None else options, takes, defaults)
    _check_features(method, row, checked, domain)
    return row.scheme.build(row, checked, domain)
