"""The reach and the power caps as quadratic penalties, which stiffen in stages.

A soft stage lets UAVs and cells pass a rule on their way to a better place. The last is so stiff
that what can keep the rules does, since each penalty sets in a little before its rule.
"""

from dataclasses import dataclass

import numpy as np

from otmodel.deployment.search.newton import Wall
from otmodel.location.reach import Reach
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance

# Passing a rule by the share e adds about this times e² to a UAV's power, as a share.
STAGES = (3.0, 100.0, 1e4, 1e6)
# From this stage on, keeping the rules is enough: a penalty that is left is too small to matter.
STIFF = 1e4
# A penalty sets in this share before its rule.
MARGIN = 5e-4


@dataclass(frozen=True, eq=False)
class Penalties:
    """The wall at a stiffness of 1, and each UAV's cap without N0."""

    wall: Wall
    caps: Floats

    @staticmethod
    def of(instance: Instance) -> "Penalties":
        return Penalties(_wall(instance), instance.fleet.power_cap / instance.radio.noise)

    @property
    def stages(self) -> tuple[float, ...]:
        return STAGES if len(self.wall.radii) or np.isfinite(self.caps).any() else STAGES[:1]

    @property
    def knees(self) -> Floats:
        return self.caps * (1 - MARGIN)

    def wall_at(self, stage: float) -> Wall:
        return self.wall._replace(stiffness=stage * self.wall.stiffness)

    def strain(self, powers: Floats, distances: Floats, heights: Floats) -> float:
        """The most by which a power or a link is in its penalty. Above 1, its rule is broken."""
        shares = [(powers / self.knees).max()]
        if len(self.wall.radii) and len(distances):
            radii = np.interp(heights, self.wall.heights, self.wall.radii)
            shares.append((distances / radii.clip(min=1e-100)).max())
        return float(max(shares) - 1) / MARGIN


def _wall(instance: Instance) -> Wall:
    """Its scale is that of a mean cell, and a light point counts as much as a mean one."""
    reach, users = Reach.of(instance), instance.users
    if reach is None or not reach.binds:
        return Wall.none()
    extent = float(np.hypot(*np.ptp(users.xy, axis=0))) or 1.0
    size = float(np.clip(reach.radii.max(), extent / 1000, extent / np.sqrt(instance.fleet.count)))
    edge_losses = reach.finite_slopes(np.minimum(reach.radii, size), reach.heights)[0]
    is_wide = reach.radii >= 0.9 * min(size, reach.radii.max())
    loss = (edge_losses[is_wide].min() or 1.0) * instance.loss_weights.sum() / users.loads.sum()
    points = len(users) / instance.fleet.count * np.maximum(1, users.loads.mean() / users.loads)
    return Wall(np.array(reach.heights), reach.radii * (1 - MARGIN), loss / size**2 * points)
