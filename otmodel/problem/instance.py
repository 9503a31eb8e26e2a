"""One problem to solve."""

from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arguments import require_flag, require_number, require_type
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.doubts import Doubts, taking
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import LIMIT_TOLERANCE, Fleet
from otmodel.problem.links import Links
from otmodel.problem.losses import NEEDS_SITES, LossTable
from otmodel.problem.mismatches import doubt_fleet_in_degrees, doubt_reach
from otmodel.problem.objectives import COST, Criterion, Utility, criterion_of
from otmodel.problem.positions import uav_positions
from otmodel.problem.radio import Radio
from otmodel.problem.station_cost import CONGESTION, OPENING, StationCost
from otmodel.problem.stations import Role, Stations
from otmodel.problem.users import Users

# No radio comes near this many bit/s/Hz. Past it, the users were most likely meant to be scaled.
HIGHEST_LOAD = 40.0

_RULES = {
    "serve": (1e-6, 1, "a share above 0 and at most 1, such as 0.95"),
    "max_range": (0, np.inf, "0 or more metres"),
    "max_loss": (-1000, 1000, "in -1000..1000 dB"),
}


class _DefaultShare(float):
    """A share to serve that nobody has given. It follows the users, also through `replace`."""


@dataclass(frozen=True, eq=False)
class Instance:
    """Minimise N0 · Σ_i S_i(M_i) · A_i over the cells, and over what the fleet leaves free.

    The fleet's opening costs and congestion, and the users' penalties, are added to that power.

    M_i is the load of UAV i, and A_i the sum of its users' path losses. With `split`, the users of
    one point may go to several UAVs. At least the share `serve` of the load is served, over links
    of at most `max_range` metres on the ground and `max_loss` dB. That share defaults to 1, or
    with penalties to 0.

    Another `objective` takes the place of that sum, and keeps all the rules. It is "served" or a
    `Utility`, under which `serve` defaults to 0, or the tightest of one limit: "uavs", "max-power",
    "max-range", "max-loss" or "rate".

    Parts that do not seem to belong together are refused, unless they are taken `as_given`.
    `doubts` has all that was so taken, here or in a part.
    """

    users: Users
    fleet: Fleet
    radio: Radio = field(default_factory=Radio)
    split: bool = False
    name: str = ""
    serve: float = _DefaultShare(1)
    max_range: float | None = None
    max_loss: float | None = None
    _: KW_ONLY
    objective: str | Utility = "power"
    as_given: InitVar[bool] = False
    doubts: Doubts = field(default=(), repr=False)

    def __post_init__(self, as_given: bool) -> None:
        for name, kind in (("users", Users), ("fleet", Fleet), ("radio", Radio), ("name", str)):
            require_type(f"the {name}", getattr(self, name), kind)
        require_flag("split", self.split)
        is_optional = criterion_of(self.objective).leaves_out or self.users.penalty is not None
        for name, (low, high, rule) in _RULES.items():
            if isinstance(value := getattr(self, name), _DefaultShare):
                vars(self)[name] = _DefaultShare(not is_optional)
            elif value is not None or name == "serve":
                require_number(name, value)
                if not (low <= value <= high or (name == "serve" and value == 0 and is_optional)):
                    raise InputError(f"{name} must be {rule}; got {value:g}")
                vars(self)[name] = None if value == np.inf else float(value)
        if isinstance(self.radio.channel, LossTable):
            self._require_fitting(self.radio.channel)
        vars(self)["doubts"] = self._gathered_doubts(as_given)
        if self.objective == "rate":
            self._require_highest_rate()
        if self.load_cost.growth.any() and (
            self.criterion.is_cost or self.objective == "max-power"
        ):
            self._refuse_overload()

    @cached_property
    def criterion(self) -> Criterion:
        """The kind of the objective, with its name and its unit in this instance."""
        criterion = criterion_of(self.objective)
        criterion = COST if criterion.is_cost and self.has_costs else criterion
        return replace(criterion, unit=self.unit) if criterion.unit == "W" else criterion

    @property
    def load_cost(self) -> StationCost:
        """The cost of each UAV of the fleet. Called with loads, it gives S_i."""
        return self._cost_of(self.fleet)

    @cached_property
    def stations(self) -> Stations:
        """The fleet's UAVs and then, if users may be left out, the station that takes those."""
        return self._stations_of(self.fleet)

    def stations_at(self, sites: Ints) -> Stations:
        """Make the stations of UAVs at these `Fleet.site_indices`, with what those sites have."""
        if self.fleet.site_equipment is None:
            return self.stations.flying(len(sites))
        return self._stations_of(self.fleet.equipped(sites))

    @cached_property
    def has_costs(self) -> bool:
        """Whether there are costs besides the power. Only the objective "power" counts them."""
        has_own = self.fleet.has_opening_costs or bool(self.fleet.of_sites("congestion").any())
        has_penalty = self.leaves_out and self.users.penalty is not None
        return has_own or has_penalty

    @property
    def has_radio(self) -> bool:
        """Whether the objective is in watts. In classical location it is a plain number."""
        return not (self.radio.load_cost == "constant" and self.radio.noise == 1)

    @property
    def unit(self) -> str:
        """The unit of the power and of the costs."""
        return "W" if self.has_radio else ""

    @property
    def leaves_out(self) -> bool:
        """Whether some users may be left out."""
        return self.serve < 1

    @property
    def loss_weights(self) -> Floats:
        """Each point's factor in A_i. Noise per hertz grows with a user's demand."""
        return self.users.loads if self.radio.is_per_hertz else self.users.weights

    @property
    def largest_range(self) -> float:
        """The limit `max_range` in metres, which is inf if there is none."""
        return np.inf if self.max_range is None else self.max_range

    @property
    def largest_loss(self) -> float:
        """The limit `max_loss` as a value of L, which leaves out the carrier's term."""
        if self.max_loss is None:
            return np.inf
        return float(10 ** (self.max_loss / 10) / self.radio.carrier_loss)

    @property
    def most_unserved(self) -> float:
        """The largest load that counts as within what may be left out."""
        share = 1 - self.serve * (1 - LIMIT_TOLERANCE) if self.leaves_out else 0.0
        most, users = share * float(self.users.loads.sum()), self.users
        if users.penalty is None or not self.leaves_out:
            return most
        optional = float(users.loads[users.penalty < np.inf].sum()) * (1 + LIMIT_TOLERANCE)
        return min(most, optional) if self.serve else optional

    def objective_within(self, watts: float) -> float:
        """Bound the objective of any solution whose power keeps the caps and is at most `watts`."""
        stations, users = at_every_site(self).stations, self.users
        loads = stations.max_load.clip(max=users.loads.sum())
        overhead = stations.cost.objective(loads, 0 * loads).sum()
        if self.leaves_out:
            overhead += users.loads @ np.nan_to_num(users.penalty_rates, posinf=0)
        return float(min(watts, self.fleet.power_cap.sum()) + overhead)

    def links(self, positions: Floats) -> Links:
        """Link the users to UAVs at the rows (x, y, h) of `positions`."""
        # Only a table reads the sites, and matching positions to many candidates is slow.
        is_table, uavs = not self.radio.is_geometric, np.asarray(positions)
        sites = self.fleet.site_indices(positions) if is_table else np.arange(len(uavs))
        return Links(self.users, self.radio, self.largest_range, self.largest_loss, uavs, sites)

    def path_loss(self, positions: ArrayLike) -> Floats:
        """Compute L_ij as a K × n table, for UAVs at the rows (x, y, h) of `positions`."""
        return self._known_links(positions).table(Links.losses)

    def at(self, positions: ArrayLike) -> "Instance":
        """Pose the association problem with the UAVs held at the rows (x, y, h) of `positions`."""
        fleet, radio = self.fleet.at(positions), self.radio
        if isinstance(table := radio.channel, LossTable):
            radio = replace(radio, channel=table.of_sites(self._known_links(positions).sites))
        return replace(self, fleet=fleet, radio=radio)

    def _cost_of(self, fleet: Fleet) -> StationCost:
        cost = StationCost.of(self.radio.load_cost, self.radio.rate, fleet.bandwidth)
        if not (fleet.opening_cost.any() or fleet.congestion.any()):
            return cost
        cost = replace(cost, congestion_points=fleet.congestion_points)
        cost = cost.setting(OPENING, fleet.opening_cost).setting(CONGESTION, fleet.congestion)
        return cost.committing(np.arange(fleet.count) < len(fleet.existing))

    def _stations_of(self, fleet: Fleet) -> Stations:
        role = np.where(np.arange(fleet.count) < len(fleet.existing), Role.EXISTING, Role.NEW)
        stations = Stations(role, self._cost_of(fleet), fleet.capacity, fleet.power_cap)
        if not self.leaves_out:
            return stations
        return stations.with_rest(self.most_unserved if self.serve else np.inf)

    def _known_links(self, positions: ArrayLike) -> Links:
        """Link the users to a caller's positions, which for a loss table must be at its sites."""
        uavs, sites = uav_positions(positions), self.fleet.sites
        if self.radio.is_geometric:
            return self.links(uavs)
        assert sites is not None
        if len(uavs) <= len(sites):
            links = self.links(uavs)
            if np.abs(sites[links.sites] - uavs).max() <= MAP_TOLERANCE:
                return links
        raise InputError("a loss table has the losses of its own sites, and of no other positions")

    def _require_fitting(self, table: LossTable) -> None:
        sites, (rows, columns) = table_sites(self.fleet), table.losses.shape
        if (rows, columns) != (len(sites), len(self.users)):
            raise InputError(
                f"the loss table is for {rows:,} sites and {columns:,} points, and there are "
                f"{len(sites):,} sites and {len(self.users):,} points"
            )

    def _require_highest_rate(self) -> None:
        """Refuse an instance in which nothing would hold the rate down."""
        if not self.radio.is_shannon:
            raise InputError("the objective rate needs a Shannon load cost, in which it has a part")
        if not np.isfinite(self.fleet.of_sites("max_power")).all():
            raise InputError("the objective rate needs a power cap on every station: --max-power")
        if self.most_unserved >= self.users.loads.sum():
            raise InputError("the objective rate needs users who must be served: give --serve")

    def _gathered_doubts(self, as_given: bool) -> Doubts:
        users, fleet, radio = self.users, self.fleet, self.radio
        known = users.origin.doubts + fleet.doubts + radio.doubts + self.doubts
        if isinstance(radio.channel, LossTable):
            known += radio.channel.doubts
        with taking(as_given, known) as ledger:
            with taking(fleet.as_given, ledger.doubts):
                doubt_fleet_in_degrees(fleet, users)
            doubt_reach(users, radio, self.max_range, self.max_loss)
        return ledger.doubts

    def _refuse_overload(self) -> None:
        loads, fleet, rate = self.users.loads, self.fleet, self.radio.rate
        if fleet.site_equipment is not None:
            fleet = fleet.equipped(np.arange(len(fleet.is_usable)))
        total = loads.sum() - self.most_unserved
        bearable = HIGHEST_LOAD * fleet.bandwidth / rate
        # Limits that cannot hold the users at all make the instance infeasible, not wrong.
        limits = fleet.capacity if fleet.capacity.sum() >= total else np.inf
        unfilled = limits > bearable
        if np.minimum(limits, bearable).sum() < total:
            rest = total - fleet.capacity[~unfilled].sum()
            raise InputError(
                f"{total:,.6g} users put {rate * rest / fleet.bandwidth[unfilled].sum():,.4g} "
                f"bit/s/Hz on a UAV of {fleet.bandwidth[unfilled].mean():,.9g} Hz, and the most is "
                f"{HIGHEST_LOAD:g}: scale them with --users, or give more UAVs or more --bandwidth"
            )
        heaviest = loads.max(initial=0, where=loads > self.most_unserved)
        if not self.split and heaviest > bearable.max():
            raise InputError(
                f"one point of {heaviest:,.6g} users puts "
                f"{rate * heaviest / fleet.bandwidth.max():,.4g} bit/s/Hz on its UAV of "
                f"{fleet.bandwidth.max():,.9g} Hz, and the most is {HIGHEST_LOAD:g}: "
                "use --split, scale with --users, or give more --bandwidth"
            )


def table_sites(fleet: Fleet) -> Floats:
    """Return the positions for which a loss table has a row each."""
    if fleet.sites is None or fleet.can_move:
        raise InputError(NEEDS_SITES)
    return fleet.sites


def without_formation(instance: Instance) -> Instance:
    """Relax the instance by dropping its rules between UAVs."""
    if not instance.fleet.formation:
        return instance
    fleet = replace(instance.fleet, min_separation=None, backhaul_range=None, gateways=None)
    return replace(instance, fleet=fleet)


def at_every_site(instance: Instance) -> Instance:
    """Put a UAV at each candidate. An instance without candidates is returned as it is."""
    fleet = instance.fleet
    if fleet.kind != "among" or fleet.sites is None:
        return instance
    return replace(instance, fleet=fleet.equipped(np.arange(len(fleet.sites))))
