"""The result as CSV: the input's rows, each with its UAV, path loss and power."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic_core import to_json

from otmodel.io.atomic import write_text
from otmodel.io.files import sha256, warn
from otmodel.io.geo.points import RowLinks
from otmodel.io.geo.projection import is_geographic, to_map
from otmodel.io.readers.registry import read_table
from otmodel.io.spec import Source
from otmodel.problem.result import Result
from otmodel.problem.users import Users
from otmodel.report.grid import inert_column
from otmodel.report.scores import score, solution_of

_BLOCK_ROWS = 50_000


def write_rows(result: Result, path: Path, source: Source | None = None) -> None:
    """Where the points did not come from rows, such as a raster's, there is a row per point."""
    points = _point_columns(result)
    table = None if source is None else _input_rows(source)
    if table is None or source is None or source.links is None:
        table = pd.concat([_positions(result.instance.users), points], axis=1)
    else:
        table = _joined(table, points, source.links)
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
    """pydantic prints floats exactly, and several times as fast as Python or pandas do."""
    if column.dtype.kind == "f":
        return [*to_json(column.tolist()).decode()[1:-1].replace("NaN", "").split(",")]
    return column.astype(object).where(column.notna(), "").tolist()


def _point_columns(result: Result) -> pd.DataFrame:
    """A point's main `uav`, its `fraction` and `path_loss` there, and the `power` of its users."""
    solution, scored, weights = solution_of(result), score(result), result.instance.users.weights
    shares = solution.shares
    per_loss = scored.powers / np.where(scored.loss_sums > 0, scored.loss_sums, 1)
    powers = per_loss[shares.uav] * shares.fraction * weights[shares.point] * scored.losses
    is_main = shares.uav == solution.assignment[shares.point]
    table = {
        "uav": solution.assignment,
        "fraction": np.bincount(shares.point, shares.fraction * is_main),
        "path_loss": np.bincount(shares.point, np.where(is_main, scored.losses, 0)),
        "power": np.bincount(shares.point, powers),
    }
    return pd.DataFrame(table).drop(columns=[] if result.instance.split else "fraction")


def _positions(users: Users) -> pd.DataFrame:
    in_degrees = users.frame is not None and is_geographic(users.frame.crs)
    names = ["lon", "lat"] if in_degrees else ["x", "y"]
    return pd.DataFrame(to_map(users.xy, users.frame), columns=names).assign(users=users.weights)


def _input_rows(source: Source) -> pd.DataFrame | None:
    """Read again as text, so that a code such as 007 comes back as it was typed."""
    reading = source.spec.users
    if source.links is None or reading.file is None:
        return None
    path = Path(reading.file)
    if not path.is_file() or sha256(path) != source.users_sha256:
        warn(f"{path} has changed since it was read, so the CSV lists points, not its rows")
        return None
    table = read_table(path, reading, as_text=True)
    columns = [inert_column(column) for _, column in table.cells.reset_index(drop=True).items()]
    names = list(inert_column(pd.Series(table.names, dtype=object)))
    if table.geometry is not None:
        columns += [pd.Series(axis) for axis in table.geometry.xy.T]
        axes = ["lon", "lat"] if is_geographic(reading.crs or table.geometry.crs) else ["x", "y"]
        names = _apart(names, axes) + axes
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def _joined(rows: pd.DataFrame, points: pd.DataFrame, links: RowLinks) -> pd.DataFrame:
    """A row that was skipped or cropped keeps its place, with empty cells."""
    added = points.iloc[links.point].set_axis(pd.Index(links.row)).astype({"uav": "Int64"})
    added["power"] *= links.share
    rows = rows.set_axis(_apart(list(rows.columns), list(added.columns)), axis=1)
    return pd.concat([rows, added.reindex(rows.index)], axis=1)


def _apart(names: list[str], added: list[str]) -> list[str]:
    return [f"input_{name}" if name.lower() in added else name for name in names]
