"""Checks for coordinates that can be read, but are probably not what their author means."""

import warnings

import numpy as np

from otmodel.io.points import Points, is_on_earth
from otmodel.io.projection import is_geographic, stretch
from otmodel.problem.errors import InputError, InputWarning

NOTABLE_STRETCH = 0.001
LARGEST_STRETCH = 0.05

# Times the distance within which nine points in ten lie.
FAR = 30

_SAMPLE = 10_000


def warn_of_degrees(points: Points) -> None:
    """Metres would not be small fractions huddled far from the origin."""
    sample = points.xy[:: len(points.xy) // _SAMPLE + 1]
    fits = is_on_earth(sample).all() or is_on_earth(sample[:, ::-1]).all()
    if is_geographic(points.crs) or not fits or (sample == np.rint(sample)).all():
        return
    low, high = sample.min(axis=0), sample.max(axis=0)
    if np.abs(np.clip(0, low, high)).max() > max(1, (high - low).max() / 2):
        _warn(
            f"{points.place(0)}: the coordinates look like degrees, but are read as metres: "
            "if x is the longitude and y the latitude, give --crs EPSG:4326"
        )


def require_flat(points: Points) -> None:
    """Say how far the plane is from the ground at the farthest point; refuse if too far."""
    squared = np.nan_to_num(np.einsum("ij,ij->i", points.xy, points.xy), nan=np.inf)
    farthest = squared.argmax()
    error = stretch(np.sqrt(squared[farthest]))
    if error > LARGEST_STRETCH:
        raise InputError(
            f"{points.place(farthest)}: too far from the other points for one flat map, on which "
            f"lengths may be {LARGEST_STRETCH:.0%} off (2,850 km from the middle): "
            "correct it, or crop with --bbox"
        )
    if error > NOTABLE_STRETCH:
        _warn(
            f"{points.place(farthest)}: {np.sqrt(squared[farthest]) / 1000:,.0f} km from the "
            f"middle, where the flat map's distortion makes lengths {error:.2%} too long"
        )


def warn_of_far_points(points: Points) -> None:
    """One mistyped point can outweigh all the others."""
    plane = points.xy
    sample = plane[:: len(plane) // _SAMPLE + 1]
    middle = np.median(sample, axis=0)
    spread = np.hypot(*(sample - middle).T)
    if np.count_nonzero(spread) < 4:
        return
    reach = FAR * np.quantile(spread[spread > 0], 0.9, method="lower")
    squared = (plane[:, 0] - middle[0]) ** 2 + (plane[:, 1] - middle[1]) ** 2
    far = np.flatnonzero((squared > reach**2) & (points.weights > 0))
    if len(far):
        farthest = far[squared[far].argmax()]
        others = f", and {len(far) - 1:,} more are far too" if len(far) > 1 else ""
        _warn(
            f"{points.place(farthest)}: this point is far from the rest, "
            f"{np.sqrt(squared[farthest]) / 1000:,.6g} km{others}: --bbox would crop it"
        )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
