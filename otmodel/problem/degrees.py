"""Whether numbers that are given as metres are more likely longitudes and latitudes."""

import numpy as np

from otmodel.problem.arrays import Bools, Floats

SAMPLE_SIZE = 1000

# An outlier lies this many times as far from the median as half of the points do.
OUTLIER_DISTANCE = 5


def is_on_earth(degrees: Floats) -> Bools:
    longitude, latitude = degrees.T
    return np.asarray((longitude >= -180) & (longitude <= 360) & (np.abs(latitude) <= 90))


def could_be_degrees(xy: Floats) -> bool:
    """Tell whether all rows are valid as longitude and latitude, or all in the other order."""
    return bool(is_on_earth(xy).all() or is_on_earth(xy[:, ::-1]).all())


def bulk_of(xy: Floats) -> Floats:
    """Sample the distinct points, without outliers and without 0,0, which often means none."""
    sample = xy[:: len(xy) // SAMPLE_SIZE + 1]
    sample = np.unique(sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)], axis=0)
    if len(sample) == 0:
        return sample
    distances = np.hypot(*(sample - np.median(sample, axis=0)).T)
    return np.asarray(sample[distances <= OUTLIER_DISTANCE * np.median(distances)])


def look_like_degrees(xy: Floats, extents: float = 0.5) -> bool:
    """Tell whether most points are fractional, valid as degrees in either order, and far from 0,0.

    Far means by more than 1, and by more than `extents` times the points' own extent.
    """
    bulk = bulk_of(xy)
    if not could_be_degrees(bulk) or (bulk == np.rint(bulk)).all():
        return False
    low, high = bulk.min(axis=0), bulk.max(axis=0)
    return bool(np.abs(np.clip(0, low, high)).max() > max(1, extents * (high - low).max()))
