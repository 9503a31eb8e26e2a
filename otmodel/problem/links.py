"""The links between an instance's points and UAVs at given positions."""

from dataclasses import dataclass

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable

# A link may pass the greatest range or path loss by this share.
REACH_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Links:
    """UAV i is at `positions[i]`. A loss table gives it the row `sites[i]`.

    The methods take indices of UAVs and of points, which broadcast.
    """

    instance: Instance
    positions: Floats
    sites: Ints

    @staticmethod
    def of(instance: Instance, positions: Floats) -> "Links":
        """Among candidates, each UAV has the nearest one that is vacant."""
        is_table = isinstance(instance.radio.channel, LossTable)
        sites = instance.fleet.site_indices(positions) if is_table else np.arange(len(positions))
        return Links(instance, positions, sites)

    def distances(self, uavs: Ints, points: Ints) -> Floats:
        """On the ground."""
        ground, air = self.instance.users.xy.take(points, axis=0), self.positions.take(uavs, axis=0)
        east, north = ground[..., 0] - air[..., 0], ground[..., 1] - air[..., 1]
        return np.asarray(np.sqrt(east * east + north * north))

    def losses(self, uavs: Ints, points: Ints) -> Floats:
        """L_ij, whatever the greatest range and path loss."""
        radio = self.instance.radio
        if isinstance(radio.channel, LossTable):
            return radio.channel.losses[self.sites[uavs], points]
        return radio.formula.path_loss(self.distances(uavs, points), self.positions[uavs, 2])

    def too_far(self, uavs: Ints, points: Ints) -> Bools:
        most = np.inf if self.instance.max_range is None else self.instance.max_range
        return self.distances(uavs, points) > most * (1 + REACH_TOLERANCE)

    def too_lossy(self, losses: Floats) -> Bools:
        return losses > self.instance.largest_loss * (1 + REACH_TOLERANCE)

    def rates(self, uavs: Ints, points: Ints) -> Floats:
        """What a unit of load adds to A_i; inf for a pair that is forbidden."""
        instance, losses = self.instance, self.losses(uavs, points)
        if instance.max_loss is not None:
            losses[self.too_lossy(losses)] = np.inf
        if instance.max_range is not None:
            losses[self.too_far(uavs, points)] = np.inf
        if instance.loss_weights is not instance.users.loads:
            losses /= instance.users.demand[points]
        return losses

    def problem(self) -> CellProblem:
        """The association problem on all points, also those with no users."""
        instance, points = self.instance, np.arange(len(self.instance.users))
        rates = [self.rates(uav, points) for uav in np.arange(len(self.positions))[:, None]]
        loss = instance.radio.noise * np.array(rates)
        return CellProblem.of(instance, instance.users.loads, loss)
