"""What one residual costs, in units of its noise level: its square, a robust loss, or a censored term."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpiopt.results.vectors import Vector

Sides = NDArray[np.int64] | None
"""-1 where a measurement is only known to lie below its value, 1 where above, and otherwise 0."""

TAPER = 3.0
"""A tapered loss grows only as a logarithm beyond this many noise levels."""

_GRID = np.linspace(-8.0, 8.0, 16001)
_NORMAL = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()


class _Formulas(NamedTuple):
    """Rho and its derivative, of the squared residual, and the noise's density exp(-power rho) / area.

    A loss with `linear_tails` grows like the residual's size. A `piecewise` one has a jump in its curvature.
    """

    rho: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    power: float
    area: float
    linear_tails: bool = False
    piecewise: bool = False


LOSSES = {
    "linear": _Formulas(lambda d: d, np.ones_like, 0.5, math.sqrt(2 * math.pi)),
    "huber": _Formulas(
        lambda d: np.where(d > 1, 2 * np.sqrt(d) - 1, d),
        lambda d: np.maximum(d, 1.0) ** -0.5,
        0.5,
        math.sqrt(2 * math.pi) * math.erf(0.5**0.5) + 2 * math.exp(-0.5),
        linear_tails=True,
        piecewise=True,
    ),
    # The area is 2 e K1(1), with Bessel's function.
    "soft_l1": _Formulas(
        lambda d: 2 * d / (np.sqrt(1 + d) + 1),
        lambda d: (1 + d) ** -0.5,
        0.5,
        3.2723069725,
        linear_tails=True,
    ),
    "cauchy": _Formulas(np.log1p, lambda d: 1 / (1 + d), 1.0, math.pi),
}
"""By the names, and with the formulas, of `scipy.optimize.least_squares`."""


@dataclass(frozen=True)
class Loss:
    """The cost of standardised residuals z. Psi, the influence, is half the cost's derivative by z."""

    name: str = "linear"
    tapered: bool = False

    @property
    def is_robust(self) -> bool:
        """Whether a large residual costs less than its square."""
        return self.name != "linear"

    @property
    def has_joint_scale(self) -> bool:
        """Whether an unknown scale is Huber's joint estimate, which minimises sigma times the cost."""
        return LOSSES[self.name].linear_tails and not self.tapered

    def terms(self, z: Vector, sides: Sides = None) -> tuple[Vector, Vector]:
        """Return each residual's cost and its psi."""
        deviance, half_slope = _deviances(z, sides)
        formulas = LOSSES[self.name]
        if not self.tapered:
            return formulas.rho(deviance), formulas.slope(deviance) * half_slope
        inner, excess = np.minimum(deviance, TAPER**2), np.maximum(deviance / TAPER**2, 1.0)
        slope = formulas.slope(inner)
        return formulas.rho(inner) + TAPER**2 * slope * np.log(excess), slope / excess * half_slope

    def roots(self, z: Vector, sides: Sides = None) -> Vector:
        """Return rows whose squares are the costs, and which rise smoothly with z."""
        signs = np.sign(z) if sides is None else np.where(sides, -sides, np.sign(z))
        return signs * np.sqrt(self.terms(z, sides)[0]) if self.is_robust or sides is not None else z

    def curvatures(self, z: Vector, sides: Sides = None) -> Vector:
        """Return the derivatives of psi."""
        return (self.terms(z + 1e-3, sides)[1] - self.terms(z - 1e-3, sides)[1]) / 2e-3

    def log_densities(self, z: Vector, sides: Sides = None) -> Vector:
        """Return the log density of each residual, or for a censored one its log probability."""
        formulas, deviance = LOSSES[self.name], _deviances(z, sides)[0]
        densities = -formulas.power * formulas.rho(deviance) - math.log(formulas.area)
        return densities if sides is None else np.where(sides, -deviance / 2, densities)

    @cached_property
    def under_normal_noise(self) -> tuple[float, float]:
        """The means of the cost and of z psi, for residuals that are standard normal."""
        costs, psi = self.terms(_GRID)
        return (float(_NORMAL @ costs), float(_NORMAL @ (_GRID * psi))) if self.is_robust else (1.0, 1.0)

    def moments(self, deviation: float) -> tuple[float, float]:
        """Return the means of psi squared and of psi's derivative, for normal residuals of this size."""
        if not (self.is_robust and deviation):
            return deviation**2, 1.0
        psi = self.terms(deviation * _GRID)[1]
        return float(_NORMAL @ psi**2), float(_NORMAL @ (_GRID * psi)) / deviation  # by Stein's lemma


def _deviances(z: Vector, sides: Sides) -> tuple[Vector, Vector]:
    """Return z squared, or if it is censored -2 ln of its chance under normal noise; and half the slope."""
    if sides is None:
        return z * z, z
    from scipy.special import erfcx, log_ndtr  # A worker imports this module, and must not load SciPy.

    deviance, half_slope, censored = z * z, z.copy(), np.flatnonzero(sides)
    margin = sides[censored] * z[censored]
    deviance[censored] = -2 * log_ndtr(margin)
    half_slope[censored] = -sides[censored] * math.sqrt(2 / math.pi) / erfcx(-margin / math.sqrt(2))
    return deviance, half_slope
