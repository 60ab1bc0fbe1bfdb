"""The tuning numbers of the search with equalities.

A radius is in the unit cube, and other lengths are in radii of the trust region.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class StepTuning:
    """One step on the models."""

    normal_length: float = 0.8
    """The longest part of a step that goes towards feasibility."""
    iterations: int = 3
    """The constraints' models are linearised anew this many times."""
    largest_multipliers: float = 100.0
    """Where the constraints' slopes are nearly parallel, the multipliers' norm is cut off here."""
    penalty_multipliers: float = 1.5
    """The penalty is at least this multiple of the multipliers' norm."""
    penalty_memory: float = 0.5
    """It keeps at least this fraction of its last value."""
    least_penalty: float = 1e-3
    """In units of the objective's slope, so that the constraints count even where no multiplier does."""
    noticeable_rounding: float = 1e-3
    """A step allows for the rounding of the axes whose values are farther apart than this."""
    margin_errors: float = 2.0
    """A step aims inside an inequality by this multiple of its model's latest error."""
    margin_range: tuple[float, float] = (1e-3, 0.2)
    tolerance_used: float = 0.9
    """The best feasible point is at the edge of an equality's tolerance. Steps aim at this fraction of it."""
    edge_length: float = 0.3
    """One step moves at most this far towards that edge."""


@dataclass(frozen=True)
class DescentTuning:
    """How the trust region grows and shrinks. A step's ratio is its gain over the gain that was predicted."""

    fair_ratio: float = 0.1
    good_ratio: float = 0.6
    growth: float = 2.0
    """After a good step, the radius is this multiple of the step's length."""
    shrinkage: float = 0.8
    """After a poor step it is this multiple. After a fair one it keeps at least this fraction."""
    least_factor: float = 0.45
    """One step leaves at least this fraction of the radius."""
    idle_factor: float = 0.03
    """The radius shrinks by this factor when the models see no gain."""
    stuck_distance: float = 30.0
    """A small region this far from the constraints will never reach them."""
    radius_range: tuple[float, float] = (1e-11, 0.5)
    samples_per_coefficient: float = 1.2
    """The samples in a fit, for each coefficient of a quadratic."""
    most_samples: int = 85
    slope_within: float = 3.0
    """Samples this near tell the slope in full."""
    poisedness: float = 0.05
    """The slope along a direction is known once the samples' squared cosines with it add up to this."""
    wall_fraction: float = 0.8
    """After a failure on a wall, steps go only this fraction of the way to it."""
    restore_every_per_variable: int = 3
    """After so many trials with no feasible one, steps go straight to the constraints if those are near."""
    restore_within: float = 0.2


@dataclass(frozen=True)
class RestartTuning:
    """Where descents start, and when they end."""

    first_radius: float = 0.1
    draws_per_variable: float = 0.5
    """A descent starts at the best of so many new points, and of at least two."""
    start_weights: tuple[float, float, float] = (1.0, 0.9, 1.2)
    """The weights of a point's ranks by violation, by value, and by distance from the earlier descents."""
    hop_decades: tuple[float, float] = (-1.0, -0.3)
    """Every third one starts near the best point, at a distance whose logarithm is uniform in this range."""
    hop_axes: int = 2
    """Such a start differs from the best point on this many axes."""
    global_among_hops: float = 0.05
    """The share of random points among those, in case everything near the best point fails."""
    merge_distance: float = 0.02
    """A descent ends this near to where an earlier one ended, unless it is doing better."""
    end_radius: float = 1e-7
    """A descent that holds the record, or may yet, ends at this radius once it is feasible."""
    last_digits_radius: float = 1e-4
    """Any other ends at this one. A smaller region only adds digits, so it shares its turns with new ones."""
    slow_trials_per_variable: int = 25
    """A descent that has taken more trials shares its turns too."""


STEP = StepTuning()
DESCENT = DescentTuning()
RESTART = RestartTuning()
