"""The result as CSV: the input's rows, each with its UAV, path loss and power."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic_core import to_json

from otmodel.io.atomic import inert, write_text
from otmodel.io.files import sha256, warn
from otmodel.io.geo.points import RowLinks
from otmodel.io.geo.projection import is_geographic, to_map
from otmodel.io.readers.registry import read_again
from otmodel.io.readers.table import Table
from otmodel.io.source import Source
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.result import Result
from otmodel.problem.users import Users
from otmodel.report.plan import Plan, dbm, decibels
from otmodel.report.spreadsheet import inert_column, with_doubt_column
from otmodel.report.wording import counts_costs

_BLOCK_ROWS = 50_000
_COSTS = ("opening_paid", "congestion_paid", "penalty_paid")


def write_rows(result: Result, path: Path, source: Source | None) -> None:
    """Write the input's rows with their results, or a row per point if the input had no rows."""
    points = _point_columns(Plan.of(result))
    table = None if source is None else _input_rows(source)
    if table is None or source is None or source.links is None:
        table = pd.concat([_positions(result.instance.users), points], axis=1)
    else:
        table = _joined(table, points, source.links)
    if result.doubts:
        table = with_doubt_column(
            table.set_axis(_apart([*table], ["doubts"]), axis=1), result.doubts
        )
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.columns)
    for start in range(0, len(table), _BLOCK_ROWS):
        block = table.iloc[start : start + _BLOCK_ROWS]
        writer.writerows(zip(*(_cells(column) for _, column in block.items()), strict=True))
    content = text.getvalue()
    # Excel takes a file for UTF-8 only if it has the byte order mark.
    write_text(path, content if content.isascii() else f"\ufeff{content}")


def _cells(column: pd.Series) -> list[object]:
    """List a column's cells.

    pydantic prints floats exactly, and several times as fast as pandas.
    """
    if column.dtype.kind == "f":
        return [
            *to_json(column.tolist())
            .decode()[1:-1]
            .replace("NaN", "")
            .replace("Infinity", "inf")
            .split(",")
        ]
    return column.astype(object).where(column.notna(), "").tolist()


def _point_columns(plan: Plan) -> pd.DataFrame:
    """Tabulate each point's main UAV, its share and path loss there, and its users' power."""
    instance, scored, shares = plan.instance, plan.scored, plan.solution.shares
    uav, count = plan.solution.assignment, len(instance.users)
    per_loss = plan.powers / np.where(scored.loss_sums > 0, scored.loss_sums, 1)
    weights = shares.fraction * instance.loss_weights[shares.point]
    powers = per_loss[shares.uav] * weights * np.where(weights > 0, scored.losses, 0)
    is_main, losses = shares.uav == uav[shares.point], np.full(count, np.nan)
    losses[shares.point[is_main]] = scored.losses[is_main]
    table = pd.DataFrame({"uav": uav})
    if instance.split:
        table["fraction"] = np.bincount(shares.point, shares.fraction * is_main, count)
    table["path_loss"] = np.where(losses < np.inf, losses, np.nan)
    table["power"] = np.bincount(shares.point, powers, count)
    if counts_costs(instance):
        costs = _costs(plan)
        table = table.assign(**costs, cost=table["power"] + sum(costs.values()))
    if instance.has_radio:
        table["power_dbm"] = dbm(table["power"])
        table["path_loss_db"] = decibels(losses * instance.radio.carrier_loss)
    if instance.fleet.names:
        table["uav_name"] = np.array([*map(inert, plan.names), ""], dtype=object)[uav]
    if instance.leaves_out:
        table["served"] = 1 - plan.solution.unserved
    if instance.objective == "max-range":
        links, points = instance.links(plan.solution.positions), np.arange(count)
        table["distance"] = np.where(uav < 0, np.nan, links.distances(uav, points))
    if instance.has_radio and instance.radio.lacks_carrier:
        table["loss_db_unit"] = instance.radio.loss_unit
    return table


def _costs(plan: Plan) -> dict[str, Floats]:
    """Give each point its penalties, and a part of its stations' other costs by its load."""
    shares, users, totals = plan.solution.shares, plan.instance.users, plan.scored.loads
    parts = shares.fraction * users.loads[shares.point] / np.where(totals, totals, 1)[shares.uav]
    opening, congestion = (
        np.asarray(np.bincount(shares.point, parts * costs[shares.uav], len(users)), float)
        for costs in (plan.opening_costs, plan.congestion)
    )
    return dict(zip(_COSTS, (opening, congestion, plan.penalties), strict=True))


def _positions(users: Users) -> pd.DataFrame:
    """Tabulate the points as they were posed, in place of an input's rows."""
    in_degrees = users.frame is not None and is_geographic(users.frame.crs)
    names = ["lon", "lat"] if in_degrees else ["x", "y"]
    table = pd.DataFrame(to_map(users.xy, users.frame), columns=names).assign(users=users.weights)
    if factor := users.people_per_user:
        table["people"] = users.weights * factor
    table = table.assign(demand=users.demand) if users.has_demand else table
    return table if users.penalty is None else table.assign(penalty=users.penalty)


def point_names(source: Source | None, points: Ints) -> list[str]:
    """Look up each point in the input's column `name`. A merged point has its first row's name."""
    table = _read_again(source, "the report names no points")
    titles = [] if table is None else [name.strip().lower() for name in table.names]
    if table is None or source is None or source.links is None or "name" not in titles:
        return [""] * len(points)
    links, names = source.links, table.cells.iloc[:, titles.index("name")].fillna("").to_numpy()
    if isinstance(links.point, slice):
        return [str(name) for name in names[links.row[points]]]
    return [str(names[links.row[(links.point == point).argmax()]]) for point in points]


def _read_again(source: Source | None, otherwise: str) -> Table | None:
    """Read the users' file again as text, so that a code such as 007 stays as it was typed."""
    if source is None or source.links is None or source.spec.users.file is None:
        return None
    path = Path(source.spec.users.file)
    if not path.is_file() or sha256(path) != source.users_sha256:
        warn(f"{path} has changed since it was read, so {otherwise}")
        return None
    return read_again(path, source.spec.reading)


def _input_rows(source: Source) -> pd.DataFrame | None:
    reading, table = source.spec.users, _read_again(source, "the CSV lists points, not its rows")
    if table is None:
        return None
    columns = [inert_column(column) for _, column in table.cells.reset_index(drop=True).items()]
    names = list(inert_column(pd.Series(table.names, dtype=object)))
    if table.geometry is not None:
        columns += [pd.Series(axis) for axis in table.geometry.xy.T]
        axes = ["lon", "lat"] if is_geographic(reading.crs or table.geometry.crs) else ["x", "y"]
        names = _apart(names, axes) + axes
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def _joined(rows: pd.DataFrame, points: pd.DataFrame, links: RowLinks) -> pd.DataFrame:
    """Add the points' results to their rows. A skipped or cropped row stays, with empty cells."""
    added = points.iloc[links.point].set_axis(pd.Index(links.row)).astype({"uav": "Int64"})
    for name in added.columns.intersection(["power", *_COSTS, "cost"]):
        added[name] *= links.share
    if "power_dbm" in added:
        added["power_dbm"] = dbm(added["power"])
    rows = rows.set_axis(_apart(list(rows.columns), list(added.columns)), axis=1)
    return pd.concat([rows, added.reindex(rows.index)], axis=1)


def _apart(names: list[str], added: list[str]) -> list[str]:
    return [f"input_{name}" if name.lower() in added else name for name in names]
