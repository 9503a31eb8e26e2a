"""Between a map's coordinates and the plane of ground metres on which the problem is posed.

The plane is a stereographic projection that touches the Earth amid the users. It keeps angles,
and stretches lengths by (d / 2R)² at a distance d from there: 0.1% at 400 km.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame
from otmodel.runtime.workers import blocks

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"
EARTH_RADIUS = 6_371_000.0
# A frame's centre is rounded to this many decimals of a degree, about 11 m.
_CENTRE_DECIMALS = 4

# Metres by which the polynomial may differ from the map, on a grid much finer than its own.
TOLERANCE = 1e-7

_FEWEST_POINTS = 100_000
_TERMS = (5, 7, 11)
_CHECKED = 64


@lru_cache(maxsize=32)
def parse_crs(crs: str) -> "CRS":
    """Return a geographic or projected CRS, from a code such as EPSG:4326, a PROJ string or WKT."""
    import pyproj  # users in plain metres never load it

    try:
        parsed = pyproj.CRS.from_user_input(f"EPSG:{crs}" if crs.isdecimal() else crs)
    except (pyproj.exceptions.ProjError, ValueError):
        raise InputError(f"unknown CRS '{crs[:60]}': give a code such as EPSG:4326") from None
    if not (parsed.is_geographic or parsed.is_projected):
        raise InputError(f"the CRS '{parsed.name}' is not that of a map of the Earth")
    return parsed


def usable_crs(crs: object) -> str | None:
    """Return a source's CRS as text, or None if it has none or one that is tied to no place.

    A CRS object or PROJJSON becomes its code only if it is exactly that, and else its WKT.
    """
    text = crs if crs is None or isinstance(crs, str) else _as_text(crs)
    if text is None or "undefined" in text[:60].lower():
        return None
    return None if text.startswith(("LOCAL_CS", "ENGCRS")) else text


def _as_text(crs: object) -> str:
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except (pyproj.exceptions.ProjError, ValueError, TypeError):
        raise InputError(f"unknown CRS {crs!r:.60}: give a code such as EPSG:4326") from None
    authority = parsed.to_authority(min_confidence=100)
    return parsed.to_wkt() if authority is None else ":".join(authority).replace("OGC:CRS84", WGS84)


def is_geographic(crs: str | None) -> bool:
    """Tell whether coordinates in `crs` are longitude and latitude."""
    return crs is not None and parse_crs(crs).is_geographic


def metres_per_unit(crs: str) -> float:
    """Return the metres in one unit of the CRS. An angle is measured along the equator."""
    factor = parse_crs(crs).axis_info[0].unit_conversion_factor
    return float(factor * (EARTH_RADIUS if is_geographic(crs) else 1))


def to_degrees(xy: Floats, crs: str) -> Floats:
    """Convert points in `crs` to degrees of WGS84. A point off the map gets inf."""
    return _transform(xy, crs, WGS84)


def from_degrees(degrees: Floats, crs: str) -> Floats:
    """Convert degrees of WGS84 to points in `crs`."""
    return _transform(degrees, WGS84, crs)


def sample_of(xy: Floats) -> Floats:
    """Take at most 10,000 of the points, evenly spaced in their order."""
    return xy[:: len(xy) // 10_000 + 1]


def frame_amid(xy: Floats, crs: str) -> Frame:
    """Put a frame at the median of the points, which no outlier or date line moves."""
    sample = to_degrees(sample_of(xy), crs)
    longitude, latitude = np.radians(sample[np.isfinite(sample).all(axis=1)]).T
    if len(longitude) == 0:
        raise InputError(f"the coordinates lie outside the map of '{parse_crs(crs).name}'")
    ring = np.cos(latitude)
    directions = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    x, y, z = np.median(directions, axis=1)
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(_CENTRE_DECIMALS)
    return Frame(crs, *centre.tolist())


def is_plane_of(plane: Floats, xy: Floats, crs: str) -> bool:
    """Tell whether some frame takes the points `xy`, read in `crs`, to these metres of a `plane`.

    The centre is moved by the median error until it rests. Centres lie on a grid, so under a wrong
    CRS or datum an error of metres remains, unless the two differ only in their central meridian.
    """
    centre, last = to_degrees(xy[:1], crs)[0].round(_CENTRE_DECIMALS), np.full(2, np.nan)
    for _ in range(30):
        if not (np.isfinite(centre).all() and abs(centre[1]) <= 90) or np.array_equal(centre, last):
            break
        errors = to_plane(xy, Frame(crs, *centre.tolist())) - plane
        if (np.hypot(*errors.T) < 0.01).any():
            return True
        step = np.degrees(np.median(errors, axis=0) / EARTH_RADIUS)
        step[0] /= np.cos(np.radians(centre[1]))
        centre, last = (centre + step).round(_CENTRE_DECIMALS), centre
    return False


def to_plane(xy: Floats, frame: Frame | None, crs: str | None = None) -> Floats:
    """Return ground metres of points in `crs`, by default the input's.

    A point off the map gets inf.
    """
    if frame is None:
        return xy
    return interpolated(partial(_transform, source=crs or frame.crs, target=_plane(frame)), xy)


def to_map(xy: Floats, frame: Frame | None, crs: str | None = None) -> Floats:
    """Convert points of the plane to `crs`, undoing `to_plane` to a few micrometres."""
    if frame is None:
        return xy
    crs = crs or frame.crs
    # Some projections and datum shifts invert only to millimetres: correct by the residual.
    residual = to_plane(_transform(xy, _plane(frame), crs), frame, crs) - xy
    corrected = _transform(xy - np.where(np.abs(residual) < 1, residual, 0), _plane(frame), crs)
    return corrected.round(12 if is_geographic(crs) else 7)


def unwrapped(degrees: Floats, frame: Frame) -> Floats:
    """Let the longitudes of rows (longitude, latitude) run on across the date line."""
    (longitude, latitude), middle = degrees.T, frame.longitude
    return np.column_stack([middle + (longitude - middle + 180) % 360 - 180, latitude])


def stretch(distance: float) -> float:
    """Compute the share by which lengths are too long, `distance` metres from the origin."""
    return float(min(distance / (2 * EARTH_RADIUS), 1e6) ** 2)


def _plane(frame: Frame) -> str:
    return f"+proj=sterea +lon_0={frame.longitude} +lat_0={frame.latitude} +datum=WGS84 +type=crs"


def _transform(xy: Floats, source: str, target: str) -> Floats:
    with _offline():
        return np.column_stack(_transformer(source, target).transform(*xy.T))


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from downloading grids, since a file's CRS can give any URL for one."""
    import pyproj

    network: Any = pyproj.network  # its stubs export neither function
    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_enabled)


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> "Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"the CRS '{parse_crs(source).name}' has no link to WGS84") from None


def interpolated(exact: Callable[[Floats], Floats], xy: Floats) -> Floats:
    """Compute `exact(xy)`, by a polynomial over the points' box if one matches it there."""
    if len(xy) < _FEWEST_POINTS:
        return exact(xy)
    low, high = (np.array([end(axis) for axis in xy.T]) for end in (np.min, np.max))
    middle, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-9)
    probes = middle + half * _grid(np.linspace(-1, 1, _CHECKED))
    truth = exact(probes)
    for terms in _TERMS if np.isfinite(truth).all() else ():
        nodes = np.polynomial.chebyshev.chebpts2(terms)
        values = exact(middle + half * _grid(nodes)).T.reshape(2, terms, terms)
        inverse = np.linalg.inv(np.vander(nodes, increasing=True))
        with np.errstate(invalid="ignore"):
            factors = inverse @ values @ inverse.T
            if np.abs(_evaluate(factors, probes, middle, half) - truth).max() <= TOLERANCE:
                return _evaluate(factors, xy, middle, half)
    return exact(xy)


def _grid(ticks: Floats) -> Floats:
    return np.column_stack([np.repeat(ticks, len(ticks)), np.tile(ticks, len(ticks))])


def _evaluate(factors: Floats, xy: Floats, middle: Floats, half: Floats) -> Floats:
    """Compute Σ_ab factors_kab · u^a · v^b for k = 0, 1, in blocks that stay in the CPU's cache."""
    result, terms = np.empty((2, len(xy))), factors.shape[1]
    for block in blocks(len(xy), 4):
        powers = np.ones((terms, *xy[block].T.shape))
        powers[1] = (xy[block].T - middle[:, None]) / half[:, None]
        for degree in range(2, terms):
            np.multiply(powers[degree - 1], powers[1], out=powers[degree])
        np.einsum("kan,an->kn", factors @ powers[:, 1], powers[:, 0], out=result[:, block])
    return result.T
