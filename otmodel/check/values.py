"""The value of a solution under each objective but the power, from its definition."""

from collections.abc import Callable

import numpy as np

from otmodel.check.rules import Usage
from otmodel.problem.arrays import Floats
from otmodel.problem.fleet import Fleet
from otmodel.problem.objectives import Utility
from otmodel.problem.radio import HIGHEST_RATE, Radio


def highest_rate(radio: Radio, fleet: Fleet, loads: Floats, loss_sums: Floats) -> float:
    """Compute the highest rate at which each UAV of the `fleet` keeps its cap, by Shannon's law."""
    is_busy = loads > 0
    with np.errstate(divide="ignore", over="ignore"):
        hertz = fleet.bandwidth[is_busy] / loads[is_busy]
        noise = radio.noise * loss_sums[is_busy] * (hertz if radio.is_per_hertz else 1.0)
        rates = hertz * np.log1p(fleet.max_power[is_busy] / noise) / np.log(2)
    return float(rates.min(initial=HIGHEST_RATE))


def _utility(usage: Usage) -> float:
    instance, shares = usage.instance, usage.shares.only(usage.needs_link)
    assert isinstance(instance.objective, Utility)
    users = instance.users.weights[shares.point] * shares.fraction
    return float(users @ instance.objective(usage.losses[usage.needs_link]))


def _longest_link(usage: Usage) -> float:
    shares = usage.shares.only(usage.needs_link)
    return float(usage.links.distances(shares.uav, shares.point).max(initial=0))


def _worst_loss(usage: Usage) -> float:
    """Find the greatest path loss, with the carrier's term as the limit in dB has it."""
    return float(usage.losses[usage.needs_link].max(initial=0) * usage.instance.radio.carrier_loss)


VALUES: dict[str, Callable[[Usage], float]] = {
    "served": lambda usage: float(usage.loads.sum()),
    "utility": _utility,
    "uavs": lambda usage: float(usage.flies[usage.instance.fleet.new].sum()),
    "max-power": lambda usage: float(usage.powers[usage.instance.fleet.new].max(initial=0)),
    "max-range": _longest_link,
    "max-loss": _worst_loss,
    "rate": lambda usage: highest_rate(
        usage.instance.radio, usage.fleet, usage.loads, usage.loss_sums
    ),
}
