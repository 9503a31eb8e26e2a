"""A classical location problem, as a benchmark's file states it, and that file's lines."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from otmodel.problem.arrays import LARGEST_COORDINATE, Floats
from otmodel.problem.errors import InputError

# A problem has a cost for each pair of a site and a user.
MOST_NODES = 10_000

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)


@dataclass(frozen=True, eq=False)
class LocationProblem:
    """Open at most `p` sites, and give each user one of them, at the least sum of all costs.

    `costs` has a row for each site. A user's `demand` fills a site's `capacity`, and does not
    weight the cost. With no `opening_cost` it is a p-median problem, whose users are also its
    sites. Only some of those have an `xy`.

    With `weights` it is a problem of maximal covering, which leaves `p` and the radius open. Its
    costs are distances, and no two nodes are farther apart in `xy` than in those.
    """

    costs: Floats
    p: int | None
    xy: Floats | None = None
    demand: Floats | None = None
    capacity: Floats | float | None = None
    opening_cost: Floats | None = None
    weights: Floats | None = None


# By their numbers in the file. A call computes the costs.
Problems = dict[str, Callable[[], LocationProblem]]


class Line(NamedTuple):
    """The words of a line, which names its `number` in any fault."""

    number: int
    cells: list[str]

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")

    def read(self, form: str) -> list[float]:
        """Read a number for each word of `form`."""
        if len(self.cells) != len(form.split()) or not all(map(NUMBER.fullmatch, self.cells)):
            raise self.fault(f"{' '.join(self.cells)[:40]!r} is not '{form}'")
        values = [float(cell) for cell in self.cells]
        if max(map(abs, values)) > LARGEST_COORDINATE:
            raise self.fault(f"numbers must be within ±{LARGEST_COORDINATE:g}")
        return values

    def whole(self, what: str, value: float, low: int, high: float) -> int:
        if not (value.is_integer() and low <= value <= high):
            raise self.fault(
                f"{what} must be a whole number in {low}..{high:,.0f}; got {value:.15g}"
            )
        return int(value)

    def positive(self, what: str, value: float) -> float:
        if value <= 0:
            raise self.fault(f"{what} must be above 0; got {value:.15g}")
        return value

    def sizes(self, n: float, p: float) -> tuple[int, int]:
        return self.whole("the number of nodes", n, 1, MOST_NODES), self.whole("p", p, 1, n)

    def require_count(self, promised: float, found: int, what: str) -> None:
        if found != promised:
            raise self.fault(f"it announces {promised:,.15g} {what}, and {found:,} follow")


def lines_of(text: str) -> Iterator[Line]:
    """Yield the lines of a text, but for empty ones and comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if (cells := line.split()) and cells[0] != "#":
            yield Line(number, cells)
