"""Densities of users, and their conversion into weighted points."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_number
from otmodel.problem.arrays import Floats, frozen_floats
from otmodel.problem.errors import InputError
from otmodel.problem.users import Users

Area = tuple[float, float, float, float]
Density = Callable[[Floats, Floats], ArrayLike]

MOST_POINTS = 5_000_000
_QUANTILE_GRID = (1024, 1024)
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True)
class Uniform:
    """An even density of users. `share` is its part in a mixture."""

    share: float = 1.0

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return np.ones_like(x)


@dataclass(frozen=True)
class Gaussian:
    """A hotspot, cut off at the area's edge. `sigma` is in metres: one value, or (σx, σy)."""

    centre: tuple[float, float]
    sigma: float | tuple[float, float]
    share: float = 1.0

    def __post_init__(self) -> None:
        centre, sigma = frozen_floats(self.centre, "the centre"), frozen_floats(self.sigma, "sigma")
        if centre.shape != (2,):
            raise InputError(f"the centre must be two numbers, x and y; got {self.centre}")
        if sigma.shape not in ((), (2,)) or not (sigma > 0).all():
            raise InputError(f"sigma must be one or two positive numbers; got {self.sigma}")

    def __call__(self, x: Floats, y: Floats) -> Floats:
        sigma_x, sigma_y = np.broadcast_to(self.sigma, 2)
        with np.errstate(over="ignore"):
            squared = ((x - self.centre[0]) / sigma_x) ** 2 + ((y - self.centre[1]) / sigma_y) ** 2
        return np.asarray(np.exp(-squared / 2))


def users_from_density(
    density: Density | Sequence[Density],
    area: Area,
    total: float,
    *,
    grid: tuple[int, int] | None = None,
    equal_weight_points: int | None = None,
) -> Users:
    """Spread `total` users over `area` (x_min, y_min, x_max, y_max), as points.

    A density is any function of the arrays x and y. In a list of them, each is normalised over
    the area and then counts by its `share` (1 if it has none). Give either a `grid` of cells,
    whose midpoints carry the weights, or a number of `equal_weight_points`.
    """
    edges = frozen_floats(area, "the area").tolist()
    if np.shape(edges) != (4,) or not all(0 < edges[k + 2] - edges[k] < np.inf for k in (0, 1)):
        raise InputError(f"the area must be x_min, y_min, x_max, y_max; got {edges}")
    parts = list(density) if isinstance(density, Iterable) and not callable(density) else [density]
    if not all(map(callable, parts)):
        raise InputError("a density must be a function of x and y, or a list of such functions")
    if grid is not None and equal_weight_points is None:
        if np.shape(grid) != (2,):
            raise InputError(f"the grid must be two numbers, columns and rows; got {grid}")
        _require_size("the grid", grid)
        x, y, mass = _on_grid(parts, area, grid)
        xy = np.column_stack([x.ravel(), y.ravel()])
        return Users(xy, mass.ravel(), in_metres=True).scaled_to(total)
    if grid is None and equal_weight_points is not None:
        _require_size("equal_weight_points", [equal_weight_points])
        unit = _quantiles(_on_grid(parts, area, _QUANTILE_GRID)[2], equal_weight_points)
        xy = area[:2] + unit * np.subtract(area[2:], area[:2])
        return Users(xy, in_metres=True).scaled_to(total)
    raise InputError("a density needs either grid or equal_weight_points")


def _require_size(what: str, sides: Sequence[int]) -> None:
    if not all(isinstance(side, Integral) for side in sides):
        raise InputError(f"{what} takes whole numbers; got {list(sides)}")
    if min(sides) < 1 or math.prod(sides) > MOST_POINTS:
        raise InputError(f"{what} must give 1 to {MOST_POINTS:,} points; got {list(sides)}")


def _on_grid(
    parts: list[Density], area: Area, grid: tuple[int, int]
) -> tuple[Floats, Floats, Floats]:
    """Compute the midpoints of the cells, and the mixture's mass in each."""
    east = area[0] + (np.arange(grid[0]) + 0.5) * ((area[2] - area[0]) / grid[0])
    north = area[1] + (np.arange(grid[1]) + 0.5) * ((area[3] - area[1]) / grid[1])
    x, y = np.meshgrid(east, north, indexing="ij")
    mass = np.zeros(grid)
    for index, part in enumerate(parts):
        # A function that shifts its arguments in place must not move the points.
        values = frozen_floats(part(x.copy(), y.copy()), f"density {index}")
        try:
            values = np.broadcast_to(values, x.shape)
        except ValueError:
            raise InputError(
                f"density {index} must give values in the shape of x, {x.shape}; got {values.shape}"
            ) from None
        share = getattr(part, "share", 1.0)
        require_number(f"the share of density {index}", share)
        if not ((values >= 0).all() and 0 < values.sum() < np.inf and 0 <= share < np.inf):
            raise InputError(
                f"density {index} and its share must be finite and not negative, "
                "and the density must be positive somewhere in the area"
            )
        mass += share * (values / values.sum())
    if not mass.any():
        raise InputError("there are no users: no density has a positive share")
    return x, y, mass


def _quantiles(mass: Floats, count: int) -> Floats:
    """Move a golden-ratio lattice in the unit square through the inverse distribution."""
    rank = np.arange(count)
    x = _inverse_cdf(mass.sum(axis=1), (rank + 0.5) / count)
    y = (rank * _GOLDEN_RATIO + 0.5) % 1
    columns = np.minimum((x * len(mass)).astype(int), len(mass) - 1)
    for column in np.unique(columns):
        inside = slice(*np.searchsorted(columns, [column, column + 1]))
        y[inside] = _inverse_cdf(mass[column], y[inside])
    return np.column_stack([x, y])


def _inverse_cdf(mass: Floats, levels: Floats) -> Floats:
    cumulative = np.concatenate([[0.0], np.cumsum(mass)])
    edges = np.linspace(0, 1, len(cumulative))
    return np.asarray(np.interp(levels * cumulative[-1], cumulative, edges))
