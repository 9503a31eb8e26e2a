"""A GIS layer to draw under a map."""

from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.files import blaming, extension, warn
from otmodel.io.geo.projection import to_plane
from otmodel.io.spec import ReadingSpec
from otmodel.problem.doubts import taking
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.users import Users

_KINDS = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".parquet")


def read_background(file: str | Path | None, users: Users) -> Any:
    """Read a layer's shapes onto the users' plane, as an array for shapely. No file gives None.

    A layer with no CRS has that of the users.
    """
    if file is None:
        return None
    if not isinstance(file, str | Path):
        raise InputError(f"the background must be a file's path, not {type(file).__name__}")
    path = Path(file)
    with blaming(path):
        if extension(path) not in _KINDS:
            raise InputError(f"a background is a GIS layer, in {', '.join(_KINDS)}")
        require_extra("gis", "a background")
        import shapely

        from otmodel.io.readers.registry import read_side_table

        with taking(as_given=True) as ledger:  # a background changes no figure
            geometry = read_side_table(path, ReadingSpec()).geometry
        for finding in ledger.doubts:
            warn(finding)
        if geometry is None:
            raise InputError("a background is a GIS layer, and this file has no shapes")
        shapes = shapely.transform(
            geometry.features, lambda xy: to_plane(xy, users.frame, geometry.crs)
        )
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    shapes = np.delete(shapes, owner[~np.isfinite(corners).all(axis=1)])
    shapes = shapely.make_valid(shapes[~shapely.is_missing(shapes)])
    low, high = users.xy.min(axis=0), users.xy.max(axis=0)
    margin = max((high - low).max(), 100.0)
    if not shapely.intersects(shapes, shapely.box(*(low - margin), *(high + margin))).any():
        hint = "; the users are on no map, so give --crs" if users.frame is None else ""
        warn(f"{path}: none of the background lies near the users{hint}")
    return shapes
