"""A classical location problem, as a benchmark's file states it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from otmodel.problem.arrays import Floats

# A problem has a cost for each pair of a site and a user.
MOST_NODES = 10_000

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)


@dataclass(frozen=True, eq=False)
class LocationProblem:
    """Open at most `p` sites, and give each user one of them, at the least sum of all costs.

    `costs` has a row for each site. A user's `demand` fills a site's `capacity`, and does not
    weight the cost. With no `opening_cost` it is a p-median problem, whose users are also its
    sites. Only some of those have an `xy`.
    """

    costs: Floats
    p: int
    xy: Floats | None = None
    demand: Floats | None = None
    capacity: Floats | float | None = None
    opening_cost: Floats | None = None


# By their numbers in the file. A call computes the costs.
Problems = dict[str, Callable[[], LocationProblem]]
