"""The reader for each kind of file that has rows. One that needs an extra loads on demand."""

from functools import partial
from pathlib import Path

from otmodel.io.files import blaming, extension, read_utf8
from otmodel.io.readers.delimited import read_delimited
from otmodel.io.readers.table import HeaderFinder, Table, find_header
from otmodel.io.readers.tsplib import read_tsplib
from otmodel.io.spec import ReadingSpec
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra

RASTERS = (".tif", ".tiff", ".asc")
VECTORS = (".geojson", ".json", ".gpkg", ".shp")

_ADVICE = {
    **dict.fromkeys((".xls", ".xlsb", ".ods", ".numbers"), "save it as .xlsx or CSV"),
    **dict.fromkeys((".dbf", ".shx", ".prj"), "give the shapefile's .shp"),
    **dict.fromkeys((".kml", ".kmz", ".gml", ".gpx"), "export it as GeoJSON"),
    **dict.fromkeys(RASTERS, "a raster has no rows of positions"),
    **dict.fromkeys((".npz", ".h5", ".hdf5", ".pkl", ".parquet"), "save it as CSV"),
    ".zip": "unzip it",
    ".toml": "it is an instance file",
}


def read_table(path: Path, spec: ReadingSpec, *, as_text: bool = False) -> Table:
    """Rows of positions, by extension. A file with an unknown one is taken for delimited text."""
    kind = extension(path)
    with blaming(path):
        if kind in VECTORS:
            require_extra("gis", "a GIS file")
            from otmodel.io.readers.vector import read_vector

            return read_vector(path, spec.layer)
        if kind in (".tsp", ".vrp") and spec.layer is None:
            return read_tsplib(path)
        finder = partial(find_header, x=spec.x, y=spec.y)
        return read_headed(path, finder, spec.layer, as_text=as_text)


def read_headed(
    path: Path, finder: HeaderFinder, sheet: str | None = None, *, as_text: bool = False
) -> Table:
    """A workbook or delimited text, in which the header has to be found."""
    kind = extension(path)
    if kind in _ADVICE:
        raise InputError(f"a {kind} file cannot be read here: {_ADVICE[kind]}")
    if kind in (".xlsx", ".xlsm"):
        require_extra("excel", "a workbook")
        from otmodel.io.readers.workbook import read_workbook

        return read_workbook(path, finder, sheet)
    if sheet is not None:
        read_utf8(path)  # a file that is missing or empty has a fault that comes first
        raise InputError(
            "--layer does not apply: the file has no sheets, layers or bands, "
            "and does not begin like a p-median file"
        )
    return read_delimited(path, finder, as_text=as_text)
