"""What the dual function asks of a pricing oracle.

At given terms, let g_i be the least value of a cell of station i. Only `price` proves anything
about it. The other methods steer an ascent, so a fault in them costs time and never a false bound.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from otmodel.engine.rows import Terms
from otmodel.engine.subproblem.pricing import Column
from otmodel.problem.arrays import Floats, Ints


class LeastValues(NamedTuple):
    """A proved lower bound on each g_i, and the multiplier ν that each cap had in that proof."""

    least: Floats
    cap_multipliers: Floats

    @staticmethod
    def uncapped(least: Floats) -> "LeastValues":
        """Make the bounds of a proof that uses no cap."""
        return LeastValues(least, np.zeros(len(least)))


class Oracle(Protocol):
    """The subproblems of all usable stations, under rows that only count the stations that fly.

    No point's price may pass its entry of `ceilings`. A `tolerance` is in watts, for each station.
    """

    ceilings: Floats

    def price(self, terms: Terms, tolerance: float) -> LeastValues | None:
        """Bound each g_i from below. Return None if the time runs out."""

    def estimate(self, terms: Terms, tolerance: float) -> Floats:
        """Estimate each g_i quickly. Those that are least with their charges matter most."""

    def coverage(self, terms: Terms, flies: Floats) -> Floats:
        """Sum x_ij over the stations that fly, in the cells behind the last estimate."""


@runtime_checkable
class ColumnOracle(Oracle, Protocol):
    """An oracle that keeps its cells, and so can take any rows and feed the bundle method.

    `columns[c]` is the last cell of `stations[c]`, as a change from its part of the partition
    `home`, or from no points if there is none.
    """

    stations: Ints
    columns: list[Column]
    home: Ints | None
