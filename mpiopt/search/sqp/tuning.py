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
    penalty_multipliers: float = 1.5
    """The penalty is at least this multiple of the multipliers' norm."""
    penalty_memory: float = 0.5
    """It keeps at least this fraction of its last value."""
    margin_errors: float = 2.0
    """A step aims inside an inequality by this multiple of its model's latest error."""
    margin_range: tuple[float, float] = (1e-3, 0.2)


@dataclass(frozen=True)
class DescentTuning:
    """How the trust region grows and shrinks. A step's ratio is its gain over the gain that was predicted."""

    fair_ratio: float = 0.1
    good_ratio: float = 0.6
    growth: float = 2.0
    """After a good step, the radius is this multiple of the step's length."""
    shrinkage: float = 0.7
    """After a poor step it is this multiple. After a fair one it keeps at least this fraction."""
    least_factor: float = 0.3
    """One step leaves at least this fraction of the radius."""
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
    hop_decades: tuple[float, float] = (-1.5, -0.5)
    """Every third one starts near the best point, at a distance whose logarithm is uniform in this range."""
    merge_distance: float = 0.02
    """A descent ends this near to where an earlier one ended, unless it is doing better."""
    end_radius: float = 1e-7
    """A descent that holds the record, or may yet, ends at this radius once it is feasible."""
    lesser_end_radius: float = 1e-4
    """Any other ends at this one."""
    slow_trials_per_variable: int = 25
    """A descent that has taken more trials shares its turns with new ones."""


STEP = StepTuning()
DESCENT = DescentTuning()
RESTART = RestartTuning()
