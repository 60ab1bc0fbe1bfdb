"""The tuning numbers of `auto`, one frozen dataclass for each stage. A descent's are in `quadratic`.

Lengths are in the unit cube, and N is the number of variables. A share is a stage's trials for each trial of
the global stage. Guards against rounding and the formulas of published methods stay with their code.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScheduleTuning:
    """How the stages share the trials."""

    leader_share: float = 8.0
    """The share of the descent from the best sample. The descents in other basins have 1."""
    shares_grow_above: int = 4
    """With more variables than this, those two shares grow in proportion to N."""
    lesser_minima_share: float = 0.1
    """The share of the paused scouts, which are finished so that the lesser minima are accurate."""
    coordinate_share: float = 3.0
    """The share of the moves to neighbouring levels and away from walls."""
    feasibility_share: float = 0.5
    """The share of the descent on the worst violation."""
    banked_trials_per_variable: int = 10
    """An idle stage banks its share of at most this many global trials per variable.

    The leader starts with a full bank, so a short run is one descent for as long as that goes well.
    """
    attempts: int = 16
    """The most points drawn in search of one that has not been tried. The last quarter are global."""
    equality_share: float = 0.2
    """The global stage's own share where there are equalities."""
    priority_range: tuple[float, float] = (0.5, 2.0)
    """In a series, the best characteristic changes a problem's priority by a factor in this range."""


@dataclass(frozen=True)
class OpeningTuning:
    """The sweep along the axes with which a search begins."""

    step: float = 0.18


@dataclass(frozen=True)
class GlobalTuning:
    """Strongin's search on the Hilbert curve."""

    r_scale: float = 56.0
    """The default reliability r is `r_scale / N ** r_exponent`, kept within `r_range`."""
    r_exponent: float = 1.5
    r_range: tuple[float, float] = (5.0, 20.0)
    curve_bits: int = 16
    """The curve's resolution on each axis."""
    rescale_growth: float = 1.5
    """The values are rescaled whenever the count of trials has grown by this factor."""
    rerank_growth: float = 1.2
    """All intervals are ranked again when the largest slope has grown by this factor."""
    short_interval: float = 0.05
    """Intervals shorter than this multiple of the mean length come last."""
    long_interval: float = 8.0
    """Intervals longer than this multiple of the mean length come first."""
    jitter: float = 0.3
    """A trial may lie this fraction of its interval away from Strongin's point."""
    draws: int = 4
    """A trial is the one of this many draws that is farthest from all samples."""
    draws_up_to_variables: int = 6
    """With more variables there is one draw."""
    wall_distance_factor: float = 6.0
    """In that choice a wall counts as a sample at this multiple of its distance."""


@dataclass(frozen=True)
class StartsTuning:
    """Where descents start, and how. The reach is the radius of a ball that holds one sample on average."""

    valley_test_reaches: float = 3.0
    """A better sample within this many reaches calls for a trial halfway, to see if a hill parts the two."""
    longest_valley_test: float = 0.35
    """Across a greater distance, one trial halfway says too little."""
    downhill_fraction: float = 0.25
    """The two share a basin if the trial halfway has made this fraction of the drop between them."""
    reuse_reaches: float = 2.0
    """A descent starts with the samples within this many reaches."""
    longest_wait_per_variable: int = 10
    """After so many samples with no start, the newest is one."""
    candidates_per_trial: int = 4
    """The most samples looked at for one trial, so that many known points do not hold up the master."""

    first_radius_reaches: float = 0.5
    """The radius of a new descent's trust region."""
    longest_first_radius: float = 0.2
    local_radius: float = 0.02
    """The first radius of a local search from x0."""
    bottom_radius: float = 1e-3
    """A descent's best sample is listed as a minimum once its region is this small."""


@dataclass(frozen=True)
class RavineTuning:
    """The jumps along a valley in which the leader crawls."""

    trials_per_coefficient: float = 3.0
    """The leader's position is noted once in a period: so many trials for each coefficient of its model."""
    least_cosine: float = 0.8
    """Its moves in two periods go the same way if their angle has this cosine."""
    least_pace: float = 0.5
    """The second move must be this share of the first, or the leader is about to converge."""
    first_jump: float = 4.0
    next_jump: float = 1.5
    """A jump's length in multiples of the last period's move, which may itself include a jump."""
    longest_jump: float = 0.2
    first_radius: float = 0.02
    """That of the descent from a jump's end, as a share of the jump."""
    patience: float = 2.0
    """The periods in which that descent must take the lead."""
    settling: float = 0.3
    """Once it has, this share of a period is left until the next jump."""


@dataclass(frozen=True)
class EvolutionTuning:
    """The runs of CMA-ES. A run's width is the largest standard deviation of its draws."""

    first_width: float = 0.15
    most_doublings: int = 4
    """The population doubles after each pair of runs, at most this many times."""
    generations_out: int = 2
    """The most generations that may be under evaluation at once."""
    share_in_two_variables: float = 0.07
    """The share grows with the square of N."""
    largest_share: float = 3.0
    favoured_share: float = 10.0
    """The share on rough ground, and while a run sets records."""
    fade: float = 0.25
    """Each run in a row with no record multiplies that share by this."""


SCHEDULE = ScheduleTuning()
OPENING = OpeningTuning()
GLOBAL = GlobalTuning()
STARTS = StartsTuning()
RAVINE = RavineTuning()
EVOLUTION = EvolutionTuning()
