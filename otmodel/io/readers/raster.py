"""GeoTIFF and ESRI ASCII grids of users per cell."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import CRSError, RasterioError
from rasterio.windows import Window

from otmodel.io.files import extension, read_utf8, warn
from otmodel.io.geo.points import Box, Points, checked_box, require_on_earth
from otmodel.io.geo.projection import is_geographic, usable_crs
from otmodel.io.readers.columns import is_density
from otmodel.io.readers.staging import staged
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.users import LARGEST_WEIGHT

# After cropping: the cells that are scanned, and those with users that are kept for merging.
MOST_CELLS = 400_000_000
MOST_FILLED_CELLS = 20_000_000

_STRIP_CELLS = 4_000_000
_GRID_HEADER = re.compile(rb"(\s*(?!nan\b)[a-z_]+[ \t]+\S+)*", re.I)
_NOT_A_NUMBER = re.compile(
    rb"(?<!\S)(?!(?:[+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?|nan)(?!\S))\S+", re.I
)


def read_raster(path: Path, spec: ReadingSpec) -> Points:
    """Read a point at the centre of each cell that has users, row by row.

    `bbox` limits the reading.
    """
    with _opened(path) as raster:
        if raster.transform.is_identity or raster.transform.is_degenerate:
            raise InputError("the image has no position on a map, and no cell size")
        index, width = _band(raster, spec.layer), raster.width
        crs = spec.crs or usable_crs(raster.crs or None)
        cells, values = _filled_cells(raster, index, _window(raster, spec.bbox, is_geographic(crs)))
        nodata, labels = _undeclared_nodata(raster, index), _labels(raster, index)
        a, b, c, d, e, f = raster.transform[:6]
    if count := np.count_nonzero(values == nodata):
        mark = (
            f"{nodata:,.10g}, the most that its type holds, is taken for nodata in {count:,} cells"
        )
        if spec.skip_invalid:
            warn(f"{path}: {mark}")
        else:
            doubt(mark, "declare its nodata value, or confirm this with --skip-invalid", path)
        cells, values = cells[values != nodata], values[values != nodata]
    densities = [*filter(is_density, [*labels, path.name])]
    for label in densities[: spec.total is None]:
        doubt(
            f"{label[:60]!r} suggests people per area, but each value is read as its cell's users",
            "give their total with --users",
            path,
        )
    row, column = cells // width + 0.5, cells % width + 0.5
    xy = np.column_stack([a * column + b * row + c, d * column + e * row + f])

    def describe(cell: int) -> str:
        return f"{path}, row {cell // width + 1}, column {cell % width + 1}"

    points = _valid(
        Points(xy, values, crs, cells, describe, has_rows=False, is_density=bool(densities)),
        bool(spec.skip_invalid),
    )
    require_on_earth(points.xy, points.crs, points.place)
    return points


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a raster with a fixed driver, since some formats point to other files or the network."""
    is_text = extension(path) == ".asc"
    try:
        with (
            staged(path, read_utf8(path) if is_text else None) as plain,
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(AAIGRID_DATATYPE="Float64"),
            rasterio.open(plain, driver="AAIGrid" if is_text else "GTiff") as raster,
        ):
            if "overview_file" in map(str.lower, raster.tags(ns="OVERVIEWS")):
                raise InputError("it links to a file of overviews, which may be a URL: remove that")
            if is_text:
                _require_numbers(plain.read_bytes(), raster.width * raster.height)
            yield raster
    except (RasterioError, CRSError, UnicodeError):
        kind = "an ESRI ASCII grid" if is_text else "a GeoTIFF"
        raise InputError(f"not {kind}, or a damaged one") from None


def _require_numbers(text: bytes, cells: int) -> None:
    """Refuse words and a wrong count of values: GDAL reads a word as 0, and ignores a surplus."""
    header = _GRID_HEADER.match(text)
    start = header.end() if header else 0
    if word := _NOT_A_NUMBER.search(text, start):
        line = text.count(b"\n", 0, word.start()) + 1
        raise InputError(f"line {line}: {word[0][:40].decode(errors='replace')!r} is not a number")
    is_text = np.frombuffer(text, np.uint8)[start:] > ord(" ")
    values = np.count_nonzero(is_text[1:] > is_text[:-1])
    if values != cells:
        raise InputError(f"it has {values:,} values for {cells:,} cells")


def _band(raster: Any, wanted: str | None) -> int:
    if wanted is None and raster.count == 1:
        return 1
    if wanted is None or wanted not in map(str, raster.indexes):
        raise InputError(f"choose one of its bands, 1 to {raster.count}, with --layer")
    return int(wanted)


def _window(raster: Any, bbox: Box | None, in_degrees: bool) -> Window:
    """Find the rows and columns that cover `bbox`. The exact crop comes later."""
    low, high = np.zeros(2, dtype=int), np.array([raster.width, raster.height])
    if bbox is not None and (checked_box(bbox)[0] <= bbox[2] or in_degrees):
        west, south, east, north = bbox
        east += 360 * (east < west)
        # The raster's longitudes may run from 0 to 360 and the box's from −180, or the reverse.
        turns = (-360, 0, 360) if in_degrees else (0,)
        spans = [_span(raster, (west + turn, south, east + turn, north)) for turn in turns]
        spans = [span for span in spans if (span[0] < span[1]).all()]
        if not spans:
            bounds = ",".join(f"{edge:.8g}" for edge in raster.bounds)
            raise InputError(f"no cell lies in --bbox: they span {bounds}")
        low, high = np.min(spans, axis=(0, 1)), np.max(spans, axis=(0, 1))
    width, height = (high - low).tolist()
    if width * height > MOST_CELLS:
        raise InputError(f"{width * height:,} cells, and the most is {MOST_CELLS:,}: use --bbox")
    return Window(*low.tolist(), width, height)


def _span(raster: Any, box: Box) -> Ints:
    """Find the first column and row that `box` touches, and those past the last."""
    a, b, c, d, e, f = (~raster.transform)[:6]
    corners = [(a * x + b * y + c, d * x + e * y + f) for x in box[::2] for y in box[1::2]]
    ends = np.array([np.floor(np.min(corners, axis=0)), np.ceil(np.max(corners, axis=0))])
    return np.asarray(ends.clip(0, [raster.width, raster.height]), dtype=np.int64)


def _filled_cells(raster: Any, band: int, window: Window) -> tuple[Ints, Floats]:
    """Return the flat indices and values of the cells that are neither nodata nor 0."""
    cells, values = [], []
    step, end = max(1, _STRIP_CELLS // window.width), window.row_off + window.height
    for top in range(window.row_off, end, step):
        strip = Window(window.col_off, top, window.width, min(step, end - top))
        stored = raster.read(band, window=strip, masked=True).astype(np.float64).filled(np.nan)
        users = stored * raster.scales[band - 1] + raster.offsets[band - 1]
        row, column = np.nonzero(~np.isnan(users) & (users != 0))
        cells.append((row + top) * raster.width + column + window.col_off)
        values.append(users[row, column])
        if sum(map(len, cells)) > MOST_FILLED_CELLS:
            raise InputError(f"over {MOST_FILLED_CELLS:,} cells have users: crop it with --bbox")
    return np.concatenate(cells), np.concatenate(values)


def _undeclared_nodata(raster: Any, band: int) -> float:
    """Guess the nodata of a band that declares none: the largest integer of its type."""
    kind = np.dtype(raster.dtypes[band - 1])
    if kind.kind not in "iu" or raster.nodatavals[band - 1] is not None:
        return np.nan
    return float(np.iinfo(kind).max * raster.scales[band - 1] + raster.offsets[band - 1])


def _labels(raster: Any, band: int) -> list[str]:
    """List the units and descriptions that the file gives for its values."""
    tags = raster.tags() | raster.tags(band)
    labels = [text for name, text in tags.items() if re.search("unit|description", name, re.I)]
    return [*filter(None, [raster.units[band - 1], raster.descriptions[band - 1], *labels])]


def _valid(points: Points, skip_invalid: bool) -> Points:
    valid = (points.weights > 0) & (points.weights <= LARGEST_WEIGHT)
    if not valid.any():
        raise InputError("there are no users: every cell is nodata, 0 or negative")
    if valid.all():
        return points
    first, count = valid.argmin(), np.count_nonzero(~valid)
    complaint = f"{points.place(first)}: {points.weights[first]:g} is no number of users"
    if not skip_invalid:
        raise InputError(f"{complaint} (if it means nodata, --skip-invalid drops {count:,} cells)")
    warn(f"skipped {count:,} invalid cells; the first: {complaint}")
    return points.keeping(valid)
