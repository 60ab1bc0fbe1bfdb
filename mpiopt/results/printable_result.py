"""SciPy's result, made printable whatever its fields hold."""

from typing import Any

from scipy.optimize import OptimizeResult


class Result(OptimizeResult):  # type: ignore[misc]
    """SciPy's own formatter raises on a dict that is empty, or whose keys are positions."""

    def __repr__(self) -> str:
        return repr(OptimizeResult(_printable(self)))


def _printable(field: Any) -> Any:
    if not isinstance(field, dict):
        return field
    return {str(key): _printable(entry) for key, entry in field.items()} or "{}"
