"""Parquet and GeoParquet, through Apache Arrow."""

import json
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.parquet

from otmodel.io.archives import as_damage
from otmodel.io.files import read_bytes, require_size
from otmodel.io.geo.projection import WGS84
from otmodel.io.readers.frames import table_of
from otmodel.io.readers.table import Table, require_cells, require_rows
from otmodel.io.spec import ReadingSpec
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra

_UNNAMED_INDEX = "__index_level_"


def read_parquet(path: Path, spec: ReadingSpec) -> Table:
    """Read a Parquet file as a table. The `crs` of `spec` takes the place of the file's own."""
    faults = (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError)
    with as_damage("not a Parquet file, or a damaged one", *faults):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(read_bytes(path)))
        facts = file.metadata
        require_rows(path, facts.num_rows)
        require_cells(facts.num_rows * facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        require_size(path, sum(group.total_byte_size for group in groups))
        name, own_crs = _geometry_column((facts.metadata or {}).get(b"geo"))
        if name is None:
            name, own_crs = _native_geometry_column(facts)
            if name is not None and spec.is_inherited and spec.crs is None:
                doubt(f"the CRS of its column {name!r} is not read", "give it as --crs", path)
                name = None
        columns = file.read(use_threads=False).replace_schema_metadata()
        columns.validate(full=True)
        frame = columns.to_pandas(ignore_metadata=True, use_threads=False)
        wkb = None if name is None else frame.pop(name).to_numpy()
    frame = frame.rename(columns=lambda label: "" if label.startswith(_UNNAMED_INDEX) else label)
    if wkb is None:
        return table_of(frame, path)
    require_extra("gis", "GeoParquet")
    from otmodel.io.readers.shapes import from_wkb, geometry_of

    return table_of(frame, path, geometry=geometry_of(from_wkb(wkb), spec.crs or own_crs))


def _native_geometry_column(facts: Any) -> tuple[str | None, Any]:
    """Return the name and CRS of the first column of Parquet's own spatial types.

    No CRS is WGS84.
    """
    for column in facts.schema:
        if column.logical_type.type in ("GEOMETRY", "GEOGRAPHY"):
            crs = json.loads(column.logical_type.to_json()).get("crs") or WGS84
            if crs.startswith("projjson:"):
                crs = (facts.metadata or {})[crs.removeprefix("projjson:").encode()].decode()
            if crs.startswith("{"):
                return column.name, json.loads(crs)
            return column.name, None if crs == "srid:0" else crs.replace("srid:", "EPSG:")
    return None, None


def _geometry_column(metadata: bytes | None) -> tuple[str | None, Any]:
    """Return the name and CRS of GeoParquet's shapes.

    No CRS is WGS84, and a null one is unknown.
    """
    if metadata is None:
        return None, None
    geo = json.loads(metadata)
    column = dict(geo["columns"][geo["primary_column"]])
    if column["encoding"] != "WKB":
        raise InputError(f"its shapes are in the encoding {column['encoding']!r}: save them as WKB")
    return geo["primary_column"], column.get("crs", WGS84)
