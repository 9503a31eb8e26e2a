"""Points as a file gives them, and the users that were read from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otmodel.io.geo.projection import is_geographic, to_plane
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.degrees import is_on_earth
from otmodel.problem.errors import InputError
from otmodel.problem.users import Users

Box = Sequence[float]


@dataclass(frozen=True, eq=False)
class Points:
    """Weighted points, whose `xy` is in `crs`, or in metres if there is none.

    Point k comes from row `rows[k]` of its source, which `describe` names for a message.
    `shapes` holds polygons, whose centres are in `xy`. `has_rows` is False unless the source is
    a table, whose rows can be given back with the result. `dropped` counts the rows left out.
    `labels` is a DataFrame of the ids and names in all rows of the source. With `is_plane`, the
    coordinates are plain numbers by definition, and are not doubted. With `is_density`, the
    weights seem to be people per area, and no counts.
    """

    xy: Floats
    weights: Floats
    crs: str | None
    rows: Ints
    describe: Callable[[int], str]
    shapes: NDArray[Any] | None = None
    has_rows: bool = True
    demand: Floats | None = None
    penalty: Floats | None = None
    dropped: int = 0
    labels: Any = None
    is_plane: bool = False
    is_density: bool = False

    @property
    def per_user(self) -> dict[str, Any]:
        """The demand and the penalty of each point's users, as far as the points have them."""
        given = {"demand": self.demand, "penalty": self.penalty}
        return {name: values for name, values in given.items() if values is not None}

    def place(self, point: int | np.integer[Any]) -> str:
        return self.describe(int(self.rows[point]))

    def keeping(self, kept: Bools) -> "Points":
        if kept.all():
            return self
        each = {name: getattr(self, name) for name in ("xy", "weights", "rows", "shapes")}
        each |= self.per_user
        each = {name: values[kept] for name, values in each.items() if values is not None}
        return replace(self, dropped=self.dropped + int((~kept).sum()), **each)

    def within(self, box: Box) -> "Points":
        """Keep the points in `box`.

        In degrees, a west greater than the east spans the date line.
        """
        (west, south, east, north), (x, y) = checked_box(box), self.xy.T
        inside = (west <= x) & (x <= east)
        if is_geographic(self.crs) and (west <= east or west > 0 > east):
            inside |= (x - west) % 360 <= (east - west) % 360
        inside &= (south <= y) & (y <= north)
        if not inside.any():
            raise InputError(
                f"no point lies in --bbox: they span {x.min():.8g},{y.min():.8g},"
                f"{x.max():.8g},{y.max():.8g}"
            )
        return self.keeping(inside)


def checked_box(box: Box) -> Box:
    if not (len(box) == 4 and np.isfinite(box).all() and box[1] <= box[3]):
        raise InputError(f"--bbox must be x_min,y_min,x_max,y_max; got {list(box)}")
    return box


def require_on_earth(xy: Floats, crs: str | None, place: Callable[[int], str]) -> None:
    """Refuse degrees that are out of range. `place` names a point for the message."""
    for point in np.flatnonzero(~is_on_earth(xy))[:1] if is_geographic(crs) else ():
        raise InputError(f"{place(point)}: {off_earth(xy[point])}")


def off_earth(degrees: Floats) -> str:
    """Say why a longitude and a latitude are no place on Earth."""
    longitude, latitude = degrees
    if is_on_earth(degrees[::-1]):
        return f"latitude {latitude:.10g} is beyond ±90: swap longitude and latitude?"
    return f"{longitude:.10g}, {latitude:.10g} is no longitude and latitude: is --crs right?"


def onto_plane(xy: Floats, users: Users, what: str, crs: str | None = None) -> Floats:
    """Return positions in `crs`, by default the users' own, as metres on their plane."""
    if users.frame is not None:
        require_on_earth(xy, crs or users.frame.crs, f"{what} {{}}".format)
    return to_plane(xy, users.frame, crs)


@dataclass(frozen=True, eq=False)
class RowLinks:
    """Row `row[k]` of the input's table is the share `share[k]` of point `point[k]`.

    Unless rows were merged, it is the whole of point k. Where demands differ, `load_share` is its
    share of the point's load.
    """

    row: Ints
    point: Ints | slice = field(default_factory=lambda: slice(None))
    share: Floats | float = 1.0
    load_share: Floats | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """Users, and their rows in the input if each row became at most one point.

    If rows were skipped or cropped, `kept` tells for each whether it is still there.
    `losses` are those that the file of users itself gives, with a row for each of its sites.
    `is_merged` says that the points in each square of the resolution became one.
    """

    users: Users
    links: RowLinks | None = None
    kept: Bools | None = None
    losses: Floats | None = None
    is_merged: bool = False
