"""Which row of a table is about which point: by its id or name, by its place, or by its order."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from otmodel.io.geo.projection import is_geographic, to_plane
from otmodel.io.readers import columns
from otmodel.io.readers.labels import are_same, find_labels, is_counting, numbers_in, shown
from otmodel.io.readers.positions import coordinates_of, located
from otmodel.io.readers.table import Faults, Table
from otmodel.io.spec import ReadingSpec
from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.users import Users

# Rounding may have moved a place by this share of the users' extent, up to so many metres.
_ROUNDING_SHARE, _MOST_ROUNDING = 1e-3, 10.0
# The cosine of the largest angle between the planes of the users and of a part of them.
_LEAST_ALIGNMENT = 0.99


@dataclass(frozen=True, eq=False)
class KnownPoints:
    """The `users` that a table is about. `kept` tells which rows of their file became points.

    `spec` has any names that were given to their coordinates, and `headings` are the table's.
    """

    users: Users
    kept: Bools
    spec: ReadingSpec
    headings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.users)

    @cached_property
    def labels(self) -> list[pd.Series]:
        """The columns of their ids and names.

        Distinct whole numbers under any other heading are ids if the table has that heading too.
        """
        labels, shared = self.users.origin.labels, {*map(columns.key, self.headings)}
        return [
            own
            for name, own in (() if labels is None else labels.items())
            if columns.is_label(name)
            or own.dtype.kind == "O"
            or (columns.key(name) in shared and own.is_unique and (own % 1 == 0).all())
        ]

    @property
    def tolerance(self) -> float:
        """The metres by which a place may miss a point, and still be that point."""
        extent = float(np.ptp(self.users.xy, axis=0).max())
        return min(max(_ROUNDING_SHARE * extent, MAP_TOLERANCE), _MOST_ROUNDING)

    def has_column(self, name: str) -> bool:
        """Tell whether the users have ids or names under this heading."""
        return any(columns.key(str(own.name)) == columns.key(name) for own in self.labels)

    def are_in(self, labels: pd.Series) -> bool:
        """Tell whether each point has its id or name among these `labels`."""
        return any(find_labels(own, labels).min() >= 0 for own in self.labels)

    def in_order(self, count: int) -> Ints | None:
        """Give each point its row, if `count` is the number of the file's rows or of the points."""
        if count == len(self.kept):
            return np.flatnonzero(self.kept)
        return np.arange(count) if count == len(self) else None

    def places_in(self, table: Table) -> list[Floats]:
        """Return the rows' places on the plane, in each way that they can be meant.

        Bare x and y are in the users' CRS, or else on the plane itself, as `export` writes them.
        """
        frame, x, y = self.users.frame, self.spec.x, self.spec.y
        is_chosen = table.is_named and x in table.names and y in table.names
        spec = ReadingSpec(x=x, y=y) if is_chosen else ReadingSpec()
        table = located(table, spec)
        if table.geometry is not None and not is_chosen:
            return [to_plane(table.geometry.xy, frame, table.geometry.crs)]
        if not (is_chosen or columns.names_pair(table.names, None, None)):
            return []
        xy, crs = coordinates_of(table, spec, Faults(table))
        if frame is None:
            return [xy]
        if crs is not None:
            return [to_plane(xy, frame, own) for own in dict.fromkeys([frame.crs, crs])]
        mapped = coordinates_of(table, spec.model_copy(update={"crs": frame.crs}), Faults(table))[0]
        return [xy, to_plane(mapped, frame)]


def point_rows(
    table: Table, labels: list[pd.Series], points: KnownPoints, is_export: bool = False
) -> Ints | None:
    """Find each point's row by the table's `labels` or places. None leaves it to their order.

    A place of `export` lies on the plane of all the points that it was given.
    """
    order, places = points.in_order(len(table)), points.places_in(table)
    if is_export and order is not None and len(order) < len(table) and points.users.frame:
        places.append(_aligned(places[0], order, points.users.xy))
    matches = _best_matches([column for column in labels if not _is_index(column)], points)
    if len(matches) == 1:
        _doubt_other_places(table, matches[0], places, points)
        return matches[0]
    for xy in places:
        if (rows := _rows_at(xy, order, points)) is not None:
            return rows
    if places:
        finding = "its coordinates are not those of the users, one for one"
    elif matches:
        finding = "its labels fit the users' ids or names in more than one way"
    else:
        finding = next(filter(None, (_mismatch(column, order, points) for column in labels)), "")
    remedy = "label it with the ids, names or places that the users' file has"
    if finding and order is None:
        raise InputError(f"{finding}: {remedy}")
    if finding:
        doubt(f"{finding}, so only its order ties it to the users", remedy, table.path)
    return None


def nearest(xy: Floats, among: Floats, tolerance: float) -> Ints:
    """For each place, find the one of `among` that is near and clearly the nearest, or -1."""
    from scipy.spatial import KDTree

    known = np.flatnonzero(np.isfinite(among).all(axis=1))
    asked, found = np.isfinite(xy).all(axis=1), np.full(len(xy), -1)
    distances, index = KDTree(among[known], balanced_tree=False).query(xy[asked], k=2)
    first, second = np.transpose(distances)
    is_clear = (first <= tolerance) & (second > first + MAP_TOLERANCE)
    found[asked] = np.where(is_clear, np.append(known, -1)[np.transpose(index)[0]], -1)
    return found


def _is_unnamed(column: pd.Series) -> bool:
    """Tell whether a column is headed as pandas and R head the index of a frame."""
    return columns.key(str(column.name)) in ("", "index", "unnamed_0")


def _is_index(column: pd.Series) -> bool:
    """Tell whether a column only counts the rows, like the index of a frame with no labels."""
    is_bare = _is_unnamed(column) and str(column.iloc[0]).strip().isdecimal()
    return is_bare and is_counting(numbers_in(column))


def _matches(column: pd.Series, points: KnownPoints) -> Iterator[tuple[pd.Series, Ints]]:
    """Yield each of the users' columns that gives each point a row of its own, and those rows."""
    for own in points.labels:
        if _is_one_each(rows := find_labels(own, column)):
            yield own, rows


def _best_matches(labels: list[pd.Series], points: KnownPoints) -> list[Ints]:
    """Find the different ways in which labels give each point a row. Equal headings come first."""
    found = [
        (columns.key(str(own.name)) == columns.key(str(column.name)), rows)
        for column in labels
        for own, rows in _matches(column, points)
    ]
    best = [rows for is_alike, rows in found if is_alike] or [rows for _, rows in found]
    return list({rows.tobytes(): rows for rows in best}.values())


def _mismatch(column: pd.Series, order: Ints | None, points: KnownPoints) -> str | None:
    """Say why labels that give the points no rows speak against going by order, if they do."""
    name = f"its column {column.name!r}" if column.name else "its index"
    if _is_index(column):
        others = _matches(column, points) if len(column) == len(points) else ()
        is_shuffled = any((rows != order).any() for _, rows in others)
        return f"{name} may count its rows, or hold the users' ids" if is_shuffled else None
    if order is not None and any(are_same(column.iloc[order], own) for own in points.labels):
        return None
    found = [(own, find_labels(own, column.drop_duplicates()) >= 0) for own in points.labels]
    own, is_there = max(found, key=lambda pair: pair[1].sum(), default=(column, np.array([False])))
    if is_there.all():
        return f"the labels in {name} repeat, and are not in the users' order"
    if is_there.any():
        return f"{name} has some of the users, but not {shown(own.iloc[is_there.argmin()])}"
    if not any(own.is_unique for own in points.labels):
        numbers = numbers_in(column)
        if is_counting(numbers) or (_is_unnamed(column) and (np.diff(numbers) > 0).all()):
            return None
    return f"{name} has labels such as {shown(column.iloc[0])}, which no user has"


def _rows_at(xy: Floats, order: Ints | None, points: KnownPoints) -> Ints | None:
    """Find the row at each point's place. Rows that share a place can go only by their `order`."""
    own = points.users.xy
    gaps = np.full(len(own), np.inf) if order is None else np.hypot(*(xy[order] - own).T)
    if (gaps <= MAP_TOLERANCE).all():
        return order
    rows = nearest(own, xy, points.tolerance)
    if _is_one_each(rows):
        return rows
    is_in_order = (gaps <= points.tolerance) & ((rows < 0) | (rows == order))
    return order if is_in_order.all() else None


def _doubt_other_places(
    table: Table, rows: Ints, places: list[Floats], points: KnownPoints
) -> None:
    """Doubt a row that has the label of a user, but is not at that user's place."""
    frame = points.users.frame
    is_bare = not any(map(columns.is_latitude, table.names)) and table.geometry is None
    if not places or (is_bare and frame is not None and is_geographic(frame.crs)):
        return  # Metres beside degrees may be in any CRS.
    near = (np.hypot(*(xy[rows] - points.users.xy).T) <= points.tolerance for xy in places)
    for row in rows[~max(near, key=np.count_nonzero)][:1]:
        finding = "it has the label of a user, but another place"
        doubt(finding, "correct its coordinates, or remove their columns", table.place(row))


def _aligned(xy: Floats, rows: Ints, target: Floats) -> Floats:
    """Return the places, moved and slightly turned so that their `rows` best fit the `target`."""
    source, goal = xy @ [1, 1j], target @ [1, 1j]
    source -= source[rows].mean()
    turn = np.exp(1j * np.angle(np.vdot(source[rows], goal - goal.mean())))
    moved = source * (turn if turn.real >= _LEAST_ALIGNMENT else 1) + goal.mean()
    return np.column_stack([moved.real, moved.imag])


def _is_one_each(rows: Ints) -> bool:
    return bool(rows.min() >= 0 and np.bincount(rows).max() == 1)
