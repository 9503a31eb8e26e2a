"""Users from a file of any kind, or from a frame."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from otmodel.io.files import blaming, extension, note
from otmodel.io.geo.layout import lay_out
from otmodel.io.geo.plausibility import doubt_degrees
from otmodel.io.geo.points import Points, Reading
from otmodel.io.geo.projection import WGS84, usable_crs
from otmodel.io.readers import columns
from otmodel.io.readers.positions import used_columns
from otmodel.io.readers.registry import RASTERS, name_of, read_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.readers.unused import doubt_unread_of_users, doubt_unread_penalty
from otmodel.io.spec import ReadingSpec
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import frozen_floats
from otmodel.problem.degrees import bulk_of, is_on_earth, look_like_degrees
from otmodel.problem.doubts import doubt, taking
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.users import Users

# As --weight, it makes each row one user, unless a column has this name.
NO_WEIGHT = "none"


def read_users(
    path: str | Path | Any,
    *,
    weight: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | Any = None,
    layer: str | None = None,
    bbox: Sequence[float] | None = None,
    resolution: float | None = None,
    skip_invalid: bool = False,
    demand: str | None = None,
    encoding: str | None = None,
    total: float | None = None,
    penalty: float | str | None = None,
    as_given: bool = False,
) -> Users:
    """Read a file of users or, by the same rules, a DataFrame, a GeoDataFrame or an array.

    `weight`, `demand`, `x` and `y` name columns, and `layer` a sheet, layer or band. `crs` is that
    of the coordinates, and of `bbox` (x_min, y_min, x_max, y_max). Points in one square of
    `resolution` metres are merged, and polygons are spread over such squares. `encoding` is that
    of text which is not in Unicode. The weights are scaled to any `total`. The `penalty` for
    each user who is left out is a number or a column. With `as_given`, doubtful input is taken as
    it stands.
    """
    if demand is not None:
        require_type("the demand's column", demand, str)
    choices: dict[str, object] = {"weight": weight, "demand": demand, "x": x, "y": y}
    choices["penalty"] = penalty
    choices["crs"] = crs if isinstance(crs, str) else usable_crs(crs)
    choices["bbox"] = None if bbox is None else frozen_floats(bbox, "bbox").tolist()
    choices |= {"layer": layer, "resolution": resolution, "skip_invalid": skip_invalid}
    spec = validate(ReadingSpec, choices | {"encoding": encoding, "total": total, "merge": True})
    with taking(as_given) as ledger:
        users = spec.penalised(read_source(path, spec).users).taken_with(ledger.doubts)
    return users if total is None else users.scaled_to(total)


def read_source(source: object, spec: ReadingSpec) -> Reading:
    name = name_of(source)
    with blaming(name):
        if spec.layout is not None:
            raise InputError(
                "--layout is for a location file, and this is read as a table of users"
            )
        if isinstance(name, Path) and extension(name) in RASTERS:
            points = _raster_points(name, spec)
        else:
            points = _table_points(read_table(source, spec), spec)
        reading = lay_out(points, spec)
    is_count = not (points.is_density or columns.is_density(spec.weight or ""))
    origin = replace(reading.users.origin, people_per_user=float(is_count))
    return replace(reading, users=reading.users.but(origin=origin))


def _raster_points(path: Path, spec: ReadingSpec) -> Points:
    if spec.weight or spec.x or spec.y or spec.named_columns:
        raise InputError(
            "a raster has no columns for --weight, --demand, --penalty, --x or --y to name"
        )
    require_extra("raster", "a raster")
    from otmodel.io.readers.raster import read_raster

    points = read_raster(path, spec)
    doubt_degrees(points)
    return points


def _table_points(table: Table, spec: ReadingSpec) -> Points:
    named = {key: columns.require(table.names, name) for key, name in spec.named_columns.items()}
    demand, penalty = named.get("demand"), named.get("penalty")
    weight = _weight_column(table, spec, named.values())
    if demand is not None and demand == weight:
        doubt(
            f"{spec.demand!r} is both weight and demand, so a load is its square",
            f"give another --weight, or --weight {NO_WEIGHT}",
            table.path,
        )
    if spec.weight is not None and columns.is_density(spec.weight) and spec.total is None:
        doubt(
            f"{spec.weight!r} suggests people per area, but is read as a count",
            "give their total with --users",
            table.path,
        )
    points = points_of(_with_likely_crs(table), spec, weight, demand, penalty)
    used = {*used_columns(table, spec), weight, demand, penalty}
    doubt_unread_of_users(
        table, used, weight is not None or spec.weight is not None, spec.demand is not None
    )
    if not spec.is_inherited:
        doubt_unread_penalty(table, used, spec.penalty)
    if not table.is_plane:
        doubt_degrees(points)
    labels = [
        column
        for column, name in enumerate(table.names)
        if column not in used
        and (columns.is_label(name) or table.cells.dtypes.iloc[column].kind in "Oiuf")
    ]
    cells = table.cells.iloc[:, labels].set_axis([table.names[c] for c in labels], axis=1)
    return replace(points, labels=cells if labels else None, is_plane=table.is_plane)


def _weight_column(table: Table, spec: ReadingSpec, taken: Collection[int]) -> int | None:
    """Find the column that was asked for, or else any that counts people."""
    if spec.weight is not None:
        is_none = spec.weight == NO_WEIGHT and columns.named(table.names, NO_WEIGHT) is None
        return None if is_none else columns.require(table.names, spec.weight)
    if (column := columns.find(table.names, columns.WEIGHTS)) is not None:
        return column
    found = [
        column
        for column, name in enumerate(table.names)
        if column not in taken and columns.mentions_people(name) and table.is_numeric(column)
    ]
    plain = [column for column in found if columns.is_people(table.names[column])]
    if len(plain) == 1 and not spec.is_inherited:
        note(f"{table.path}: the column {table.names[plain[0]]!r} is read as its users")
        return plain[0]
    if found:
        names = columns.listed([table.names[column] for column in plain or found])
        doubt(
            f"each {table.item} counts as 1 user, though there are people in {names}",
            f"name their column with --weight, or give --weight {NO_WEIGHT}",
            table.path,
        )
    return None


def _with_likely_crs(table: Table) -> Table:
    """WKT names no CRS, but comes from a map. So what looks like degrees is taken for them."""
    geometry = table.geometry
    if geometry is None or geometry.column is None or geometry.crs is not None:
        return table
    if not (look_like_degrees(geometry.xy) and is_on_earth(bulk_of(geometry.xy)).all()):
        return table
    note(f"{table.path}: its shapes name no CRS, and are read as degrees: --crs sets another")
    return replace(table, geometry=replace(geometry, crs=WGS84))
