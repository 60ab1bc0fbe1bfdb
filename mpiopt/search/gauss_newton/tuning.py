"""The tuning numbers of the search for fits. Lengths are in the unit cube; a cost is a sum of squares."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DifferenceTuning:
    """How far a finite difference reaches."""

    bend_length: float = 0.1
    """The longest distance over which a slope is expected to change by its own size."""
    first_step: float = 0.01
    """The step while the noise is unknown, in bend lengths."""
    rough_step: float = 0.03
    """A step up to this long gives slopes that are good enough while a descent is under way."""
    shortest: float = 1e-6
    longest: float = 0.5
    """The limits of a step, in bend lengths."""
    noise_step: float = 0.005
    """The spacing of the points that measure the noise, in bend lengths."""
    stride_factor: float = 6.0
    """The factor by which that spacing changes, where it proves too short or too long."""
    most_failures: int = 6
    """After so many vain tries, the noise is measured only where the errors are."""
    measure_below: float = 0.2
    """The noise is first measured when a Jacobian has gained less than this share of the cost."""
    remeasure_factor: float = 1e3
    """The noise is measured again where the cost is lower by this factor."""


@dataclass(frozen=True)
class DescentTuning:
    """The trust region, and when the Jacobian is measured again."""

    first_radius: float = 0.06
    """For each square root of the number of variables."""
    largest_radius: float = 0.3
    """Likewise."""
    poor: float = 0.25
    good: float = 0.7
    """Shares of the predicted gain. Below the first the region shrinks, and above the second it grows."""
    grow: float = 2.0
    shrink: float = 0.4
    """The next radius, as a multiple of the step's length."""
    stale_shrink: float = 0.5
    """The same after a poor step with an updated Jacobian, and the least share of the radius that is kept."""
    longest_along_axis: float = 0.2
    """The farthest that one step goes along any axis."""
    correct_below: float = 0.5
    """A step that brings less than this share of its predicted gain is corrected for curvature."""
    corrections: int = 3
    """The most corrections of one step."""
    longest_correction: float = 0.75
    """As a share of the step's length."""
    least_correction_gain: float = 0.2
    """A correction must promise this share of the step's predicted gain, on top of what the step brought."""
    worthwhile: float = 0.5
    """An updated Jacobian is kept while a step promises this share of its mean gain for each trial."""
    misses_per_variable: float = 0.15
    """The poor steps in a row that an updated Jacobian is allowed, after the first."""
    updates_per_probe: float = 0.012
    """The most steps for each measured column with 1,000 variables, where a step takes the master a third of
    a second. Fewer variables get as many more as keep the time for each trial level."""
    renewed_error: float = 0.95
    """While a descent gains, only the columns with this share of the expected error are measured again."""
    fewest_renewed: int = 12
    least_renewed: float = 0.1
    """Those are at least so many, and this share of all."""
    informative_rise: float = 4.0
    """A step that raised the cost by more than this factor is too far out to update the Jacobian from."""
    second_order_below: float = 0.25
    """The share of the cost gained with one Jacobian, below which the residuals' own curvature is used."""
    to_bound: float = 0.8
    """The share of the way to a bound that one step may go. A model is often degenerate on a bound."""
    bound_reach: float = 1e-3
    """From this close, a step may go all the way."""
    fencings: int = 4
    """How often a descent looks for the axes to blame, when two steps in a row have failed outright."""
    settled: float = 5e-3
    """A descent has converged when it expects to gain less than this share of one residual's variance, for
    each square root of the number of variables. Its next step is then about a tenth of a standard error."""
    surprise: float = 1.5
    """It goes on all the same while its steps bring this many times what they promise."""
    polished: float = 1e-13
    """The leader goes on until it expects to gain less than this share of the cost."""
    reach_error: float = 0.25
    """A scout merges with a better point whose gain its Jacobian foretells to within this share."""
    onward_lengths: tuple[float, ...] = (1.0, 0.4)
    """The steps that free workers try while the Jacobian at a step's end is awaited, in radii."""
    other_lengths: tuple[float, ...] = (0.4, 2.5)
    """The steps that free workers try beside one that the radius holds back, as multiples of its length."""
    other_gain: float = 1.2
    """The factor by which such a step must gain more, since the Jacobian was not measured at its end."""


@dataclass(frozen=True)
class StartTuning:
    """Where the descents after the first one start."""

    sources: tuple[str, ...] = ("central", "global", "redraw")
    """The stages that supply starts, in turn."""
    draws_per_variable: float = 0.75
    fewest_draws: int = 2
    """The trials of such a stage for each start."""
    central_deviation: float = 0.15
    """The standard deviation of the draws around the middle of the box."""
    flat_slope: float = 0.3
    """A variable has ceased to matter if its slope is below this share of the residuals' length."""
    redraw_chances: tuple[float, float] = (0.7, 0.2)
    """The chance that a redraw changes such a variable, and any other."""
    decades: float = 5.0
    """About one such variable is redrawn on a logarithmic scale, down to this far from a bound."""
    plateau_starts: int = 2
    """The most descents from the edges of the plateau that the best point lies on."""
    nudge: float = 1e-5
    """How far from a known point without residuals its descent starts."""


@dataclass(frozen=True)
class ScheduleTuning:
    """When descents are dropped, how they share the trials, and when there have been enough."""

    window: int = 2
    """A descent's recent gain is taken over this many Jacobians."""
    patience: float = 5.0
    """A descent is dropped if this many times its recent gain would not catch the leader."""
    tie: float = 10.0
    """Costs are the same if they differ by less than this many times the gain at which a descent ends."""

    # Shares of the trials, where the other descents and their starts have 1.
    polish_share: float = 0.12
    polish_gain: float = 1e-3
    """The leader's for its last digits. It has 1 too while its recent gain is over so many variances.
    Once they have gained that much in all, the errors are measured again."""
    scalar_shares: tuple[float, float, float] = (0.03, 0.2, 1.5)
    """The search that ignores residuals: as a rule, with discrete variables, and where descents fail."""

    confirmations: int = 3
    """A search with no budget stops when so many descents have all ended at the best value."""
    quiet_trials: int = 75
    """Or else after so many trials for each variable that brought no new minimum."""
    plateau_error: float = 0.1
    """Only the second rule holds while half of the standard errors are this long."""
    large_misfit: float = 0.02
    """Likewise while the residuals follow a pattern, and are this share of the model."""


DIFFERENCE, DESCENT, START, SCHEDULE = DifferenceTuning(), DescentTuning(), StartTuning(), ScheduleTuning()
