"""The links between points and UAVs at given positions. Every path loss is looked up here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.losses import LossTable
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

# A link may pass the greatest range or path loss by this share.
REACH_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Links:
    """UAV i is at `positions[i]`, and a loss table has its losses in the row `sites[i]`.

    A link is forbidden beyond `max_range` metres or the linear loss `max_loss`, which may be inf.
    The methods take indices of UAVs and of points, which broadcast.
    """

    users: Users
    radio: Radio
    max_range: float
    max_loss: float
    positions: Floats
    sites: Ints

    def distances(self, uavs: Ints, points: Ints) -> Floats:
        """Compute the distances on the ground."""
        ground, air = self.users.xy.take(points, axis=0), self.positions.take(uavs, axis=0)
        east, north = ground[..., 0] - air[..., 0], ground[..., 1] - air[..., 1]
        return np.asarray(np.sqrt(east * east + north * north))

    def losses(self, uavs: Ints, points: Ints) -> Floats:
        """Compute L_ij, whatever the greatest range and path loss."""
        if isinstance(table := self.radio.channel, LossTable):
            return table.losses[self.sites[uavs], points]
        return self.radio.formula.path_loss(self.distances(uavs, points), self.positions[uavs, 2])

    def too_far(self, uavs: Ints, points: Ints) -> Bools:
        return self.distances(uavs, points) > self.max_range * (1 + REACH_TOLERANCE)

    def too_lossy(self, losses: Floats) -> Bools:
        return losses > self.max_loss * (1 + REACH_TOLERANCE)

    def allowed_losses(self, uavs: Ints, points: Ints) -> Floats:
        """Compute L_ij, with inf for a link that is forbidden."""
        losses = self.losses(uavs, points)
        if self.max_loss < np.inf:
            losses[self.too_lossy(losses)] = np.inf
        if self.max_range < np.inf:
            losses[self.too_far(uavs, points)] = np.inf
        return losses

    def rates(self, uavs: Ints, points: Ints) -> Floats:
        """Compute what a unit of load adds to A_i, with inf for a link that is forbidden."""
        losses = self.allowed_losses(uavs, points)
        if self.users.has_demand and not self.radio.is_per_hertz:
            losses /= self.users.demand[points]
        return losses

    def table(self, of: "Lookup") -> Floats:
        """Fill a K × n table by one of the methods above, a row at a time to save memory."""
        points = np.arange(len(self.users))
        table = np.empty((len(self.positions), len(points)))
        for uav, row in enumerate(table):
            row[:] = of(self, np.array([uav]), points)
        return table


Lookup = Callable[[Links, Ints, Ints], Floats]
