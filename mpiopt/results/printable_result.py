"""SciPy's result, made printable whatever its fields hold."""

from scipy.optimize import OptimizeResult


class Result(OptimizeResult):  # type: ignore[misc]
    """SciPy's own formatter raises on an empty dict, such as `recorded` if nothing was."""

    def __repr__(self) -> str:
        shown = {key: "{}" if isinstance(it, dict) and not it else it for key, it in self.items()}
        return repr(OptimizeResult(shown))
