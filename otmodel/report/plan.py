"""A solution in a planner's figures: each station, and who is left out. All outputs use them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from otmodel.check.evaluation import Evaluation, links_of, penalties, score
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.formation import Hop
from otmodel.problem.instance import HIGHEST_LOAD, Instance
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution

# The metres that a hovering UAV may drift.
DRIFT = 1.0


def decibels(ratio: ArrayLike) -> Floats:
    """Compute 10·log10, or NaN where that is not finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        level = 10 * np.log10(np.asarray(ratio, dtype=float))
    return np.where(np.isfinite(level), level, np.nan)


def dbm(watts: ArrayLike) -> Floats:
    return decibels(watts) + 30


def shown_powers(instance: Instance, scored: Evaluation) -> Floats:
    """Return the stations' powers, with NaN for one that would mean nothing.

    Neither the objective nor a cap holds such a power down, and it is that of a problem with no
    radio, or of a load that no radio can carry.
    """
    fleet, radio = instance.fleet.equipped(scored.sites), instance.radio
    is_held = (fleet.max_power < np.inf) | instance.criterion.is_cost
    is_held[fleet.new] |= instance.objective == "max-power"
    is_borne = radio.rate * scored.loads * radio.is_shannon <= HIGHEST_LOAD * fleet.bandwidth
    return np.where(is_held | (is_borne & instance.has_radio), scored.powers, np.nan)


@dataclass(frozen=True, eq=False)
class Plan:
    """Unless it says otherwise, a property has an entry per station, and NaN for no value."""

    instance: Instance
    solution: Solution
    scored: Evaluation

    @staticmethod
    def of(result: Result) -> "Plan":
        solution = result.solution
        if solution is None:
            raise InputError(f"the result is {result.status}, and has no solution to show")
        scored = score(result.instance, solution)
        return Plan(result.instance, solution, scored)

    def __len__(self) -> int:
        return len(self.solution.positions)

    @cached_property
    def names(self) -> list[str]:
        """The name of a station's site, or ""."""
        known = dict(enumerate(self.instance.fleet.names))
        return [known.get(site, "") for site in self.scored.sites.tolist()]

    @cached_property
    def fleet(self) -> Fleet:
        """The fleet with each station's own equipment, which among candidates is its site's."""
        return self.instance.fleet.equipped(self.scored.sites)

    @cached_property
    def powers(self) -> Floats:
        return shown_powers(self.instance, self.scored)

    @cached_property
    def congestion(self) -> Floats:
        stations = self.instance.stations_at(self.scored.sites)[: len(self)]
        return stations.cost.congestion(self.scored.loads)

    @property
    def opening_costs(self) -> Floats:
        """The opening cost that a station pays, which is 0 unless it flies."""
        return np.where(self.scored.flies, self.fleet.opening_cost, 0.0)

    @property
    def penalties(self) -> Floats:
        """For each point, the penalties of the users that are left out."""
        return penalties(self.instance, self.solution)

    @property
    def shows_candidates(self) -> bool:
        """Whether a map has candidates to mark. If every point is one, marks would hide them."""
        fleet, xy = self.instance.fleet, self.instance.users.xy
        if fleet.kind != "among" or fleet.sites is None:
            return False
        return not np.array_equal(fleet.sites[fleet.new, :2], xy)

    @property
    def is_existing(self) -> Bools:
        return np.arange(len(self)) < len(self.instance.fleet.existing)

    @property
    def is_idle(self) -> Bools:
        """Whether a station has no users, though it is neither grounded nor a relay."""
        return np.asarray((self.scored.users == 0) & ~self.is_grounded & ~self.is_relay)

    @property
    def is_relay(self) -> Bools:
        """Whether a UAV flies only for the backhaul."""
        has_backhaul = self.instance.fleet.backhaul_range is not None
        return np.asarray(
            self.scored.flies & (self.scored.loads == 0) & ~self.is_existing & has_backhaul
        )

    @cached_property
    def hops(self) -> list[Hop]:
        """The links of the backhaul, if there is one. This is no entry per station."""
        fleet = self.instance.fleet
        if fleet.backhaul_range is None:
            return []
        return fleet.formation.hops(self.solution.positions, self.scored.flies)

    def ends(self, hop: Hop) -> Floats:
        """Return the rows (x, y, h) of a hop's two ends."""
        positions, gateways = self.solution.positions, self.instance.fleet.formation.gateways
        return np.array(
            [positions[hop.uav], (gateways if hop.to_gateway else positions)[hop.parent]]
        )

    def ends_at_gateway(self, hop: Hop) -> bool:
        """Tell whether a hop ends at a given gateway. With none, existing stations stand in."""
        return hop.to_gateway and self.instance.fleet.gateways is not None

    def parent(self, hop: Hop) -> str:
        """Write the far end of a hop for a table: a gateway, or the index of a station."""
        return f"gateway {hop.parent}" if self.ends_at_gateway(hop) else str(hop.parent)

    @property
    def is_grounded(self) -> Bools:
        """Whether a UAV stays on the ground where flying counts. Elsewhere it is merely idle."""
        is_dear = self.instance.fleet.has_opening_costs
        return ~self.scored.flies & (
            is_dear or self.instance.objective == "uavs" or bool(self.instance.fleet.formation)
        )

    @property
    def rate(self) -> float:
        """The bit/s of a user, which is one number for the whole plan."""
        is_sought = self.instance.objective == "rate"
        return self.scored.objective if is_sought else self.instance.radio.rate

    @property
    def caps(self) -> Floats:
        """A station's power cap, in watts."""
        caps = self.fleet.max_power
        return np.where(caps < np.inf, caps, np.nan)

    @property
    def bands(self) -> Floats:
        """The bandwidths, in Hz, of only those stations that have users."""
        return np.asarray(self.fleet.bandwidth[self.scored.users > 0])

    @property
    def is_on_border(self) -> Bools:
        """Whether a station is a UAV that would leave its airspace by drifting a little."""
        airspace, xy = self.instance.fleet.airspace, self.solution.positions[:, :2]
        turns = np.arange(16) * np.pi / 8
        drifts = DRIFT * np.column_stack([np.cos(turns), np.sin(turns)])
        is_clear = np.all([airspace.allows(xy + drift) for drift in drifts], axis=0)
        is_clear |= airspace.margin > 0
        return np.asarray(~is_clear & ~self.is_existing & ~self.is_grounded)

    @cached_property
    def worst_losses(self) -> Floats:
        """The largest path loss from a station to one of its users, in dB."""
        return decibels(self._largest(self.scored.losses) * self.instance.radio.carrier_loss)

    @cached_property
    def farthest(self) -> Floats:
        """The largest ground distance from a station to one of its users, in metres."""
        shares, links = self.solution.shares, self.instance.links(self.solution.positions)
        return self._largest(links.distances(shares.uav, shares.point))

    @cached_property
    def reaches(self) -> Floats:
        """The ground distance beyond which a station may have no link, in metres, or inf.

        It follows from the greatest range, the greatest path loss, and any infinite losses of the
        channel. A loss table says nothing of the ground between its points, so only the range does.
        """
        from otmodel.location.reach import Reach  # `check` loads no solver

        instance, positions = self.instance, self.solution.positions
        if not instance.radio.is_geometric:
            return np.full(len(self), instance.largest_range)
        # No cell is drawn as far as this from its station.
        horizon = 1.1 * np.hypot(*np.ptp(np.vstack([instance.users.xy, positions[:, :2]]), 0)) + 10
        heights = positions[:, 2]
        reach = Reach(instance.radio.formula, np.inf, instance.largest_loss, heights, heights)
        try:
            # The search can miss a narrow lobe of an antenna, in which a user is served.
            radii = np.fmax(reach.outermost(heights, horizon), self.farthest)
        except InputError:  # at given sites, a channel need only be defined for their links
            return np.full(len(self), instance.largest_range)
        return np.where(radii < horizon, radii, np.inf).clip(0, instance.largest_range)

    @cached_property
    def unserved(self) -> Floats:
        """For each point, the users that are left out."""
        return self.solution.unserved * self.instance.users.weights

    @cached_property
    def left_out(self) -> Ints:
        """The points with users who are left out, those with the most first."""
        points = np.flatnonzero(self.unserved)
        return points[np.argsort(-self.unserved[points], kind="stable")]

    def in_reach(self, points: Ints) -> Bools:
        """Tell for each of `points` whether some station may have a link to it."""
        links = links_of(self.instance, self.solution)
        return np.asarray(np.isfinite(links.rates(np.arange(len(self))[:, None], points)).any(0))

    def _largest(self, per_share: Floats) -> Floats:
        shares, largest = self.solution.shares, np.full(len(self), -1.0)
        is_used = shares.fraction * self.instance.users.weights[shares.point] > 0
        np.maximum.at(largest, shares.uav, np.where(is_used, per_share, -1.0))
        return np.where(largest < 0, np.nan, largest)
