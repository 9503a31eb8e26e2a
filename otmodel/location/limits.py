"""Positions made to keep a fleet's rules."""

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.fleet import Fleet


def permitted(fleet: Fleet, wanted: Floats) -> Floats:
    """The positions nearest to `wanted` (K × 3) that the fleet may take."""
    if fleet.sites is not None and fleet.altitude is None:
        if fleet.kind == "fixed":
            return fleet.sites
        from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

        distances = ((wanted[:, None] - fleet.sites) ** 2).sum(axis=2)
        return np.asarray(fleet.sites[linear_sum_assignment(distances)[1]])
    assert fleet.altitude is not None
    heights = wanted[:, 2].clip(*fleet.altitude)
    if fleet.common_altitude:
        heights = np.full(len(heights), np.median(heights))
    return np.column_stack([(wanted if fleet.sites is None else fleet.sites)[:, :2], heights])
