"""What the residuals at a fit's best point say of the noise, the outliers and the priors."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class PriorAtFit(NamedTuple):
    """A variable's prior: its deviation in the variable's units, and how many of those the fit is from it."""

    variable: int
    deviation: float
    distance: float


@dataclass
class Scatter:
    """Positions are those in the result's `residuals`.

    Attributes
    ----------
    sigma
        The estimated noise level: by column, or one number, which is NaN if sigma is known.
    relative
        Whether that multiplies a sigma or weights that were given.
    outliers
        For the position of each measurement that stands out, its residual in units of the others' scatter.
    unlike
        Each column's scatter, if the fit weighs the columns as alike and they are not.
    among
        What `unlike` compares: "columns", or the "experiments" or "sites" that one column is split into.
    loss
        The name of a robust loss, if there is one.
    censored
        How many measurements are detection limits.
    """

    sigma: dict[str, float] | float = math.nan
    relative: bool = False
    log_likelihood: float = math.nan
    outliers: dict[int, float] = field(default_factory=dict)
    unlike: dict[str, float] = field(default_factory=dict)
    among: str = "columns"
    priors: list[PriorAtFit] = field(default_factory=list)
    loss: str = ""
    censored: int = 0
    is_plain: bool = True
    """Whether the fit is one of plain least squares with no `estimate_sigma`."""


def scatter_fields(scatter: Scatter | None) -> dict[str, Any]:
    """Return the fields of a result. A problem that is no fit has them too, with no estimates."""
    scatter = scatter or Scatter()
    return {
        "estimated_sigma": dict(scatter.sigma) if isinstance(scatter.sigma, dict) else scatter.sigma,
        "log_likelihood": scatter.log_likelihood,
        "outliers": sorted(scatter.outliers),
    }
