"""What a journal says of a fit: the measurements that its outputs belong to, and how they are judged."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from mpiopt.box.space import Space
from mpiopt.data.arrays import positive
from mpiopt.data.comparison import Comparison
from mpiopt.data.likelihood import Likelihood
from mpiopt.data.matching import positions_among
from mpiopt.job.problem import Task
from mpiopt.results.measurements import ENTRY_FIELDS, Measurements, Vector
from mpiopt.results.outcome import Outcome
from mpiopt.results.uncertainty import Covariance
from mpiopt.results.vectors import Outputs, converted
from mpiopt.system.errors import InputError

Store = Callable[[Vector], Any]
Load = Callable[[Any], Vector | None]

_MOVED = "other columns or rows of the model's table are read"


class Fit(NamedTuple):
    """A fit as one run had it.

    Attributes
    ----------
    likelihood
        None if the file of long vectors has lost the measurements or sigma.
    digest, rule
        The digests of the comparison and of the likelihood. Format 2 has no `rule`.
    weighted
        Whether the outputs are residuals over a sigma that was not kept, as in format 2.
    sources
        For each measured column, a digest of what is read from the model for it. Format 2 has none.
    """

    likelihood: Likelihood | None
    digest: str
    rule: str
    weighted: bool = False
    sources: Mapping[str, str] = {}

    @property
    def pairs_as_format_2(self) -> bool:
        """Whether its run read no time zone in a header, and gave all rows at one time the same value."""
        measurements = self.likelihood and self.likelihood.measurements
        return bool(measurements and measurements.at_name and not self.sources)


def fit_of(task: Task) -> Fit | None:
    """Return a task's fit, if it is one."""
    if task.likelihood is None or task.objective.comparison is None:
        return None
    likelihood, rule = task.likelihood, ""
    measurements = likelihood.measurements
    vectors = (measurements.weight, measurements.censored) if measurements else ()
    # The comparison's digest covers plain weighted least squares, which is all that format 2 had.
    if (parts := likelihood.describe()) or any(vector is not None for vector in vectors):
        text = repr([parts, *(vector is not None and vector.tobytes() for vector in vectors)])
        rule = hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
    comparison = task.objective.comparison
    return Fit(likelihood, comparison.digest(), rule, sources=_sources(comparison))


def _sources(comparison: Comparison) -> dict[str, str]:
    names, one = comparison.measurements.names if comparison.measurements else (), np.zeros(1, np.int64)
    return {
        name: comparison.digest(Measurements((name,), one, np.zeros(1), np.zeros(1), (0,), line=one))
        for name in names
    }


def judges_alike(old: Fit | None, new: Fit | None) -> bool:
    """Tell whether the values of one fit hold for another. So they do if either is no fit."""
    return not (old and new) or (old.digest, old.rule) == (new.digest, new.rule)


def check_pairing(old: Fit, task: Task) -> bool:
    """Refuse a task that reads other outputs from the model. Return false if only a run could tell."""
    comparison, before = task.objective.comparison, old.likelihood and old.likelihood.measurements
    assert comparison is not None
    if not (before and (now := comparison.measurements)):
        return True
    if old.digest == comparison.digest():
        return not (old.pairs_as_format_2 and now.shares_places())
    if before.names == now.names and comparison.digest(before) != old.digest:
        raise InputError(_MOVED)
    return not old.pairs_as_format_2 and (before.names == now.names or set(now.names) <= old.sources.keys())


def rescaled(covariance: Covariance | None, old: Fit | None, new: Fit | None) -> Covariance | None:
    """Return the covariance for a new fit, if that only multiplies all the residuals by one number."""
    before, now = old.likelihood if old and not old.weighted else None, new.likelihood if new else None
    if not (covariance and before and now and before.is_plain and now.is_plain):
        return None
    if (before.describe().keys() | now.describe().keys()) - {"estimate_sigma"}:
        return None
    for name in ("column", "at", "label", "values", "log"):
        if not np.array_equal(getattr(before.measurements, name, 0), getattr(now.measurements, name, 0)):
            return None
    sizes = [side.sigma.size for side in (before, now) if side.sigma is not None]
    count = len(now.measurements or ()) or math.lcm(*sizes)
    with np.errstate(all="ignore"):
        ratios = now.slopes_by_data(count) / before.slopes_by_data(count)
    if not (0 < (ratio := float(ratios[0])) < math.inf and np.allclose(ratios, ratio, rtol=1e-12, atol=0)):
        return None
    cost, slack = covariance.cost * ratio**2, covariance.slack * ratio**2
    return covariance._replace(
        cost=cost, slack=slack, factor=covariance.factor / ratio, null=covariance.null / ratio
    )


class _Form(NamedTuple):
    """An evaluation's outputs as one fit had them."""

    fit: Fit
    outputs: Outputs
    columns: tuple[str, ...]


_Converter = Callable[[Outputs], tuple[Outputs, tuple[str, ...]]]
_Converters = dict[tuple[object, ...], _Converter | str]


@dataclass
class Carrier:
    """Brings outputs from one fit to the next, and remembers them, since a dropped row may come back.

    Attributes
    ----------
    forms
        By trial, the forms that its outputs have had, the latest first.
    aside
        The trials that have no output for some of the present measurements, and therefore do not count.
    """

    forms: dict[int, tuple[_Form, ...]] = field(default_factory=dict)
    aside: set[int] = field(default_factory=set)

    def carry_over(self, outcomes: Iterable[tuple[int, Outcome]], old: Fit, new: Fit) -> list[str]:
        """Turn the trials' outcomes into those of a new fit. Values that no longer hold become NaN.

        Return, for each trial that is newly set aside, a clause that says why. If none is left, raise
        InputError with such a clause.
        """
        alike, reasons = judges_alike(old, new), []
        outcomes = [(trial, outcome) for trial, outcome in outcomes if outcome.has_value]
        if not alike and (count := sum(outcome.outputs is None for _, outcome in outcomes)):
            raise InputError(f"the outputs of {count} evaluations are lost")
        converters: _Converters = {}
        for trial, outcome in outcomes:
            if outcome.outputs is None:
                continue
            if not alike:
                outcome.value = np.nan
            forms = self.forms.get(trial, ())
            if trial not in self.aside:
                forms = _Form(old, outcome.outputs, outcome.columns), *forms
            if old.digest != new.digest:
                self.forms[trial] = forms
            if not (reason := _convert(outcome, forms, new, converters)):
                self.aside.discard(trial)
            elif trial not in self.aside:
                self.aside.add(trial)
                reasons.append(reason)
        if reasons and all(trial in self.aside for trial, _ in outcomes):
            raise InputError(reasons[0])
        return reasons


def _convert(outcome: Outcome, forms: Iterable[_Form], new: Fit, converters: _Converters) -> str:
    """Give an outcome its outputs for a new fit, from the first form that has them, or say why none has."""
    reason = ""
    for fit, outputs, columns in forms:
        if (key := (id(fit), columns, outcome.by_turn)) not in converters:
            converters[key] = _converter(fit, new, columns, bool(outcome.by_turn))
        if callable(converter := converters[key]):
            outcome.outputs, outcome.columns = converter(outputs)
            return ""
        reason = converter
    return reason


def _converter(old: Fit, new: Fit, columns: tuple[str, ...], by_turn: bool) -> _Converter | str:
    """Return what turns one fit's outputs into another's, or a clause that says why nothing can."""
    if old.digest == new.digest:
        if old.weighted and not new.weighted and (likelihood := new.likelihood):
            return lambda outputs: (converted(outputs, likelihood.outputs, len(outputs)), columns)
        return lambda outputs: (outputs, columns)
    if old.weighted:
        return "that journal has the residuals only as they were weighted by its sigma"
    if not (old.likelihood and new.likelihood):
        return "its measurements are lost"
    before, now = old.likelihood.measurements, new.likelihood.measurements
    if bool(before) != bool(now):
        return f"the objective {'now returns' if before else 'returned'} the residuals themselves"
    if any(old.sources.get(name, source) != source for name, source in new.sources.items()):
        return _MOVED
    if not (before and now):
        return lambda outputs: (outputs, columns)
    # A column that is new may be one that the model has.
    wanted = now.only([name for name in now.names if name in columns or name not in before.names])
    wanted = wanted if columns else now
    try:
        positions = positions_among(before.only(columns), wanted, by_turn)
    except InputError as error:
        return str(error)
    kept = () if wanted is now else wanted.names
    if positions is None:
        return lambda outputs: (outputs, kept)
    return lambda outputs: (converted(outputs, lambda vector: vector[positions], len(positions)), kept)


def write_fit(fit: Fit | None, store: Store) -> dict[str, Any]:
    """Return a fit's keys of a problem's description. `store` makes the entry for a vector."""
    if fit is None or (likelihood := fit.likelihood) is None:
        return {"fit": None}
    entry = {"digest": fit.digest, "rule": fit.rule, "sigma": likelihood.sigma_given, **likelihood.describe()}
    if likelihood.forecasts:
        entry["forecasts"] = likelihood.forecasts
    if likelihood.sigma is not None:
        entry["divisors"] = {"shape": likelihood.sigma.shape, "values": store(likelihood.sigma.ravel())}
    if likelihood.measurements is None:
        return {"fit": entry}
    entry["sources"] = fit.sources
    return {"fit": entry, "measurements": _write_measurements(likelihood.measurements, store)}


def read_fit(description: dict[str, Any], version: int, load: Load, space: Space | None = None) -> Fit | None:
    """Undo `write_fit`. The fit of one experiment has no `space`, since it is plain least squares."""
    if (entry := description.setdefault("fit", None)) is None:
        return None
    if not (isinstance(entry["digest"], str) and isinstance(entry["sigma"], bool)):
        raise ValueError("its 'fit' is of the wrong type")
    digest, rule = entry["digest"], str(entry.get("rule", ""))
    measurements = sigma = None
    if written := description.pop("measurements", None):
        if (measurements := _read_measurements(written, load)) is None:
            return Fit(None, digest, rule)
    elif version < 3 and entry["sigma"]:
        return Fit(Likelihood(sigma=np.ones(())), digest, rule, weighted=True)
    elif "divisors" in entry:
        if (values := load(entry["divisors"]["values"])) is None:
            return Fit(None, digest, rule)
        sigma = positive(values.reshape(entry["divisors"]["shape"]), "its sigma")
    likelihood = Likelihood(measurements, sigma)
    likelihood = likelihood.described_by(entry, space) if space else likelihood
    return Fit(likelihood, digest, rule, sources=dict(entry.get("sources", {})))


def _write_measurements(measurements: Measurements, store: Store) -> dict[str, Any]:
    entry = {each.name: getattr(measurements, each.name) for each in fields(measurements)}
    for name in ENTRY_FIELDS:
        if (vector := entry.pop(name)) is not None and vector.dtype.kind in "OU":
            texts, codes = np.unique(vector, return_inverse=True)
            entry[name] = {"texts": texts.tolist(), "codes": store(codes.astype(float))}
        elif vector is not None:
            entry[name] = store(vector)
    return entry


def _read_measurements(entry: dict[str, Any], load: Load) -> Measurements | None:
    found: dict[str, Any] = {}
    defaults = {each.name: each.default for each in fields(Measurements)}
    for name, given in entry.items():
        if (kind := ENTRY_FIELDS.get(name)) is None:
            found[name] = tuple(given) if isinstance(given, list) else given
            if type(found[name]) is not (tuple if defaults[name] is MISSING else type(defaults[name])):
                raise ValueError(f"its measurements' {name!r} is of the wrong type")
        elif (vector := load(given["codes"] if kind is object else given)) is None:
            return None
        elif kind is not np.float64 and np.abs(vector).max() > 2**53:
            raise ValueError(f"its measurements' {name!r} is too large")
        elif kind is object:
            found[name] = np.array(list(map(str, given["texts"])), dtype=object)[vector.astype(np.intp)]
        else:
            found[name] = vector.astype(kind)
    found |= {
        name: tuple(map(str, found[name]))
        for name in ("names", "units", "experiments", "unused")
        if name in found
    }
    found["left_out"] = tuple(map(int, found["left_out"]))
    found["notes"] = tuple((str(name), str(text)) for name, text in found.get("notes", ()))
    if not _fit_together(measurements := Measurements(**found)):
        raise ValueError("its measurements do not fit together")
    return measurements


def _fit_together(measured: Measurements) -> bool:
    vectors = [vector for name in ENTRY_FIELDS if (vector := getattr(measured, name)) is not None]
    by_column = [measured.left_out, *filter(None, (measured.units, measured.experiments))]
    return bool(
        all(len(vector) == len(measured) for vector in vectors)
        and all(len(facts) == len(measured.names) for facts in by_column)
        and 0 <= measured.column.min() <= measured.column.max() < len(measured.names)
        and (measured.sigma is None or measured.sigma.min() > 0)
        and (measured.weight is None or measured.weight.min() >= 0)
        and (measured.censored is None or np.abs(measured.censored).max() <= 1)
        and (not measured.log or measured.values.min() > 0)
        and (not measured.dates or np.abs(measured.at).max() < 1e12)
    )
