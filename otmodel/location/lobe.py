"""The main lobe of a channel whose loss jumps up at some radius. It only guides searches.

A best UAV often has its farthest member just inside that jump, where a sampled loss is blurred. A
local search can follow the edge of a reach, so it is given the channel that ends there.
"""

from dataclasses import replace

import numpy as np

from otmodel.location.limits import longest_link
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossFunction

HEIGHTS, DISTANCES, BISECTIONS = 257, 256, 40
# A jump multiplies the loss by at least this. The lobe ends the share INSIDE before it.
LEAST_JUMP, INSIDE = 1.2, 1e-5


def main_lobe(instance: Instance) -> Instance | None:
    """Cut the channel off at its greatest finite jump for each altitude, if it has any."""
    if is_built_in(instance.radio.channel) or instance.fleet.altitude is None:
        return None
    loss, farthest = instance.radio.formula.path_loss, longest_link(instance)
    heights = np.linspace(*instance.fleet.altitude, HEIGHTS)
    grid = farthest * np.linspace(0, 1, DISTANCES) ** 2
    losses = loss(grid, heights[:, None])
    steepest = _rise(losses[:, :-1], losses[:, 1:]).argmax(axis=1)
    near, far = grid[steepest], grid[steepest + 1]
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        before, between, after = loss(np.array([near, middle, far]), heights)
        is_nearer = _rise(before, between) > _rise(between, after)
        near, far = np.where(is_nearer, near, middle), np.where(is_nearer, middle, far)
    jumps = _rise(loss(near, heights), loss(far, heights)) >= LEAST_JUMP
    if not jumps.any():
        return None
    radii = np.where(jumps, near * (1 - INSIDE), farthest)
    lobe = LossFunction(
        lambda r, h: np.where(r <= np.interp(h, heights, radii), loss(r, h), np.inf)
    )
    return replace(instance, radio=replace(instance.radio, channel=lobe))


def _rise(before: Floats, after: Floats) -> Floats:
    """Compute the ratio of two losses, or 0 if it is not finite."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(after / before, posinf=0)
