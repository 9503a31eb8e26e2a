"""The entries of a loss table, which has a row for each point, each site, or each pair of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from otmodel.io.readers import columns
from otmodel.io.readers.labels import find_repeated, is_counting, numbers_in
from otmodel.io.readers.loss_cells import (
    Entries,
    columns_in_order,
    entries_at,
    is_text,
    rows_in_order,
    wrong_shape,
)
from otmodel.io.readers.loss_pairs import per_pair
from otmodel.io.readers.point_rows import KnownPoints, point_rows
from otmodel.io.readers.site_columns import (
    doubt_header,
    is_about_point,
    is_about_sites,
    is_export,
    named_columns,
)
from otmodel.io.readers.table import HEAD_ROWS, Table
from otmodel.problem.arrays import Ints


def by_labels(table: Table, points: KnownPoints, sites: Sequence[str]) -> Entries:
    """Read the table in the layout that its labels show, and by order where it has none."""
    points = replace(points, headings=tuple(table.names))
    named = named_columns(table.names, sites) if table.is_named else None
    corner = table.names[0]
    if named is None or (is_about_sites(corner) and not points.has_column(corner)):
        site_rows = _site_rows(table, sites)
        for layout in (_per_site, per_pair):
            if (entries := layout(table, points, sites, site_rows)) is not None:
                return entries
    return _per_point(table, points, sites, named)


def _per_point(
    table: Table, points: KnownPoints, sites: Sequence[str], named: list[int] | None
) -> Entries:
    """Read a row per point. The sites have the `named` columns, or else go by order."""
    chosen = named or _without_labels(table, columns_in_order(table, sites), len(sites))
    if len(chosen) != len(sites):
        raise wrong_shape((len(table), len(chosen)), points, len(sites))
    rest = sorted({*range(len(table.names))} - {*chosen})
    labels = [
        table.cells.iloc[:, column].rename(table.names[column] if table.is_named else "")
        for column in rest
        if _is_label(table, column, chosen, points)
    ]
    rows = point_rows(table.only_columns(rest), labels, points, is_export(table.names))
    rows = rows_in_order(table, points, chosen) if rows is None else rows
    skips_first = (rows != 0).all() and len(table) != len(points.kept)
    if named is None and (table.is_named or skips_first):
        doubt_header(table.path, _header(table).iloc[chosen].tolist(), sites)
    return entries_at(table, rows, chosen)


def _per_site(
    table: Table, points: KnownPoints, sites: Sequence[str], site_rows: dict[int, Ints]
) -> Entries | None:
    """Read a row per site, if a column names the sites or the header names the points."""
    key = next((c for c, site in site_rows.items() if _has_each_once(site, len(sites))), None)
    if key is None and (any(sites) or len(table) != len(sites) or not table.is_named):
        return None
    rows = np.arange(len(sites)) if key is None else np.argsort(site_rows[key])[-len(sites) :]
    others = [
        column
        for column, name in enumerate(table.names)
        if column != key and not is_about_point(name) and not is_text(table, column, rows)
    ]
    if len(others) < len(points):
        return None
    has_header, labels = table.is_named or rows.min() > 0, _header(table).iloc[others]
    names_points, order = has_header and points.are_in(labels), points.in_order(len(others))
    if not names_points and (order is None or key is None):
        return None
    # Bare numbers may name points as well as sites, and a site may have its point's name.
    if key is None:
        is_plain = not is_counting(numbers_in(labels))
    else:
        is_plain = names_points or is_text(table, key)
    is_plain = is_plain and not points.are_in(table.cells.iloc[:, key or 0])
    if points.in_order(len(table)) is not None and not (is_plain or is_about_sites(table.names[0])):
        return None
    found = None
    if has_header:
        found = point_rows(Table(table.path, [""], labels.to_frame()), [labels], points)
    turned = entries_at(table, rows, np.array(others)[order if found is None else found].tolist())
    return Entries(turned.values.T, lambda point, site: turned.place(site, point))


def _site_rows(table: Table, sites: Sequence[str]) -> dict[int, Ints]:
    """Give each row its site, or -1, by each column that has names of sites."""
    names, found = pd.Series(sites), {}
    has_numbers = pd.to_numeric(names, errors="coerce").notna().any()
    for column, kind in enumerate(table.cells.dtypes) if any(sites) else ():
        if has_numbers or kind.kind == "O":
            found[column] = find_repeated(table.cells.iloc[:, column], names)
    return {column: site for column, site in found.items() if site.max() >= 0}


def _header(table: Table) -> pd.Series:
    """Return the names of the columns. A header of numbers was taken for the first row."""
    if table.is_named:
        return pd.Series(table.names, name="")
    return table.cells.iloc[0].astype("string").fillna("").str.removesuffix(".0").rename("")


def _without_labels(table: Table, chosen: list[int], count: int) -> list[int]:
    """Return the `chosen` columns but for ids, and for text where they are more than `count`."""
    return [
        column
        for column in chosen
        if not columns.is_id(table.names[column])
        and not (len(chosen) > count and is_text(table, column))
    ]


def _is_label(table: Table, column: int, chosen: list[int], points: KnownPoints) -> bool:
    """Tell whether a column beside the `chosen` losses tells the rows apart.

    A pivot has its labels in the first column, under any name. Other columns may be of losses to
    sites that are not in use.
    """
    name, cells = table.names[column], table.cells.iloc[:, column]
    if columns.is_coordinate(name) or cells.isna().all():
        return False
    if columns.is_label(name) or points.has_column(name):
        return True
    is_pivot = column == 0 and not is_about_point(name) and _is_unlike(table, chosen)
    return (is_pivot or is_text(table, column)) and cells.is_unique and not cells.hasnans


def _is_unlike(table: Table, chosen: list[int]) -> bool:
    """Tell whether the first column has whole numbers, unlike the `chosen` losses in size."""
    head = table.only(np.arange(len(table)) < HEAD_ROWS)
    first, losses = head.numbers(0), np.abs([head.numbers(column) for column in chosen])
    middle = abs(np.median(first))
    is_alike = (losses <= 2 * middle).any() and (losses >= middle / 2).any()
    return bool((first == first.round()).all() and not is_alike)


def _has_each_once(site: Ints, count: int) -> bool:
    return bool((np.bincount(site[site >= 0], minlength=count) == 1).all())
