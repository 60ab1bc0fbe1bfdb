"""What the user has said about the measurements and the model's table."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

from mpiopt.tables.heading import Column
from mpiopt.tables.layout import Layout

Source = float | str
"""A number, or the name of the column that has one for each row."""
Limit = float | datetime.date | datetime.time


@dataclass(frozen=True)
class Observed:
    """The [observed] table. `at` and `columns` go from the file's names or numbers to the model's.

    `experiment` is a column, and the name that the rows to be read have in it.
    """

    file: str
    at: Mapping[str, Column | tuple[Column, ...]] = field(default_factory=dict)
    columns: Mapping[str, Column] = field(default_factory=dict)
    sigma: Source | Mapping[str, Source] | None = None
    weight: Source | Mapping[str, Source] | None = None
    scale: float | Mapping[str, float] | None = None
    log: bool = False
    sheet: str | None = None
    window: tuple[Limit, Limit] | None = None
    mean_over: float | str | None = None
    experiment: tuple[str, str] | None = None
    layout: Layout = field(default_factory=Layout)
    model_layout: Layout = field(default_factory=Layout)

    @property
    def model_at(self) -> list[Column]:
        """The model's columns that pair the rows. Either table alone may split a date from its time."""
        parts = [given if isinstance(given, tuple) else (given,) for given in self.at.values()]
        return list(dict.fromkeys(name for part in parts for name in part))

    @property
    def helpers(self) -> list[str]:
        """The columns that say something about the measurements: their sigma, weight and experiment."""
        given = [
            source
            for key in (self.sigma, self.weight)
            for source in (key.values() if isinstance(key, Mapping) else [key])
        ]
        return [name for name in (*given, *(self.experiment or ())[:1]) if isinstance(name, str)]
