"""One problem to solve."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_flag, require_type
from otmodel.problem.arrays import Floats, coordinates
from otmodel.problem.channel import checked_losses
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

# bit/s/Hz. No radio comes near it; past it, the users were most likely meant to be scaled.
HIGHEST_LOAD = 40.0


@dataclass(frozen=True, eq=False)
class Instance:
    """Minimise N0 · Σ_i S_i(M_i) · A_i over the cells, and over what the fleet leaves free.

    M_i is the number of users of UAV i, and A_i the sum of their path losses. With `split`, the
    users of one point may go to several UAVs.
    """

    users: Users
    fleet: Fleet
    radio: Radio = field(default_factory=Radio)
    split: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        for name, kind in (("users", Users), ("fleet", Fleet), ("radio", Radio), ("name", str)):
            require_type(f"the {name}", getattr(self, name), kind)
        require_flag("split", self.split)
        if self.radio.load_cost != "constant":
            self._refuse_overload()

    @property
    def load_cost(self) -> LoadCost:
        """S_i for each UAV."""
        return LoadCost.of(self.radio.load_cost, self.radio.rate, self.fleet.bandwidth)

    def path_loss(self, positions: ArrayLike) -> Floats:
        """L_ij as a K × n table, for UAVs at the rows (x, y, h) of `positions`."""
        uavs = coordinates(positions, "UAV", (3,))
        east, north = self.users.xy.T
        table = np.empty((len(uavs), len(self.users)))
        for row, (x, y, h) in zip(table, uavs, strict=True):
            row[:] = checked_losses(self.radio.channel, np.hypot(east - x, north - y), h)
        return table

    def at(self, positions: ArrayLike) -> "Instance":
        """The association problem with the UAVs held at `positions` (K × 3)."""
        return replace(self, fleet=self.fleet.at(positions))

    def _refuse_overload(self) -> None:
        total, fleet, rate = self.users.total, self.fleet, self.radio.rate
        bearable = HIGHEST_LOAD * fleet.bandwidth / rate
        # Limits that cannot hold the users at all make the instance infeasible, not wrong.
        limits = fleet.capacity if fleet.capacity.sum() >= total else np.inf
        unfilled = limits > bearable
        if np.minimum(limits, bearable).sum() < total:
            rest = total - fleet.capacity[~unfilled].sum()
            raise InputError(
                f"{total:,.6g} users put {rate * rest / fleet.bandwidth[unfilled].sum():,.4g} "
                f"bit/s/Hz on a UAV, and the most is {HIGHEST_LOAD:g}: "
                "scale them with --users, or give more UAVs or more --bandwidth"
            )
        heaviest = self.users.weights.max()
        if not self.split and heaviest > bearable.max():
            raise InputError(
                f"one point of {heaviest:,.6g} users puts "
                f"{rate * heaviest / fleet.bandwidth.max():,.4g} bit/s/Hz on its UAV, and the most "
                f"is {HIGHEST_LOAD:g}: use --split, scale with --users, or give more --bandwidth"
            )


def at_every_site(instance: Instance) -> Instance:
    """With candidates, the instance that has a UAV at each. Any other is returned as it is."""
    fleet = instance.fleet
    if fleet.kind != "among" or fleet.sites is None:
        return instance
    first = np.zeros(len(fleet.sites), dtype=np.int64)
    bandwidth, limits = fleet.bandwidth[first], fleet.max_users[first]
    return replace(
        instance, fleet=replace(fleet, count=len(first), bandwidth=bandwidth, max_users=limits)
    )
