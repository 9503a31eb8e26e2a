"""pandas' DataFrames, and with them GeoDataFrames and arrays."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otmodel.io.readers.table import Geometry, Table
from otmodel.problem.errors import InputError

NAME = "the frame"


def read_frame(data: object, crs: str | None) -> Table:
    """Read a frame or an array, with rows counted from 0. `crs` replaces a GeoDataFrame's own."""
    if isinstance(data, pd.Series):
        data = data.to_frame("geometry" if data.name is None else data.name)
    elif isinstance(data, np.ndarray) and (data.ndim == 2 or data.dtype.names):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"it must be a path, a DataFrame or a 2-D array, not {type(data).__name__}"
        )
    is_shapes = np.array([kind.name == "geometry" for kind in data.dtypes], dtype=np.bool_)
    if not is_shapes.any():
        return table_of(data, NAME, first=0)
    from otmodel.io.readers.shapes import geometry_of

    # GeoPandas is not imported, since its objects bring all that is needed.
    active = getattr(data, "active_geometry_name", None)
    shapes: Any = (data.iloc[:, int(is_shapes.argmax())] if active is None else data[active]).array
    geometry = geometry_of(np.asarray(shapes), crs or shapes.crs)
    return table_of(pd.DataFrame(data).loc[:, ~is_shapes], NAME, first=0, geometry=geometry)


def table_of(
    frame: pd.DataFrame,
    source: Path | str,
    first: int = 1,
    item: str = "row",
    geometry: Geometry | None = None,
) -> Table:
    """Make a table of the columns and named index levels of `frame`, with rows from `first`."""
    is_named = not pd.api.types.is_integer_dtype(frame.columns)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels and is_named:
        frame = frame.reset_index(levels, allow_duplicates=True)
    names = [
        " ".join(map(str, label if isinstance(label, tuple) else [label])).strip()
        for label in frame.columns
    ]
    rows = range(first, first + len(frame))
    cells = frame.set_axis(pd.Index(rows)).set_axis(range(len(names)), axis=1)
    for column, kind in enumerate(cells.dtypes):
        if kind.kind not in "iuf" and not isinstance(kind, pd.StringDtype):
            plain = [_scalar(cell) for cell in cells[column].astype(object)]
            cells[column] = pd.Series(plain, cells.index, dtype=object)
    return Table(source, names, cells, item=item, geometry=geometry, is_named=is_named, span=rows)


def _scalar(cell: object) -> object:
    """Turn a list, a shape or a Decimal into its text."""
    if isinstance(cell, np.ndarray):
        cell = cell.tolist()
    if isinstance(cell, bytes):
        return cell.hex()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    return cell if isinstance(cell, str | int | float | np.number) else str(cell)
