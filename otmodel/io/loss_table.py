"""Path losses from a file or a frame, for given users and sites."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otmodel.io.files import blaming, extension
from otmodel.io.readers.loss_cells import Entries, by_order, doubt_dropped_rows, wrong_shape
from otmodel.io.readers.loss_layouts import by_labels
from otmodel.io.readers.matrix import MATRICES, read_matrix
from otmodel.io.readers.point_rows import KnownPoints
from otmodel.io.readers.registry import name_of, read_cells
from otmodel.io.readers.site_columns import find_loss_header, find_site_header, is_export
from otmodel.io.readers.table import Table
from otmodel.io.spec import ReadingSpec
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import doubt, taking
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import table_sites
from otmodel.problem.loss_units import UNITS, Suspicion, first_mark, other_unit, to_losses
from otmodel.problem.losses import LARGEST_LOSS, LossTable
from otmodel.problem.users import Users


def read_loss_table(
    path: str | Path | Any,
    users: Users,
    fleet: Fleet,
    *,
    unit: str | None = None,
    encoding: str | None = None,
    as_given: bool = False,
) -> LossTable:
    """Read a file or a frame that has a row for each point, each site of `fleet`, or each pair.

    Sites go by their names, and points by their ids, names or places. A table without those goes
    by order. `unit` is linear, db, gain or gain-db; None is linear, unless the numbers look
    otherwise. An empty or infinite entry forbids the pair. With `as_given`, a doubtful table is
    taken as it stands.
    """
    require_type("the users", users, Users)
    require_type("the fleet", fleet, Fleet)
    spec = validate(ReadingSpec, {"encoding": encoding})
    points = KnownPoints(users, np.ones(len(users), np.bool_), spec)
    return read_losses(path, points, fleet, unit, as_given)


def read_losses(
    source: object, points: KnownPoints, fleet: Fleet, unit: str | None, as_given: bool = False
) -> LossTable:
    """Read the table for the `points`.

    Its numbers are doubted only once they serve as radio links.
    """
    if unit is not None and unit not in UNITS:
        raise unknown_name("loss unit", unit, UNITS)
    unnamed = [""] * len(table_sites(fleet))
    sites, spec = fleet.names or unnamed, points.spec
    with blaming(path := name_of(source)), taking(as_given) as ledger:
        if isinstance(path, Path) and extension(path) in MATRICES:
            is_own = ".losses" in path.suffixes
            entries = _from_matrix(path, points, len(sites), is_own)
        else:
            finder = find_site_header if spec.is_inherited else find_loss_header
            table = read_cells(_with_index(source), spec, partial(finder, sites=sites))
            is_own = is_export(table.names)
            entries = (_as_inherited if spec.is_inherited else by_labels)(table, points, sites)
        losses = _losses(entries, unit or "linear")
    suspicion = _suspicion(path, entries, losses, unit, is_own)
    return LossTable(
        losses.T, linear=True, as_given=as_given, doubts=ledger.doubts, suspicion=suspicion
    )


def _from_matrix(path: Path, points: KnownPoints, sites: int, is_own: bool) -> Entries:
    values = read_matrix(path, [(len(points.kept), sites), (len(points), sites)])
    rows = points.in_order(len(values))
    if rows is None or values.shape[1] != sites:
        raise wrong_shape(values.shape, points, sites)
    if not is_own:
        doubt_dropped_rows(path, len(values), points)
    return Entries(values[rows], lambda point, site: f"row {rows[point] + 1}, column {site + 1}")


def _with_index(source: object) -> object:
    """Return a frame as its CSV file would be: with its index as columns, and a header of text."""
    if not isinstance(source, pd.DataFrame | pd.Series):
        return source
    frame = pd.DataFrame(source)
    if all(axis.name is None and axis.equals(pd.RangeIndex(len(axis))) for axis in frame.axes):
        return frame
    names = ["" if name is None else str(name) for name in frame.index.names]
    # A copy is in one piece, and pandas warns if a column is added to a frame of many.
    return frame.copy().rename(columns=str).reset_index(names=names, allow_duplicates=True)


def _as_inherited(table: Table, points: KnownPoints, sites: Sequence[str]) -> Entries:
    """Read by order, as files of formats 1 and 2 mean it, and doubt that if labels disagree."""
    entries = by_order(table, points, sites)
    with suppress(InputError):
        if np.array_equal(by_labels(table, points, sites).values, entries.values, equal_nan=True):
            return entries
    doubt(
        "it is read by order, as in a file of an older format, though its labels say otherwise",
        "give it again with --loss-table",
        table.path,
    )
    return entries


def _losses(entries: Entries, unit: str) -> Floats:
    values = entries.values
    if unit in ("linear", "gain"):
        is_bad = np.isfinite(values) & ((values < 0) | (values > LARGEST_LOSS))
        for point, site in np.argwhere(is_bad)[:1]:
            raise InputError(
                f"{entries.place(point, site)}: a linear {'gain' if unit == 'gain' else 'loss'} "
                f"must be in 0..{LARGEST_LOSS:g}, or empty for no link; got "
                f"{values[point, site]:g}. For decibels, give --loss-unit db or --loss-unit gain-db"
            )
    losses = to_losses(values, unit)
    # Numbers such as 9999 dB stand for no link, as inf does.
    return np.where(np.isfinite(values) & (losses <= LARGEST_LOSS), losses, np.inf)


def _suspicion(
    path: Path | str, entries: Entries, losses: Floats, unit: str | None, is_own: bool
) -> Suspicion | None:
    """Find what speaks against these numbers as radio links. otmodel's own files hold no marks."""
    read_as = unit or "linear"
    if unit != "linear" and (other := other_unit(entries.values, read_as)):
        likely, finding = other
        sure = ", or --loss-unit linear if they are linear losses" * (unit is None)
        return Suspicion(
            f"it is read as {read_as}, but {finding}", f"give --loss-unit {likely}{sure}", path
        )
    if not is_own and (mark := first_mark(losses, read_as == "linear")):
        return Suspicion(
            f"{entries.place(*mark)}: {entries.values[mark]:g} looks like a mark for no link, but "
            "is read as a link that loses nothing",
            "leave the cell empty, or write inf",
            path,
        )
    return None
