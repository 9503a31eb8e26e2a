"""Path losses from a file with a row for each point and a column for each site."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.files import blaming, extension, warn
from otmodel.io.readers.matrix import MATRICES, read_matrix
from otmodel.io.readers.registry import name_of, read_cells
from otmodel.io.readers.site_columns import MISSING, counts_sites, find_site_header, site_columns
from otmodel.io.readers.table import Table
from otmodel.io.spec import ReadingSpec
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import table_sites
from otmodel.problem.losses import LARGEST_LOSS, LossTable
from otmodel.problem.users import Users

UNITS = ("linear", "db", "gain-db")

# The path losses of radio links, in dB.
_LEAST_DB, _MOST_DB = 30, 400

# Names the entry in a row and a column, for a message.
Place = Callable[[int, int], str]


def read_loss_table(
    path: str | Path | Any,
    users: Users,
    fleet: Fleet,
    *,
    unit: str = "linear",
    encoding: str | None = None,
) -> LossTable:
    """Read a file or a frame that has a row per point and a column per site of `fleet`.

    Where the header holds the sites' names, columns go by name. `unit` is linear, db or gain-db.
    An empty or infinite entry forbids the pair.
    """
    require_type("the users", users, Users)
    require_type("the fleet", fleet, Fleet)
    spec = validate(ReadingSpec, {"encoding": encoding})
    return read_losses(path, np.ones(len(users), np.bool_), fleet, unit, spec)


def read_losses(
    source: object,
    kept: Bools,
    fleet: Fleet,
    unit: str,
    spec: ReadingSpec,
    may_be_delays: bool = False,
) -> LossTable:
    """`kept` tells, for each row of the users' file, whether it became a point.

    Delays, in seconds per bit, are as small as gains.
    """
    if unit not in UNITS:
        raise unknown_name("loss unit", unit, UNITS)
    unnamed = [""] * len(table_sites(fleet))
    sites, points = fleet.names or unnamed, int(kept.sum())
    with blaming(path := name_of(source)):
        if isinstance(path, Path) and extension(path) in MATRICES:
            values = read_matrix(path, [(len(kept), len(sites)), (points, len(sites))])
            place: Place = lambda row, site: f"row {row + 1}, column {site + 1}"  # noqa: E731
        else:
            table = read_cells(source, spec, partial(find_site_header, sites=sites))
            values, place = _entries(table, list(sites), kept)
        _require_shape(values, kept, fleet)
        if len(values) != len(kept):
            warn(f"{path}: its rows are taken for the {points:,} points left of {len(kept):,} rows")
            kept = np.ones(points, np.bool_)
        is_link = np.isfinite(values) & kept[:, None]
        if unit == "linear":
            for row, site in np.argwhere(is_link & ((values < 0) | (values > LARGEST_LOSS)))[:1]:
                raise InputError(
                    f"{place(row, site)}: a linear loss must be in 0..{LARGEST_LOSS:g}; got "
                    f"{values[row, site]:g}. For gains in dB, give --loss-unit gain-db"
                )
        _warn_of_unit(path, values[is_link], unit, may_be_delays)
        return LossTable(_linear(values[kept], unit).T)


def _entries(table: Table, sites: list[str], kept: Bools) -> tuple[Floats, Place]:
    """NaN where an entry is empty. The cells of a row that is not kept may hold anything."""
    chosen = site_columns(table.names, sites) if table.is_named else [*range(len(table.names))]
    while len(chosen) > len(sites) and not table.is_named and _is_empty(table, chosen[-1]).all():
        chosen.pop()
    values = np.array([table.numbers(column) for column in chosen]).reshape(-1, len(table)).T
    lines, rows = table.cells.index.to_numpy(), np.arange(len(table))
    first = [str(cell) for cell in table.cells.iloc[0]]
    if len(rows) == len(kept) + 1 and not table.is_named and counts_sites(first, len(sites)):
        rows = rows[1:]
    elif len(rows) not in (len(kept), kept.sum()):
        for span in (table.span, range(table.span.start, lines[-1] + 1)):
            if len(span) == len(kept) and len(rows) != len(kept):
                empty = np.setdiff1d(span, lines)[0]
                warn(f"{table.path}, row {empty}: it is empty, so its point has no link")
                rows = table.cells.index.get_indexer(span)  # type: ignore[arg-type]
    values = np.where(rows[:, None] < 0, np.nan, values[rows])
    is_read = (rows >= 0) & (kept if len(rows) == len(kept) else True)
    for site in np.flatnonzero(np.isnan(values).any(axis=0)):
        is_bad = np.isnan(values[:, site]) & is_read & ~_is_empty(table, chosen[site])[rows]
        for row in rows[is_bad][:1]:
            raise InputError(table.complaint(int(row), chosen[site], "a number"))
    return (
        values,
        lambda row, site: f"{table.place(int(rows[row]))}, column {table.names[chosen[site]]!r}",
    )


def _is_empty(table: Table, column: int) -> Bools:
    cells = table.cells.iloc[:, column]
    if cells.dtype.kind in "iuf":
        return cells.isna().to_numpy()
    return (cells.isna() | cells.astype(str).str.strip().str.lower().isin(MISSING)).to_numpy()


def _require_shape(values: Floats, kept: Bools, fleet: Fleet) -> None:
    assert fleet.sites is not None
    (rows, columns), sites, counts = values.shape, len(fleet.sites), (len(kept), kept.sum())
    if rows in counts and columns == sites:
        return
    hint = ""
    if rows == sites and columns in counts:
        hint = ": is it transposed?"
    elif rows in counts and columns > sites:
        hint = ": to use some of its columns, name the sites in their file and in its header"
    elif rows in counts and len(fleet.existing):
        hint = ": existing stations have the first columns"
    raise InputError(
        f"it has {rows:,} rows and {columns:,} columns of losses, but needs a row for each of "
        f"{len(kept):,} points and a column for each of {sites:,} sites{hint}"
    )


def _linear(values: Floats, unit: str) -> Floats:
    """Numbers such as 9999 dB stand for no link, as inf does."""
    with np.errstate(over="ignore"):
        losses = values if unit == "linear" else 10 ** (values / (10 if unit == "db" else -10))
    return np.where(np.isfinite(values) & (losses <= LARGEST_LOSS), losses, np.inf)


def _warn_of_unit(path: Path | str, values: Floats, unit: str, may_be_delays: bool) -> None:
    if len(values) == 0:
        return
    middle = np.median(values)
    if middle < 0:
        likely, advice = "gain-db", "gains in dB: give --loss-unit gain-db"
    elif middle > _MOST_DB:
        likely, advice = "linear", "linear losses: give --loss-unit linear"
    elif (middle >= _LEAST_DB and np.quantile(values, 0.75) <= _MOST_DB) or unit == "gain-db":
        likely, advice = "db", "losses in dB: give --loss-unit db"
    elif 0 < middle < 10 ** (-_LEAST_DB / 10) and values.max() <= 1 and not may_be_delays:
        likely, advice = "", "linear gains, of which a loss is the inverse"
    else:
        return
    if likely != unit:
        warn(f"{path}: it is read as {unit}, but numbers around {middle:.3g} look like {advice}")
