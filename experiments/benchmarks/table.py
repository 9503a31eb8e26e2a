"""The declaration of a table, and the measured runs from which it is written."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .case import Case, Figures


@dataclass(frozen=True)
class Runs:
    """Measured cases. Each has its row, its tags and its figures; a missing figure is NaN."""

    each: Sequence[Figures]

    def __len__(self) -> int:
        return len(self.each)

    def __getitem__(self, figure: str) -> np.ndarray:
        return np.array([run.get(figure, math.nan) for run in self.each], dtype=float)

    def where(self, **facts: Any) -> "Runs":
        return Runs([run for run in self.each if facts.items() <= run.items()])

    def by(self, fact: str) -> dict[Any, "Runs"]:
        """Group the runs that have this fact by its value, in the order of their first runs."""
        return {run[fact]: self.where(**{fact: run[fact]}) for run in self.each if fact in run}

    def most(self, figure: str) -> float:
        return self.reduced(figure, np.max)

    def median(self, figure: str) -> float:
        return self.reduced(figure, np.median)

    def reduced(self, figure: str, statistic: Callable[[np.ndarray], Any]) -> float:
        """Compute a statistic over the runs that have the figure, or NaN if none has."""
        values = self[figure][~np.isnan(self[figure])]
        return float(statistic(values)) if len(values) else math.nan


Text = Callable[[Runs], str]


@dataclass(frozen=True)
class Table:
    """A block of the benchmark page, and the rows of the README that rest on it.

    `cases` takes the folder of third-party data, and raises FileNotFoundError if it lacks a file.
    `headlines` maps the first cell of a row of the README to the text of its second.
    """

    name: str
    cases: Callable[[Path], Iterable[Case]]
    block: Text
    headlines: Mapping[str, Text] = field(default_factory=dict)
    most_gigabytes: float = 6.0
