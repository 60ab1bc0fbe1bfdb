"""The tuning numbers of a descent, one frozen dataclass for each of its parts.

Lengths are in radii of the trust region unless they are called a radius, which is in the unit cube. N is the
number of variables that the descent moves.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class DescentTuning:
    """How the trust region grows and shrinks. A step's ratio is its gain over the gain that was predicted."""

    fair_ratio: float = 0.1
    """A step with a lower ratio is poor."""
    good_ratio: float = 0.6
    great_ratio: float = 1.3
    """After a step with a higher ratio the region does not shrink, however short the step was."""
    growth: float = 2.0
    """After a good step, the radius is this multiple of the step's length."""
    shrinkage: float = 0.9
    """After a poor step it is this multiple. After a fair one it keeps at least this fraction."""
    fast_shrinkage: float = 0.5
    """The multiple after a failure, or a poor step during which more than N other results came in."""
    least_factor: float = 0.45
    """One step leaves at least this fraction of the radius."""
    collapse_factor: float = 0.1
    """The factor by which the region shrinks when the models see no gain."""
    most_idle_fits: int = 3
    """A descent ends when more fits than this in a row see no gain."""
    shortest_step: float = 1e-13
    """In the unit cube. A descent whose region is smaller ends."""
    adopt_within: float = 3.0
    """A better sample from another stage becomes the centre if it is this near."""
    flat_samples: int = 2
    """The ground is flat if more samples than this have the centre's value."""
    narrow_radius: float = 0.025
    """A descent whose region is smaller is near its bottom."""
    slow_gap_closed: float = 0.1
    """Such a scout is too slow if its last few trials closed under this fraction of its gap to the leader."""
    slow_after_trials_per_variable: int = 40


@dataclass(frozen=True)
class SpeculationTuning:
    """The extra points that free workers evaluate for a descent."""

    spread: float = 0.5
    """They lie around the end of the step under way, at this multiple of its length."""
    shortest_spread_step: float = 0.3
    """A shorter step counts as this long for that purpose, so that the points differ."""
    refit_results_per_variable: float = 0.75
    """With this many new results, a new step goes out before the last one is back."""
    one_worker_below_radius: float = 1e-5
    """A smaller region gets no extra points, which would soon all be rounded to the same one."""


@dataclass(frozen=True)
class RegionTuning:
    """The samples, shape and constraints of the trust region."""

    samples_per_coefficient: float = 1.8
    """The samples in a fit, for each coefficient of a quadratic."""
    most_samples: int = 85
    """More would be slow, and would have BLAS start threads."""
    largest_radius: float = 0.5
    slope_within: float = 2.0
    """Samples this near tell the slope in full."""
    poisedness: float = 0.1
    """The slope along a direction is known once the samples' squared cosines with it add up to this."""
    reshape_rate: float = 0.37
    """In one variable, a step would go this far towards making the Hessian round. 0.5 is all the way."""
    reshape_exponent: float = 0.7
    """The rate falls with this power of N."""
    margin_errors: float = 2.5
    """A step aims inside a constraint by this multiple of its model's latest error."""
    margin_range: tuple[float, float] = (0.003, 0.5)
    wall_fraction: float = 0.8
    """After a failure on a wall, steps go only this fraction of the way to it."""


@dataclass(frozen=True)
class StepTuning:
    """One step on the models. All but the first four are for the composite rule."""

    iterations: int = 3
    """The constraints' models are linearised anew this many times."""
    largest_multiplier: float = 1e3
    """Multipliers feed the next step's Hessian, and would overflow where constraints nearly conflict."""
    margin_cost: float = 0.5
    """The margins may cost an interior step at most this fraction of its predicted gain."""
    margin_shares: tuple[float, ...] = (1.0, 0.25, 0.06)
    """The shares of the margins that are tried in turn, until some step keeps them."""
    roundings: int = 3
    """An interior step rounds its discrete axes in at most this many groups."""
    normal_length: float = 0.8
    """The longest part of a step that goes towards feasibility."""
    penalty_multipliers: float = 1.5
    """The penalty is at least this multiple of the multipliers' norm."""
    least_penalty: float = 1e-3
    """In units of the objective's slope, so that the constraints count even where no multiplier does."""
    tolerance_used: float = 0.9
    """The best feasible point is at the edge of an equality's tolerance. Steps aim at this fraction of it."""
    restore_every_per_variable: float = 2.0
    """After so many steps from infeasible centres, steps go straight to the constraints."""


@dataclass(frozen=True)
class ModelTuning:
    """The prior of a quadratic model. Variances are relative to that of a change in one Hessian entry."""

    slope_variance: float = 1e6
    first_stretch_variance: float = 12.0
    """For a multiple of the identity, which stands in while there is no Hessian."""
    cubic_variance: float = 0.003
    """For terms of third order."""
    noise_variance: float = 1e-4
    """For the error in the curvature that one sample implies."""
    far_noise_variance: float = 1e-5
    """What that variance gains for each squared radius of the sample's distance."""
    outlier_medians: float = 1e6
    """A change this many times the median is a penalty or an overflow, and is left out."""


@dataclass(frozen=True)
class RoughnessTuning:
    """Telling rough ground by how far poor steps fall short of their predicted gain."""

    shortfalls: int = 5
    """The test takes the median of this many."""
    narrowing: float = 50.0
    """It compares two medians once the region has shrunk by this factor."""
    smooth_order: float = 1.25
    """On smooth ground, shortfalls shrink faster than this power of the region's size."""
    finest_size: float = 1e-7
    """Below this size in the unit cube, rounding makes everything rough."""
    close_size: float = 1e-3
    """A failure in a smaller region marks an edge, and equal values in a larger one mark a plateau."""
    blank_steps: int = 3
    """This many steps that change nothing, or fail close by, make the ground rough."""


DESCENT = DescentTuning()
SPECULATION = SpeculationTuning()
REGION = RegionTuning()
STEP = StepTuning()
MODEL = ModelTuning()
ROUGHNESS = RoughnessTuning()
