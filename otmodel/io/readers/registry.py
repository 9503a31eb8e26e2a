"""The reader for each kind of input that has rows. One that needs an extra loads on demand."""

import os
import warnings
from functools import partial
from pathlib import Path

from otmodel.io.files import blaming, extension, read_utf8, require_file
from otmodel.io.readers import frames
from otmodel.io.readers.delimited import read_delimited
from otmodel.io.readers.matrix import MATRICES, read_arrays
from otmodel.io.readers.positions import located
from otmodel.io.readers.records import is_geojson, read_records
from otmodel.io.readers.table import HeaderFinder, Table, find_header
from otmodel.io.readers.tsplib import read_tsplib
from otmodel.io.spec import ReadingSpec
from otmodel.problem.doubts import taking
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.extras import require_extra

RASTERS = (".tif", ".tiff", ".asc")
VECTORS = (".geojson", ".gpkg", ".shp", ".kml")
RECORDS = (".json", ".jsonl", ".ndjson")
PARQUET = (".parquet", ".geoparquet", ".pq")

_ADVICE = {
    **dict.fromkeys((".xls", ".xlsb", ".ods", ".numbers"), "save it as .xlsx or CSV"),
    **dict.fromkeys((".dbf", ".shx", ".prj"), "give the shapefile's .shp"),
    **dict.fromkeys((".gml", ".gpx", ".fgb"), "export it as GeoJSON"),
    **dict.fromkeys(RASTERS, "a raster has no rows"),
    **dict.fromkeys((".h5", ".hdf5", ".feather", ".arrow", ".rds"), "save it as Parquet or CSV"),
    **dict.fromkeys((".pkl", ".pickle"), "a pickle can run code, so save it as Parquet or CSV"),
    **dict.fromkeys((".7z", ".rar", ".tar", ".tgz", ".bz2", ".xz"), "unpack it"),
    ".toml": "it is an instance file",
}


def name_of(source: object) -> Path | str:
    """Return the path of a file, or what messages call a frame."""
    return Path(source) if isinstance(source, str | os.PathLike) else frames.NAME


def read_table(source: object, spec: ReadingSpec) -> Table:
    """Read a file or a frame as a table, and locate its positions."""
    with blaming(name_of(source)):
        return located(read_cells(source, spec, partial(find_header, x=spec.x, y=spec.y)), spec)


def read_side_table(source: object, spec: ReadingSpec) -> Table:
    """Read a table of sites or areas. Its errors do not offer `--layer`, which is for the users."""
    try:
        return read_table(source, spec)
    except InputError as error:
        raise InputError(str(error).replace("with --layer", "and save it alone")) from None


def read_again(path: Path, spec: ReadingSpec) -> Table:
    """Read the rows of `read_table`, with each cell as it was typed, and without its doubts."""
    silent = warnings.catch_warnings(action="ignore", category=InputWarning)
    with blaming(path), silent, taking(as_given=True):
        return read_cells(path, spec, partial(find_header, x=spec.x, y=spec.y), as_text=True)


def read_cells(
    source: object, spec: ReadingSpec, finder: HeaderFinder, *, as_text: bool = False
) -> Table:
    """Read a table with the reader for its extension.

    An unknown one is taken for delimited text.
    """
    path = name_of(source)
    if not isinstance(path, Path):
        _require_no_layer(spec, "a frame has no layers")
        return frames.read_frame(source, spec.crs)
    require_file(path)
    kind = extension(path)
    if kind in _ADVICE:
        raise InputError(f"a {kind} file cannot be read here: {_ADVICE[kind]}")
    if kind in RECORDS and not is_geojson(text := read_utf8(path, encoding=spec.encoding)):
        return read_records(path, text, spec.layer)
    if kind in (*VECTORS, *RECORDS):
        require_extra("gis", "a GIS file")
        from otmodel.io.readers.vector import read_vector

        return read_vector(path, spec)
    if kind in MATRICES:
        return read_arrays(path, spec)
    if kind in (".xlsx", ".xlsm"):
        require_extra("excel", "a workbook")
        from otmodel.io.readers.workbook import read_workbook

        return read_workbook(path, finder, spec.layer)
    if kind in PARQUET:
        _require_no_layer(spec, "a Parquet file has no layers")
        require_extra("parquet", "a Parquet file")
        from otmodel.io.readers.parquet import read_parquet

        return read_parquet(path, spec)
    if spec.layer is not None:
        read_utf8(path)  # a file that is empty has a fault that comes first
    _require_no_layer(
        spec, "the file has no sheets, layers or bands, and does not begin like a p-median file"
    )
    if kind in (".tsp", ".vrp"):
        return read_tsplib(path)
    return read_delimited(path, finder, spec.encoding, as_text=as_text)


def _require_no_layer(spec: ReadingSpec, reason: str) -> None:
    if spec.layer is not None:
        raise InputError(f"--layer does not apply: {reason}")
