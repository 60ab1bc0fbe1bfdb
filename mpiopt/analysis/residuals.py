"""The residuals at a fit's best point: their degrees of freedom, their scatter, and those that stand out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.analysis.outliers import are_unlike, find_outliers
from mpiopt.data.likelihood import FLOOR, Entries, Likelihood
from mpiopt.data.losses import Loss, Sides
from mpiopt.data.noise_level import solve_level
from mpiopt.results.linearisation import slopes_between
from mpiopt.results.result import Evaluated
from mpiopt.results.uncertainty import Array, Covariance
from mpiopt.results.vectors import blocks
from mpiopt.tables.keys import rows_by_label

ROUNDING = 1e-7
"""Residuals below this share of the measurements' spread are no outliers, and no reason for advice."""
LEAST_DOF, LEAST_DOF_OF_A_PART = 0.5, 1.5
"""With fewer degrees of freedom, a column or a part of one has no scatter of its own."""


class Weighting(NamedTuple):
    """Each entry's noise level and weight in the cost, and the cost's rise for 1 of chi-square."""

    sigmas: Array
    weights: Array
    unit: float


class Residuals:
    """The residuals at the best point, which has its outputs.

    `around` has the evaluations that `covariance` was measured from, its centre first, or is empty. `size` is
    that of a typical residual anywhere in the box. `parts` counts the residuals of each experiment.

    Attributes
    ----------
    fitted
        The number of directions that the fit has set.
    live
        The entries that have a weight, and are not exactly zero both here and all around.
    columns
        Those entries, for each measured quantity.
    groups
        The entries whose scatter is estimated together: all, a column's, or a part of one.
    among
        What those are: the columns, the experiments or the sites.
    unlike
        The scatter of the groups that differ, though the fit weighs them alike.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        best: Evaluated,
        covariance: Covariance | None,
        around: Sequence[Evaluated],
        variables: int,
        size: float,
        parts: Mapping[str, int],
    ) -> None:
        self.likelihood, self.around, self._covariance, self._size = likelihood, around, covariance, size
        self.x, self.cost, outputs = best[0], best[1].value, np.asarray(best[1].outputs)
        self.misfits, self._clipped = likelihood.misfits(outputs), likelihood.residuals(outputs)
        self.sides = np.zeros(len(outputs), dtype=np.int64) if likelihood.sides is None else likelihood.sides
        self.fitted = covariance.factor.shape[1] if covariance else variables
        self._sources = _sources(likelihood, parts)
        is_live = self._find_live()
        self.live = np.flatnonzero(is_live)
        columns = likelihood.quantities or {"": np.arange(len(outputs))}
        self.columns = {name: own[is_live[own]] for name, own in columns.items() if is_live[own].any()}
        self.outliers = self._find_outliers(self.columns.values())
        self.groups, self.among = self.columns, "columns"
        for among, source in self._sources.items():
            groups = (self._split(name, own, source, among) for name, own in self.groups.items())
            split = {name: own for group in groups for name, own in group.items()}
            if split.keys() != self.groups.keys():
                self.groups, self.among = split, among
        if self.groups.keys() != self.columns.keys():
            self.outliers = self._find_outliers(self.groups.values())
        self.unlike = self._find_unlike()
        if not (likelihood.estimate_sigma or self.unlike):
            # An outlier in a precise column can make the columns seem alike.
            usual = (np.setdiff1d(own, list(self.outliers)) for own in self.columns.values())
            if len(self.columns) > 1 and not (self.outliers and self._differ(usual, LEAST_DOF)):
                self.outliers = self._find_outliers([self.live])
            self.groups = {"": self.live}

    def kept(self, own: Entries) -> Entries:
        """Leave out the outliers if a loss has set them aside."""
        return own[~np.isin(own, list(self.outliers))] if self.likelihood.loss.is_robust else own

    def measured(self, own: Entries) -> Entries:
        """Leave out the detection limits too."""
        return self.kept(own[self.sides[own] == 0])

    def dof(self, own: Entries) -> float:
        """Return the degrees of freedom that the fit has left to some residuals."""
        return float((1 - self._leverages[self.measured(own)]).sum())

    def deviation(self, own: Entries) -> float:
        """Return the most likely standard deviation of some residuals, under normal noise."""
        misfits, sides = self.misfits[kept := self.kept(own)], self.sides_of(kept)
        if sides is None:
            return float(np.linalg.norm(misfits)) / math.sqrt(max(len(kept), 1))
        return solve_level(misfits, sides, Loss(), 0.0).sigma

    def unbiased(self, own: Entries) -> float:
        """Return that deviation with allowance for the degrees of freedom."""
        return self.deviation(own) * math.sqrt(len(self.measured(own)) / self.dof(own))

    def sides_of(self, own: Entries) -> Sides:
        """Return the sides of some entries' detection limits, or None if they have none."""
        return self.sides[own] if self.sides[own].any() else None

    @cached_property
    def weighting(self) -> Weighting:
        """How the cost weighs the residuals here."""
        likelihood, count = self.likelihood, len(self.misfits)
        sigmas, weights = np.ones(count), np.ones(count)
        if likelihood.sigma_known or likelihood.is_plain:
            return Weighting(sigmas, weights, 1.0)
        levels, sizes = likelihood.levels(self.misfits), likelihood.uncensored_counts(count)
        total = sum(level.values for _, level in levels)
        for (own, level), size in zip(levels, sizes, strict=True):
            sigmas[own], weights[own] = level.sigma, size / sum(sizes) * total / level.values
        unit = self.cost / likelihood.loss.under_normal_noise[1] / total
        if likelihood.loss.has_joint_scale:
            unit *= levels[0][1].sigma / math.exp(levels[0][1].log_cost / 2)
        return Weighting(sigmas, weights, unit or 1e-300)

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of the standardised residuals and of the priors along the covariance's factor."""
        assert self._covariance is not None
        likelihood, factor, sigmas = self.likelihood, self._covariance.factor, self.weighting.sigmas
        points = np.array([x for x, _ in self.around])
        rows = (likelihood.rows(x, np.asarray(outcome.outputs)) for x, outcome in self.around)
        # The rows' slopes should be orthonormal. Where not, the search's longer differences are right.
        factor = factor @ matrix_power(gram(slopes_between(points, rows, factor)), -0.5)
        misfits = (likelihood.misfits(np.asarray(outcome.outputs)) / sigmas for _, outcome in self.around)
        return slopes_between(points, misfits, factor), likelihood.prior_slopes(self.x) @ factor

    @cached_property
    def _leverages(self) -> Array:
        """The share of a degree of freedom that the fit takes from each residual."""
        likelihood = self.likelihood
        is_one = not self._sources and (not likelihood.measurements or len(likelihood.measurements.names) < 2)
        if (likelihood.is_plain and (likelihood.sigma_known or is_one)) or not (self.around and self.fitted):
            share = min(max(self.fitted - len(likelihood.priors), 0) / max(len(self.live), 1), 1.0)
            return np.full(len(self.misfits), share)
        (sigmas, weights, _), (data, priors) = self.weighting, self.slopes
        weights = weights * Loss().curvatures(self.misfits / sigmas, likelihood.sides)
        return leverages(data, weights, priors)

    def _find_live(self) -> NDArray[np.bool_]:
        likelihood, live = self.likelihood, (self.misfits != 0) | (self.sides != 0)
        weighted = np.zeros(len(live), dtype=bool)
        weighted[np.concatenate(likelihood.sharing_a_level(len(live)))] = True
        for _, outcome in self.around:
            if (weighted & ~live).any():
                live |= likelihood.misfits(np.asarray(outcome.outputs)) != 0
        return live & weighted if self.around or (live & weighted).any() else weighted

    def _find_outliers(self, groups: Iterable[Entries]) -> dict[int, float]:
        found: dict[int, float] = {}
        known = self.likelihood.sigma_known
        for own in groups:
            # A limit that the model meets is a residual of 0, which would make the others seem large.
            if len(own := own[(self.sides[own] == 0) | (self._clipped[own] != 0)]):
                least, fitted = 1.0 if known else self._rounding(own), self._leverages[own].sum()
                standing_out = find_outliers(self._clipped[own], fitted, len(self.live), least, known)
                found |= {int(own[entry]): size for entry, size in standing_out.items()}
        return found

    def _split(self, group: str, own: Entries, source: NDArray[Any], among: str) -> dict[str, Entries]:
        """Return a group whole, or in parts if its noise differs between the experiments or the sites."""
        prefix = f"{group} of " if among == "sites" else ""
        parts = {prefix + name: own[rows] for name, rows in rows_by_label(source[own], len(own)).items()}
        if sum(len(part) > LEAST_DOF_OF_A_PART for part in parts.values()) < 2:
            return {group: own}
        outlying = np.isin(np.arange(len(source)), list(self.outliers))
        # Where half of a part's values stand out, it is rough, and they are no outliers.
        usual = {name: part[~outlying[part]] for name, part in parts.items()}
        usual |= {name: part for name, part in parts.items() if 2 * len(usual[name]) <= len(part)}
        if not self._differ(usual.values(), LEAST_DOF_OF_A_PART):
            return {group: own}
        # One that is too short to tell is taken to be as rough as the roughest.
        scatters = {name: self._scatter(part) for name, part in usual.items()}
        short = [parts.pop(name) for name in scatters if scatters[name][1] < LEAST_DOF_OF_A_PART]
        roughest = max(parts, key=scatters.__getitem__)
        return parts | {roughest: np.concatenate([parts[roughest], *short])}

    def _find_unlike(self) -> dict[str, float]:
        deviations = {
            name: self.unbiased(own)
            for name, own in self.groups.items()
            if self.dof(own) >= LEAST_DOF and not (self.likelihood.estimate_sigma and name in self.columns)
        }
        if deviations.keys() - self.columns.keys():
            return deviations
        if all(deviation <= self._rounding(self.groups[name]) for name, deviation in deviations.items()):
            return {}
        dof = np.array([self.dof(self.groups[name]) for name in deviations])
        return deviations if are_unlike(np.array(list(deviations.values())), dof) else {}

    def _differ(self, groups: Iterable[Entries], least_dof: float) -> bool:
        """Tell whether those groups that have enough freedom scatter differently, beyond rounding."""
        found = [(*self._scatter(own), self._rounding(own)) for own in groups]
        scatters, dof, rounding = np.array([row for row in found if row[1] >= least_dof]).reshape(-1, 3).T
        return bool((scatters > rounding).any()) and are_unlike(scatters, dof)

    def _scatter(self, own: Entries) -> tuple[float, float]:
        """Return the scatter of all the values that are not censored, and its degrees of freedom."""
        own = own[self.sides[own] == 0]
        dof = float((1 - self._leverages[own]).sum())
        return float(np.linalg.norm(self.misfits[own])) / math.sqrt(max(dof, LEAST_DOF)), dof

    def _rounding(self, own: Entries) -> float:
        share = FLOOR if self.likelihood.loss.is_robust else ROUNDING
        return share * self.likelihood.spread(own) or ROUNDING * self._size


def _sources(likelihood: Likelihood, parts: Mapping[str, int]) -> dict[str, NDArray[Any]]:
    """Name each entry's experiment and its site, where it has those and its noise is unknown."""
    measurements, sources = likelihood.measurements, dict[str, NDArray[Any]]()
    if parts:
        sources["experiments"] = np.array(list(parts), dtype=object).repeat(list(parts.values()))
    if measurements and measurements.experiments:
        sources["experiments"] = np.array(measurements.names, dtype=object)[measurements.column]
    if measurements and measurements.label is not None and not measurements.grouped:
        sources["sites"] = measurements.label
    return {} if likelihood.sigma_known else sources


def leverages(data: Array, weights: Array, priors: Array) -> Array:
    """Return each row's share of the weighted outer products, to which the priors add theirs."""
    root = matrix_power(gram(data, weights) + priors.T @ priors, -0.5)
    squares = [np.square(data[block] @ root).sum(axis=1) for block in blocks(*data.shape)]
    shares: Array = weights * np.concatenate(squares)
    return shares


def gram(matrix: Array, weights: Array | None = None) -> Array:
    """Return the weighted sum of the outer products of a long matrix's rows."""
    weights = np.ones(len(matrix)) if weights is None else weights
    return np.asarray(sum(matrix[rows].T * weights[rows] @ matrix[rows] for rows in blocks(*matrix.shape)))


def matrix_power(matrix: Array, exponent: float) -> Array:
    """Raise a symmetric matrix to a power. Eigenvalues that rounding has left too low are lifted."""
    values, vectors = np.linalg.eigh(matrix)
    power: Array = vectors * np.maximum(values, max(1e-15 * values.max(), 1e-300)) ** exponent @ vectors.T
    return power
