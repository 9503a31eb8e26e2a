"""The reach and the power caps as quadratic penalties, whose parameter grows in stages.

An early stage lets UAVs and cells pass a rule on their way to a better place. The last is so steep
that what can keep the rules does, since each penalty sets in a little before its rule.
"""

from dataclasses import dataclass

import numpy as np

from otmodel.location.newton import ReachPenalty
from otmodel.location.reach import Reach
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance

# At a stage of this value, passing a rule by the share e adds about the share value·e² to a UAV's
# term of the objective. The last stages outweigh other costs, which may dwarf the power.
STAGES = (3.0, 100.0, 1e4, 1e6, 1e8, 1e10, 1e12, 1e14, 1e16)
# From this stage on, keeping the rules is enough: a penalty that is left is too small to matter.
LATE_STAGE = 1e4
# A penalty sets in this share before its rule.
MARGIN = 5e-4


@dataclass(frozen=True, eq=False)
class Penalties:
    """The reach's penalty at a parameter of 1, each UAV's cap without N0, and the parameters."""

    reach: ReachPenalty
    caps: Floats
    stages: tuple[float, ...]

    @staticmethod
    def of(instance: Instance) -> "Penalties":
        reach, caps = _reach_penalty(instance), instance.fleet.power_cap / instance.radio.noise
        has_rules = len(reach.radii) or np.isfinite(caps).any()
        return Penalties(reach, caps, STAGES if has_rules else STAGES[:1])

    @property
    def thresholds(self) -> Floats:
        return self.caps * (1 - MARGIN)

    def reach_at(self, stage: float) -> ReachPenalty:
        return self.reach._replace(penalty=stage * self.reach.penalty)

    def violation(self, powers: Floats, distances: Floats, heights: Floats) -> float:
        """Measure how far a power or a link is into its penalty. Above 1, its rule is broken."""
        shares = [(powers / self.thresholds).max()]
        if len(self.reach.radii) and len(distances):
            radii = np.interp(heights, self.reach.heights, self.reach.radii)
            shares.append((distances / radii.clip(min=1e-100)).max())
        return float(max(shares) - 1) / MARGIN


def typical_radius(instance: Instance, reach: Reach) -> float:
    """Estimate the radius of a cell that the reach holds back."""
    extent = float(np.hypot(*np.ptp(instance.users.xy, axis=0))) or 1.0
    return float(np.clip(reach.radii.max(), extent / 1000, extent / np.sqrt(instance.fleet.count)))


def _reach_penalty(instance: Instance) -> ReachPenalty:
    """Make the penalty on the reach.

    Its scale is that of a mean cell, and a light point counts as much as a mean one.
    """
    reach, users = Reach.of(instance), instance.users
    if reach is None or not reach.binds:
        return ReachPenalty.none()
    size = typical_radius(instance, reach)
    edge_losses = reach.finite_slopes(np.minimum(reach.radii, size), reach.heights)[0]
    is_wide = reach.radii >= 0.9 * min(size, reach.radii.max())
    loss = (edge_losses[is_wide].min() or 1.0) * instance.loss_weights.sum() / users.loads.sum()
    loss = max(loss, _loss_worth_a_penalty(instance))
    points = len(users) / instance.fleet.count * np.maximum(1, users.loads.mean() / users.loads)
    radii = reach.radii * (1 - MARGIN)
    return ReachPenalty(np.array(reach.heights), radii, loss / size**2 * points)


def _loss_worth_a_penalty(instance: Instance) -> float:
    """Compute the loss at which a user of a mean cell costs as much as a typical one left out.

    A reach that is cheaper to pass would draw in all users, from whatever positions it began.
    """
    rates = instance.users.penalty_rates
    mean_load = instance.users.loads.sum() / instance.fleet.count
    if not instance.leaves_out or not (rates < np.inf).any():
        return 0.0
    scale = instance.radio.noise * float(instance.load_cost(mean_load).mean())
    return float(np.median(rates[rates < np.inf])) / scale if scale > 0 else 0.0
