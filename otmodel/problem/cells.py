"""The association problem as plain numbers: what bounds and formulations work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import STANDING, StationCost
from otmodel.problem.stations import Breaches, Role

# The fields of a `CellProblem` that have a number or a row for each UAV, besides its `cost`.
PER_UAV = ("loss", "allowed", "base_load", "base_loss", "min_load", "max_load", "max_power", "role")
# No term above this is of interest, which keeps the products in a model finite.
LARGEST_TERM = 1e200
# Proof constant: far more than the share that the margins take off a bound.
LIMIT_ROOM = 0.005


@dataclass(frozen=True, eq=False)
class CellProblem:
    """K UAVs at given positions, and n points that are still open.

    minimise    Σ_i cost.objective_i(M_i, P_i)  +  Σ_ij weights_j tolls_ij x_ij       in watts
    where       M_i = base_load_i + Σ_j weights_j x_ij
                A_i = base_loss_i + Σ_j weights_j loss_ij x_ij
                P_i = cost_i(M_i) · A_i
    subject to  Σ_i x_ij = 1,  x_ij = 0 unless allowed_ij
                min_load_i ≤ M_i ≤ max_load_i,  P_i ≤ max_power_i

    `weights` are the points' loads, and `loss` (K × n) is N0 times the path loss per unit of load.
    If users may be left out, the UAV whose `role` is the rest takes them, and its losses are
    their penalties. The base terms are the points already decided. A model may leave out the
    solutions above the `ceiling`. Edits and utilities give `tolls`, which are not negative.
    """

    weights: Floats
    loss: Floats
    cost: StationCost
    split: bool
    allowed: Bools
    base_load: Floats
    base_loss: Floats
    min_load: Floats
    max_load: Floats
    max_power: Floats
    role: Ints
    ceiling: float = np.inf
    tolls: Floats | None = None

    @staticmethod
    def of(
        instance: Instance, points: Ints, loss: Floats, sites: Ints | None = None
    ) -> "CellProblem":
        """Pose the problem with nothing decided, for these `points` of the instance.

        `loss` has a row for each UAV, and `sites` their `Fleet.site_indices` if candidates differ.
        An infinite loss forbids its pair, unless the point has no load. With a UAV at every
        candidate, those outside the airspace may serve nobody.
        """
        fleet, users, uavs = instance.fleet, instance.users, len(loss)
        stations = instance.stations_at(np.arange(uavs) if sites is None else sites)
        weights = users.loads[points]
        allowed = loss < np.inf
        if not allowed.all():
            # Products with x must stay finite, and a high loss keeps searches away.
            loss = np.where(allowed, loss, loss.max(initial=0, where=allowed))
            allowed |= weights == 0
        if fleet.kind == "among" and uavs == fleet.count == len(fleet.is_usable):
            allowed &= fleet.is_usable[slice(None) if sites is None else sites, None]
        if instance.leaves_out:
            rates = users.penalty_rates[points]
            is_optional = rates < np.inf
            rates = np.where(is_optional, rates, rates.max(initial=0, where=is_optional))
            loss, allowed = np.vstack([loss, rates]), np.vstack([allowed, is_optional])
        return CellProblem(
            weights=weights,
            loss=loss,
            cost=stations.cost,
            split=instance.split,
            allowed=allowed,
            base_load=np.zeros(len(loss)),
            base_loss=np.zeros(len(loss)),
            min_load=stations.min_load,
            max_load=stations.max_load,
            max_power=stations.max_power,
            role=stations.role,
        )

    @staticmethod
    def at(instance: Instance, positions: Floats) -> "CellProblem":
        """Pose the problem for UAVs at `positions` on all points, also those with no users."""
        loss = instance.radio.noise * instance.links(positions).table(Links.rates)
        points = np.arange(len(instance.users))
        return CellProblem.of(instance, points, loss, instance.fleet.equipping_sites(positions))

    @property
    def uav_count(self) -> int:
        return len(self.loss)

    @property
    def point_count(self) -> int:
        return len(self.weights)

    @property
    def per_uav(self) -> list[Floats]:
        """All the data that can tell one UAV from another."""
        tolls = [] if self.tolls is None else [self.tolls]
        return [*self.cost.parameters, *(getattr(self, name) for name in PER_UAV), *tolls]

    @cached_property
    def is_rest(self) -> Bools:
        """A mask of the UAV that stands for the users who are left out."""
        return np.asarray(self.role == Role.REST)

    @cached_property
    def has_costs(self) -> bool:
        """Whether the objective holds anything besides the UAVs' power."""
        return self._has_penalties or not self.cost.is_power or self.tolls is not None

    @property
    def fills_caps(self) -> bool:
        """Whether there are power caps, and penalties that drive the cells up to them."""
        return self.is_capped and self._has_penalties

    @property
    def _has_penalties(self) -> bool:
        return bool(self.loss[self.is_rest].any() or self.base_loss[self.is_rest].any())

    @property
    def is_capped(self) -> bool:
        """Whether any UAV has a power cap."""
        return bool(np.isfinite(self.max_power).any())

    @cached_property
    def objective_limit(self) -> float:
        """A value above the objective of any cells, unless they overflow."""
        loads = np.minimum(self.max_load, self.base_load + self.weights.sum())
        powers = self.cost.power(loads, self.base_loss + self.loss @ self.weights)
        terms = self.cost.committing().objective(loads, np.minimum(powers, self.max_power))
        if self.tolls is not None:
            terms = np.append(terms, self.tolls.max(axis=0) @ self.weights)
        return float(terms.clip(max=LARGEST_TERM).sum() * (1 + 2 * LIMIT_ROOM)) or 1.0

    def is_ruled_out_by(self, bound: float) -> bool:
        """Tell whether this lower bound proves that there are no cells."""
        return bound > self.objective_limit / (1 + LIMIT_ROOM)

    @cached_property
    def load_step(self) -> float:
        """The step by which loads rise from `base_load`, or 0 if there is none.

        There is one when points are whole, and their weights are all equal or all integers.
        """
        weights = self.weights[self.weights > 0]
        if self.split or len(weights) == 0:
            return 0.0
        if (weights == weights[0]).all():
            return float(weights[0])
        if (weights == np.rint(weights)).all() and weights.sum() < 2**52:
            return float(np.gcd.reduce(weights.astype(np.int64)))
        return 0.0

    def loads(self, shares: Shares) -> Floats:
        """Compute each M_i."""
        return self.base_load + shares.totals(self.weights, self.uav_count)

    def loss_sums(self, shares: Shares) -> Floats:
        """Compute each A_i."""
        losses = self.weights[shares.point] * self.loss[shares.uav, shares.point]
        return self.base_loss + shares.sum_by_uav(losses, self.uav_count)

    def powers(self, shares: Shares) -> Floats:
        """Compute each UAV's true power, in watts. That of the rest is its users' penalties."""
        return self.cost.power(self.loads(shares), self.loss_sums(shares))

    def objective(self, shares: Shares) -> float:
        """Compute the true objective of `shares`, whatever rules they break."""
        terms = self.cost.objective_at(self.loads(shares), self.loss_sums(shares))
        return float((terms + self.tolls_paid(shares)).sum())

    def tolls_paid(self, shares: Shares) -> Floats:
        """Sum the tolls of each UAV."""
        if self.tolls is None:
            return np.zeros(self.uav_count)
        tolls = self.weights[shares.point] * self.tolls[shares.uav, shares.point]
        return shares.sum_by_uav(tolls, self.uav_count)

    def objective_at(self, cells: "Cells") -> float:
        """Compute the objective at the loads and loss sums of `cells`, valid or not."""
        terms = self.cost.objective_at(cells.loads, cells.loss_sums)
        return float((terms + self.tolls_paid(cells.shares)).sum())

    def breaches(self, shares: Shares) -> Breaches:
        """Find the UAVs whose limits the `shares` break."""
        return Breaches.of(self, self.loads(shares), self.powers(shares))

    def allows(self, shares: Shares) -> bool:
        """Tell whether the `shares` use only pairs that are allowed."""
        return bool(self.allowed[shares.uav, shares.point].all())

    def per(self, unit: float) -> "CellProblem":
        """Measure the costs and caps in this `unit`, which the UAVs' losses are in already."""
        loss = self.loss / np.where(self.is_rest, unit, 1)[:, None] if self.has_costs else self.loss
        return replace(self, loss=loss, cost=self.cost.per(unit), max_power=self.max_power / unit)

    def uncapped(self) -> "CellProblem":
        """Relax the problem by its power caps."""
        return replace(self, max_power=np.full(self.uav_count, np.inf))

    def at_constant_cost(self) -> "CellProblem":
        """Keep the pairs and load ranges, and minimise the sum of the losses with no power caps."""
        cost = StationCost.of("constant", 1.0, np.ones(self.uav_count))
        return replace(self.uncapped(), cost=cost, tolls=None)

    def power_alone(self) -> "CellProblem":
        """Relax the problem by all costs but the power."""
        if not self.has_costs:
            return self
        loss, base = np.where(self.is_rest[:, None], 0.0, self.loss), self.base_loss * ~self.is_rest
        return replace(self, cost=self.cost.power_alone(), loss=loss, base_loss=base, tolls=None)

    def committing(self) -> "CellProblem":
        """Let every UAV fly, and pay its opening cost even if it serves nobody."""
        return replace(self, cost=self.cost.committing()) if self.cost.has_opening else self

    def deciding(self, points: Ints, uavs: Ints) -> "CellProblem":
        """Give the `points` to the `uavs`, and return the problem on the others, in their order."""
        decided = Shares(points, uavs, np.ones(len(points)))
        others = np.delete(np.arange(self.point_count), points)
        return self.with_base(decided).keeping(others)

    def with_base(self, shares: Shares) -> "CellProblem":
        """Count the `shares` into the base terms. The caller takes them off the points."""
        cost = self.cost
        if self.tolls is not None:
            cost = cost.setting(STANDING, cost.standing + self.tolls_paid(shares))
        loads, loss_sums = self.loads(shares), self.loss_sums(shares)
        return replace(self, cost=cost, base_load=loads, base_loss=loss_sums)

    def keeping(self, points: Ints) -> "CellProblem":
        """Restrict the problem to the `points`, in that order."""
        return replace(
            self,
            weights=self.weights[points],
            loss=self.loss.take(points, axis=1),
            allowed=self.allowed.take(points, axis=1),
            tolls=None if self.tolls is None else self.tolls.take(points, axis=1),
        )

    def only(self, uavs: Ints) -> "CellProblem":
        """Restrict the problem to the `uavs`, in that order."""
        names = ("cost", *PER_UAV, *(() if self.tolls is None else ("tolls",)))
        return replace(self, **{name: getattr(self, name)[uavs] for name in names})


@dataclass(frozen=True, eq=False)
class Cells:
    """A solution of a `CellProblem`, with its M_i and A_i.

    `multipliers` are those of the load ranges: above 0 at a full UAV, below 0 at a least load.
    """

    shares: Shares
    objective: float
    loads: Floats
    loss_sums: Floats
    multipliers: Floats

    @staticmethod
    def of(problem: CellProblem, shares: Shares, multipliers: Floats | None = None) -> "Cells":
        """Score the `shares`. Every incumbent passes here, and costs inf if it breaks a rule."""
        loads, loss_sums = problem.loads(shares), problem.loss_sums(shares)
        powers, objective = problem.cost.power(loads, loss_sums), np.inf
        if not Breaches.of(problem, loads, powers).any() and problem.allows(shares):
            terms = problem.cost.objective(loads, powers)
            objective = float((terms + problem.tolls_paid(shares)).sum())
        multipliers = 0 * loads if multipliers is None else multipliers
        return Cells(shares, objective, loads, loss_sums, multipliers)

    @property
    def is_valid(self) -> bool:
        """Whether the cells keep every rule, and their objective does not overflow."""
        return self.objective < np.inf


def cheapest(*candidates: Cells) -> Cells:
    """Return the first of the cells with the least objective."""
    return min(candidates, key=lambda cells: cells.objective)


def no_cells(problem: CellProblem) -> Cells:
    """Make the incumbent of a search that has yet to find a solution."""
    return replace(Cells.of(problem, Shares.whole([])), objective=np.inf)
