"""What a problem may ask of a method, and which of these demands exclude each other."""

from enum import Enum


class Feature(Enum):
    """Each value is the feature's name in messages and in docs/methods.md."""

    OBJECTIVES = "several objectives"
    NOISE = "noisy"
    CONFIRMATIONS = "confirmations"
    CONSTRAINTS = "constraints"
    EQUALITIES = "nonlinear equalities"
    LINEAR = "linear equalities"
    CHOICES = "choice variables"
    INTEGERS = "integer variables"
    LOGARITHMS = "log-scaled variables"


CLASHES = {
    (Feature.NOISE, Feature.EQUALITIES): (
        "one draw does not tell whether they hold. Solve them for a variable inside the objective, or "
        "average each evaluation yourself"
    ),
    (Feature.CONFIRMATIONS, Feature.NOISE): "noise hides whether descents end at one minimum. Give max_evals",
    (Feature.CONFIRMATIONS, Feature.OBJECTIVES): "a front has no best minimum. Give max_evals",
}
"""The pairs that no method takes, with the reason and the advice."""

NOT_WITH_LIPSCHITZ = Feature.OBJECTIVES, Feature.LINEAR, Feature.CHOICES, Feature.INTEGERS, Feature.LOGARITHMS
"""These change the function or the distances for which the user's constant holds."""
