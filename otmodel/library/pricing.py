"""Costs for a generated instance, on a scale at which they change its plan whatever the seed.

The scale is an estimate of the power that needs no solve: each user takes the best of the family's
sites, and each UAV is charged for its fair load.
"""

import math

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel
from otmodel.problem.instance import Instance

# A platform's last bit does not show in so few digits.
DIGITS = 3


def fair_loads(bandwidth: Floats, loads: Floats) -> Floats:
    """Share the total of the `loads` in proportion to the bandwidths."""
    return math.fsum(loads) * bandwidth / math.fsum(bandwidth)


def power_scale(instance: Instance, sites: Floats) -> float:
    """Estimate the power with a UAV at each of the `sites`."""
    return _rounded(_power(instance, _losses(instance, sites)))


def cost_to_ground(instance: Instance, sites: Floats, share: float) -> float:
    """Estimate the opening cost at which this `share` of the UAVs stays on the ground.

    The sites that are missed the least are dropped one by one. The cost is the geometric mean of
    the power that the last of them saves, and of what the next would save.
    """
    losses = _losses(instance, sites)
    powers = [_power(instance, losses)]
    for _ in range(min(max(round(share * len(sites)), 1) + 1, len(sites) - 1)):
        best, second = np.partition(losses, 1, axis=0)[:2]
        missed = np.bincount(losses.argmin(axis=0), second - best, len(losses))
        losses = np.delete(losses, missed.argmin(), axis=0)
        powers.append(_power(instance, losses))
    savings = np.diff(powers)[-2:] if len(powers) > 2 else [2 * powers[-1]]
    return _rounded(math.sqrt(savings[0] * savings[-1]))


def _losses(instance: Instance, sites: Floats) -> Floats:
    """Compute each point's part of A at each site, with no shadows."""
    distances = np.hypot(*np.moveaxis(instance.users.xy - sites[:, None, :2], 2, 0))
    return instance.loss_weights * Channel.named("paper").path_loss(distances, sites[:, 2:])


def _power(instance: Instance, losses: Floats) -> float:
    """Estimate the power if only the sites that have a row of `losses` share the load."""
    fleet = instance.fleet
    loads = fair_loads(fleet.bandwidth, instance.users.loads) * fleet.count / len(losses)
    cost = float(instance.load_cost(loads).mean())
    return instance.radio.noise * cost * math.fsum(losses.min(axis=0))


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
