"""From a point and the model's outputs to the rows whose sum of squares a fit minimises."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpiopt.box.space import Coordinates, Space
from mpiopt.data.arrays import repeated
from mpiopt.data.comparison import ArrayComparison, Comparison
from mpiopt.data.losses import LOSSES, Loss, Sides
from mpiopt.data.noise_level import Level, solve_level
from mpiopt.data.priors import Priors
from mpiopt.data.regularisation import Regularisation
from mpiopt.results.measurements import Measurements, Vector
from mpiopt.system.errors import InputError, expect, unknown

Entries = NDArray[np.intp]

FLOOR, FLOOR_AMONG_SEVERAL = 1e-4, 1e-3
"""The least noise level, as a share of the measurements' own spread.

Without it the cost has a cusp where the model meets the data, and of several columns one that can be fitted
exactly would get all the weight. It sets only the weights: the reported levels and errors have no floor.
"""
PRIOR_REACH = 5.0
"""With an unknown level, the priors' cost tapers once it is this many times the number of measurements."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """How the outputs of a fit are judged. Without measurements the outputs are residuals, over `sigma`.

    Where sigma is known, the sum of the squared rows is -2 ln of the posterior, less a constant. Otherwise
    it rises with that, and is the sum of the squared residuals wherever there is nothing else to it.

    Attributes
    ----------
    estimate_sigma
        Whether each quantity has an unknown noise level of its own.
    one_sided
        Whether a censored measurement costs its square on the wrong side and nothing on the right one.
    regularisation
        Its factor multiplies the residuals of the quantities, and the priors of the groups, that it names.
    forecasts
        The outputs that are recorded outputs too, with their positions by name.
    """

    measurements: Measurements | None = None
    sigma: Vector | None = None
    estimate_sigma: bool = False
    loss_name: str = "linear"
    priors: Priors = field(default_factory=Priors)
    one_sided: bool = False
    regularisation: Regularisation | None = None
    forecasts: Mapping[str, int] = field(default_factory=dict)
    _subsets: dict[tuple[str, ...], "Likelihood"] = field(default_factory=dict, init=False, repr=False)

    @property
    def sigma_given(self) -> bool:
        """Whether the residuals are divided by a sigma, which may be only relative."""
        return (self.sigma if self.measurements is None else self.measurements.sigma) is not None

    @property
    def sigma_known(self) -> bool:
        """Whether the residuals have variance 1. Otherwise their noise level has to be estimated."""
        return self.sigma_given and not self.estimate_sigma

    @cached_property
    def sides(self) -> Sides:
        """The side of each measurement's detection limit, or None if none has one."""
        sides = self.measurements.censored if self.measurements and not self.one_sided else None
        return sides if sides is not None and sides.any() else None

    @cached_property
    def loss(self) -> Loss:
        """The loss, tapered where a gross outlier would cheapen its column against the rest of the fit."""
        tapered = LOSSES[self.loss_name].linear_tails and not self.sigma_known and self._has_parts
        return Loss(self.loss_name, tapered)

    @property
    def is_plain(self) -> bool:
        """Whether the rows are the residuals, and then any priors, just as they are."""
        if self.loss.is_robust or self.sides is not None:
            return False
        return self.sigma_known or not self._has_parts

    @cached_property
    def quantities(self) -> dict[str, Entries]:
        """The entries that have a weight, for each measured quantity that has any."""
        if self.measurements is None:
            return {}
        (names, own), weight = self.measurements.quantities(), self.measurements.weight
        own = own if weight is None else np.where(weight > 0, own, -1)
        return {names[position]: np.flatnonzero(own == position) for position in np.unique(own[own >= 0])}

    @cached_property
    def factors(self) -> dict[str, float]:
        """The regularisation's factor, for each of its groups."""
        return dict.fromkeys(rule.groups, rule.factor) if (rule := self.regularisation) else {}

    def with_factor(self, factor: float | None) -> "Likelihood":
        """Return the likelihood with another factor on its regularisation, if it has any."""
        return replace(self, regularisation=self.regularisation.at(factor)) if self.regularisation else self

    def row_groups(self) -> list[str]:
        """Return the quantity or the prior's group of each row, in a fit that has measurements."""
        assert self.measurements
        names = np.array(self.measurements.names, dtype=object)[self.measurements.column]
        return [*names.tolist(), *(prior.group for prior in self.priors.each)]

    def sharing_a_level(self, count: int) -> list[Entries]:
        """Return the sets of entries that have one noise level, given the number of residuals."""
        if self.estimate_sigma and self.quantities:
            return list(self.quantities.values())
        weight = self.measurements and self.measurements.weight
        return [np.flatnonzero(weight) if isinstance(weight, np.ndarray) else np.arange(count)]

    def only(self, columns: Sequence[str]) -> "Likelihood":
        """Return the likelihood of a model that has only some of the measured columns."""
        if not (columns and self.measurements):
            return self
        if (key := tuple(columns)) not in self._subsets:
            self._subsets[key] = replace(self, measurements=self.measurements.only(key))
        return self._subsets[key]

    def misfits(self, outputs: Vector) -> Vector:
        """Return the weighted differences from the measurements and from the detection limits."""
        if not (measurements := self.measurements):
            return outputs if self.sigma is None else outputs / repeated(self.sigma, len(outputs))
        misfits = measurements.residuals(outputs)
        if self.factors:
            misfits *= np.array([self.factors.get(name, 1.0) for name in measurements.names])[
                measurements.column
            ]
        return self._clipped(misfits) if self.one_sided else misfits

    def residuals(self, outputs: Vector) -> Vector:
        """Return the misfits, with 0 where the model is on the measured side of a detection limit."""
        return self._clipped(self.misfits(outputs))

    def outputs(self, residuals: Vector) -> Vector:
        """Invert `residuals`, for earlier releases kept only those."""
        if self.measurements:
            return self.measurements.modelled(residuals)
        return residuals if self.sigma is None else residuals * repeated(self.sigma, len(residuals))

    def prior_rows(self, x: Coordinates) -> Vector:
        """Return the priors' rows."""
        return self.priors.rows(x) * self._prior_factors

    def prior_slopes(self, x: Coordinates) -> Vector:
        """Return their derivatives, with a column for each variable."""
        return self.priors.slopes(x) * self._prior_factors[:, None]

    def levels(self, misfits: Vector) -> list[tuple[Entries, Level]]:
        """Return each unknown noise level, with the entries that share it."""
        sets = self.sharing_a_level(len(misfits))
        return [
            (
                own,
                solve_level(misfits[own], None if self.sides is None else self.sides[own], self.loss, floor),
            )
            for own, floor in zip(sets, self._floors, strict=True)
        ]

    def rows(self, x: Coordinates, outputs: Vector) -> Vector:
        """Return what the search sees: a row for each measurement, and then one for each prior."""
        misfits, priors = self.misfits(outputs), self.prior_rows(x)
        if self.is_plain or self.sigma_known:
            rows = self.loss.roots(misfits, self.sides)
            return np.concatenate([rows, priors]) if len(priors) else rows
        levels = self.levels(misfits)
        # The floors have a last row of their own, so that the others can fall to zero smoothly.
        of_floors = math.hypot(*(math.sqrt(level.values) * level.floor / level.sigma for _, level in levels))
        rows = np.concatenate([np.zeros(len(misfits)), priors, [of_floors]])
        for own, level in levels:
            rows[own] = self.loss.roots(
                misfits[own] / level.sigma, None if self.sides is None else self.sides[own]
            )
        sizes = self.uncensored_counts(len(misfits))
        log_cost = np.average([level.log_cost for _, level in levels], weights=sizes)
        share = (
            float(priors @ priors)
            / self.loss.under_normal_noise[1]
            / sum(level.values for _, level in levels)
        )
        log_cost += min(share, PRIOR_REACH) + math.log1p(max(share - PRIOR_REACH, 0.0))
        return rows * (math.sqrt(sum(sizes)) * float(np.exp(log_cost / 2)) / (np.linalg.norm(rows) or 1.0))

    def spread(self, own: Entries) -> float:
        """Return how much some measurements differ among themselves, in the residuals' units, or else 0."""
        if not (measurements := self.measurements) or not len(own):
            return 0.0
        deviations = np.abs(measurements.residuals(np.median(measurements.values[own], keepdims=True), own))
        return float(np.median(deviations) or deviations.mean())

    def slopes_by_data(self, count: int) -> Vector:
        """Return the size of each residual's derivative by its measurement."""
        if not (measurements := self.measurements):
            return self.misfits(np.ones(count))
        slopes = 1 / (measurements.values if measurements.log else np.ones(count))
        slopes = slopes if measurements.sigma is None else slopes / measurements.sigma
        return slopes if measurements.weight is None else slopes * measurements.weight

    def uncensored_counts(self, count: int) -> list[int]:
        """Return how many measured values each noise level rests on."""
        sides, sets = self.sides, self.sharing_a_level(count)
        return [len(own) if sides is None else int((sides[own] == 0).sum()) for own in sets]

    def check_estimable(self, count: int, variables: int, by_column: bool = True) -> None:
        """Refuse a fit that must weigh its `count` residuals by a noise level that they cannot tell."""
        if self.sigma_known or (self.is_plain and not self.estimate_sigma):
            return
        counts, remedy = self.uncensored_counts(count), " and leave out estimate_sigma" * self.estimate_sigma
        if sum(counts) <= variables:
            raise InputError(
                f"the noise level cannot be estimated from no more measured values ({sum(counts)}) than "
                f"free variables ({variables}). Give sigma{remedy}."
            )
        if by_column and min(counts) < 2:
            name = list(self.quantities)[counts.index(min(counts))]
            raise InputError(
                f"the noise level of {name!r} cannot be estimated, as it has fewer than 2 measured values. "
                f"Give each column its sigma{remedy}."
            )

    def describe(self) -> dict[str, Any]:
        """Return, as JSON data, all that the rows depend on apart from the measurements and sigma."""
        parts = {
            "estimate_sigma": self.estimate_sigma,
            "loss": self.loss.is_robust and self.loss_name,
            "priors": self.priors.to_json(),
            "one_sided": self.one_sided,
            "regularisation": self.regularisation and self.regularisation._asdict(),
        }
        return {key: part for key, part in parts.items() if part}

    def described_by(self, entry: Mapping[str, Any], space: Space) -> "Likelihood":
        """Return the likelihood of the same measurements that `describe` gave this entry for."""
        count = len(self.measurements or ())
        return replace(
            self,
            estimate_sigma=check_estimate_sigma(entry.get("estimate_sigma", False)),
            loss_name=check_loss(entry.get("loss")),
            priors=Priors.from_json(entry.get("priors", ()), space),
            one_sided=bool(entry.get("one_sided")),
            regularisation=Regularisation.from_json(rule) if (rule := entry.get("regularisation")) else None,
            forecasts={
                str(name): range(count)[row] for name, row in dict(entry.get("forecasts", ())).items()
            },
        )

    def _clipped(self, misfits: Vector) -> Vector:
        sides = self.measurements.censored if self.measurements else None
        return misfits if sides is None else np.where(misfits * sides > 0, 0.0, misfits)

    @property
    def _has_parts(self) -> bool:
        """Whether the residuals that share a level are weighed against anything else."""
        several = self.estimate_sigma and len(self.quantities) > 1
        return several or bool(self.priors) or self.sides is not None

    @cached_property
    def _prior_factors(self) -> Vector:
        return np.array([self.factors.get(prior.group, 1.0) for prior in self.priors.each])

    @cached_property
    def _floors(self) -> list[float]:
        sets = self.sharing_a_level(len(self.measurements or ()))
        return [(FLOOR_AMONG_SEVERAL if len(sets) > 1 else FLOOR) * self.spread(own) for own in sets]


def plain_likelihood(comparison: Comparison) -> Likelihood:
    """Return weighted least squares."""
    sigma = None if comparison.measurements else comparison.sigma
    return Likelihood(comparison.measurements, None if sigma is None else np.asarray(sigma))


def make_likelihood(
    comparison: Comparison | None, space: Space, estimate_sigma: Any = False, loss: Any = None
) -> Likelihood | None:
    """Check what the user said of a fit's statistics. Return None if the problem is no fit."""
    estimate_sigma, loss, priors = (
        check_estimate_sigma(estimate_sigma),
        check_loss(loss),
        Priors.of_variables(space),
    )
    if comparison is None:
        given = {"estimate_sigma": estimate_sigma, "loss": loss != "linear", "a prior": priors}
        if used := [name for name in given if given[name]]:
            raise InputError(f"{used[0]} needs a fit: give observed, or let the objective return residuals.")
        return None
    likelihood = replace(
        plain_likelihood(comparison), estimate_sigma=estimate_sigma, loss_name=loss, priors=priors
    )
    if likelihood.measurements:
        # Which of a file's columns count is known only once the model has given a table.
        by_column = isinstance(comparison, ArrayComparison)
        likelihood.check_estimable(len(likelihood.measurements), len(space.free), by_column)
    return likelihood


def check_loss(given: Any) -> str:
    """Return the name of a loss. None is the plain square."""
    name = "linear" if given is None else given.strip().lower() if isinstance(given, str) else None
    if name not in LOSSES:
        raise unknown("loss", given, LOSSES)
    return name


def check_estimate_sigma(given: Any) -> bool:
    """Check the flag."""
    expect("estimate_sigma", given, isinstance(given, bool | np.bool_ | None), "true or false")
    return bool(given)
