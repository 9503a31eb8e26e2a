"""A loss table with a row for each pair of a point and a site."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from otmodel.io.readers import columns
from otmodel.io.readers.labels import find_repeated, shown
from otmodel.io.readers.loss_cells import Entries, cell_name, entries_at, is_text
from otmodel.io.readers.point_rows import KnownPoints, nearest
from otmodel.io.readers.site_columns import is_about_point, is_about_sites
from otmodel.io.readers.table import Table
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError


class _Keys(NamedTuple):
    """The `point` and the `site` of each row, or -1, and the `columns` that name them."""

    columns: tuple[int | None, int]
    point: Ints
    site: Ints


def per_pair(
    table: Table, points: KnownPoints, sites: Sequence[str], site_rows: dict[int, Ints]
) -> Entries | None:
    """Read a row per pair, if a column names the sites and another the points."""
    if points.in_order(len(table)) is not None:
        site_rows = {c: site for c, site in site_rows.items() if is_text(table, c)}
    if not site_rows or not (best := _best_keys(table, points, site_rows)):
        return None
    (_, point, site), count = best[0], len(sites)
    if any((keys.point != point).any() or (keys.site != site).any() for keys in best[1:]):
        raise InputError(
            "its columns fit the users and the sites in more than one way: "
            "head the users' ids as in their file, and the sites' names with 'site'"
        )
    used = {column for keys in best for column in keys.columns if column is not None}
    rows = np.flatnonzero((site >= 0) & (point >= 0))
    column = _loss_column(table, used, rows, point[rows], site[rows])
    values, pairs = entries_at(table, rows, [column]).values[:, 0], point[rows] * count + site[rows]
    source = np.full(len(points) * count, -1)
    source[pairs] = np.arange(len(rows))
    other = values[source[pairs]]
    for at in np.flatnonzero((values != other) & ~(np.isnan(values) & np.isnan(other)))[:1]:
        again = table.cells.index[rows[source[pairs[at]]]]
        raise InputError(
            f"{table.place(rows[at])}: {table.item} {again} has another loss for the same pair"
        )
    grid = source.reshape(-1, count)
    for lost, lost_site in np.argwhere(grid < 0)[:1]:
        own = [shown(labels.iloc[lost]) for labels in points.labels if labels.is_unique]
        doubt(
            f"it has no row for {(source < 0).sum():,} of {source.size:,} pairs, such as the point "
            f"{[*own, lost][0]} and the site {sites[lost_site]!r}, which are read as no link",
            "add their rows, with inf for no link",
            table.path,
        )
    return Entries(
        np.append(values, np.nan)[grid], lambda j, i: cell_name(table, rows[grid[j, i]], column)
    )


def _best_keys(table: Table, points: KnownPoints, site_rows: dict[int, Ints]) -> list[_Keys]:
    """Find the choices of columns that give the most pairs. Among equals, their headings decide."""
    found: list[tuple[int | None, bool, Ints]] = []
    for (column, name), own in product(enumerate(table.names), points.labels):
        is_alike = columns.key(name) == columns.key(str(own.name))
        found.append((column, is_alike, find_repeated(table.cells.iloc[:, column], own)))
    if not any(point.min() >= 0 for _, _, point in found):
        places = points.places_in(table)
        found += [(None, False, nearest(xy, points.users.xy, points.tolerance)) for xy in places]
    scored: dict[tuple[int, int], list[_Keys]] = {}
    for (key, site), (column, is_alike, point) in product(site_rows.items(), found):
        is_pair = (site >= 0) & (point >= 0)
        if column != key and is_pair.any():
            pairs = len(pd.unique(point[is_pair] * (site.max() + 1) + site[is_pair]))
            score = (pairs, is_alike + is_about_sites(table.names[key]))
            scored.setdefault(score, []).append(_Keys((column, key), point, site))
    return scored[max(scored)] if scored else []


def _loss_column(table: Table, used: set[int], rows: Ints, point: Ints, site: Ints) -> int:
    """Find the one column of numbers that is about the pair, not its point or its site."""
    found = [
        column
        for column, name in enumerate(table.names)
        if column not in used
        and not (is_about_point(name) or columns.is_label(name) or is_text(table, column))
    ]

    def varies(values: Floats, group: Ints) -> bool:
        one = np.empty(group.max() + 1)
        one[group] = values
        return not np.array_equal(one[group], values, equal_nan=True)

    if len(found) > 1:
        numbers = {column: table.numbers(column)[rows] for column in found}
        found = [c for c, v in numbers.items() if varies(v, point) and varies(v, site)] or found
    if len(found) != 1:
        names = columns.listed([table.names[column] for column in found]) or "none"
        raise InputError(f"a row per pair needs just one column of losses, and it has {names}")
    return found[0]
