"""The local search where rules bind: for the most served, the least power, or balanced powers."""

import zlib
from dataclasses import replace
from enum import Enum

import numpy as np

from otmodel.engine.posing import nearest
from otmodel.engine.subproblem.cost import Costs
from otmodel.heuristics.positions import filling
from otmodel.heuristics.positions.deployments import Deployment
from otmodel.heuristics.positions.exchanges import LOAD, LOSS_SUM, PER_WATT, Pairs
from otmodel.heuristics.positions.filling import (
    Space,
    Wants,
    WorkingPlan,
    fill_in_place,
    link_movers,
)
from otmodel.heuristics.positions.penalties import typical_radius
from otmodel.location.limits import boxes, longest_link, permitted
from otmodel.location.newton import GroundPoints, ReachPenalty
from otmodel.location.reach import Reach
from otmodel.location.region import Border
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.fleet import LIMIT_TOLERANCE
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.station_cost import HUGE
from otmodel.runtime.clock import Clock

# Table entries that one call of the kernel may visit before the clock is read again.
WORK_PER_CALL = 5_000_000
# While the multipliers are learnt, the softness is that of SOFT_POINTS points of a cell, within
# SOFTNESS. The UAVs stay put in the first rounds, in which the cells find them.
SOFT_POINTS, SOFTNESS, LEARNING, STILL_ROUNDS, SOFT_ROUNDS = 1.5, (0.08, 0.5), 0.5, 2, 60
# A round has so many sweeps. A cell that has adopted a point is first held for so many rounds.
SWEEPS, HELD_ROUNDS = 2, 15
# Then the softness falls to these shares of that, while the temperature falls from HOT to 0.
STIFFENING = np.r_[np.geomspace(0.7, 3e-3, 12), np.geomspace(1e-3, 1e-8, 6), [1e-9] * 12]
HOT, WARM_ROUNDS = 0.1, 12
# Where the softness is above SMALL_CELLS, soft rules can lead every trial back to one poor plan. So
# one trial in STIFF_EVERY begins at the round STIFF_START of the stiffening.
SMALL_CELLS, STIFF_EVERY, STIFF_START = 0.15, 3, 10
# At this softness the rules are walls. They stand halfway into the limits' tolerance.
WALL, WALL_SWEEPS, LEEWAY = 1e-24, 6, LIMIT_TOLERANCE / 2
# Where the users have no worth, a change in the objective by 1% counts as one of this many percent
# in the load, and the reach's penalty sets in at most this share of a radius early.
# That penalty starts so much lower, or the cells would freeze before they have found their places.
PER_PERCENT, LEAD, GENTLE_PULL = 0.25, 1e-4, 0.15
# The objective of a plan that breaks a rule is this many times the size of its faults.
BROKEN = 1e250
# A trial is given up unless its soft value comes within this share of the rival's.
PROMISING = 0.002
# Of two plans that serve the same load, the one further within its caps wins by up to this share
# of a mean point.
TIE = 0.01
# A utility is tabulated in so many steps, over at most this ratio of losses.
UTILITY_STEPS, UTILITY_SPAN = 1024, 1e12


class Aim(Enum):
    """What a `Filler` minimises."""

    FORGONE = "the worth that is lost on the users left out, and on poor links"
    POWER = "the total power over N0"
    BALANCE = "the greatest ratio of a power to its cap"


class Filler:
    """Descends towards its `aim`, and keeps the rules by multipliers and penalties.

    The worth of a user is its finite penalty over N0. A user with an infinite one must be served.
    Under a `Utility`, a link forgoes the share of that worth by which it is poorer than the best.
    The points are in a random order.
    """

    is_rugged = True

    def __init__(self, instance: Instance, aim: Aim) -> None:
        fleet, users = instance.fleet, instance.users
        self.instance, self.xy, self.weights = instance, users.xy, np.array(users.loads)
        self._aim, self.is_sum = aim, aim is not Aim.BALANCE
        self.opening, self.enough = np.zeros(fleet.count), 0.0
        self._rows, self._rest = np.arange(len(users)), fleet.count
        self._cost = instance.load_cost.with_rest()
        self._space, self._costs = _space(instance, aim), Costs.of(self._cost)
        rates = users.penalty_rates / instance.radio.noise
        self._if_left_out = rates if instance.leaves_out else np.full(len(users), np.inf)
        self._wants = _wants(instance, self._if_left_out, aim)
        self._tie = 0.0 if len(self._wants.forgone) else TIE * float(self.weights.mean())
        self._state = np.zeros((fleet.count + 1, filling.WIDTH))
        self._caps = np.append(fleet.max_power, np.inf) / instance.radio.noise
        self._size = PER_PERCENT * float(self.weights.sum())
        spare = instance.most_unserved - LEEWAY * instance.serve * self.weights.sum()
        self._state[:, filling.CAP] = self._caps * (1 + LEEWAY)
        self._state[:-1, filling.LIMIT] = fleet.max_users * (1 + LEEWAY)
        self._state[-1, filling.LIMIT] = spare if 0 < instance.serve < 1 else np.inf
        self._held = self._true_links(fleet.existing)

    def local_optimum(
        self,
        positions: Floats,
        clock: Clock,
        near: Deployment | None = None,
        rival: float = np.inf,
        flies: Bools | None = None,
    ) -> Deployment:
        """Descend from `positions` to a local optimum, or until it is clear that `rival` is better.

        The cells start as those of the deployment `near`.
        """
        plan = self._plan(positions, near)
        unit = self._unit(plan)
        bar = self._bar(near, rival, unit)
        softness = self._softness(plan)
        if near is not None and near.adopted is not None:
            # The point must stay served for long enough to draw its UAV, and to oust others.
            plan.pairs.toll[near.adopted, -1] = np.inf
            held = np.tile([softness, 0.0, 0.0, 1.0, 0.0], (HELD_ROUNDS, 1))
            self._run(self._space, plan, held, clock, np.inf)
        is_small = rival < np.inf and softness > SMALL_CELLS
        if near is not None and is_small and plan.stream[0] % STIFF_EVERY == 0:
            return self._stiffened(self._space, plan, STIFFENING[STIFF_START:], clock, near.promise)
        soft = np.tile([softness, 0.0, LEARNING, 1.0, SWEEPS], (SOFT_ROUNDS, 1))
        soft[:STILL_ROUNDS, filling.MOVING] = 0
        promise = self._run(self._space, plan, soft, clock, bar)
        if near is not None and promise > bar:
            return replace(near, objective=np.inf)
        return self._stiffened(self._space, plan, STIFFENING, clock, promise / unit)

    def polished(self, deployment: Deployment, clock: Clock) -> Deployment:
        """Descend from a deployment whose cells are worth keeping."""
        plan, shares = self._plan(deployment.positions, deployment), STIFFENING[WARM_ROUNDS:]
        return self._stiffened(self._space, plan, shares, clock, deployment.promise)

    def on_true_losses(self, deployment: Deployment, clock: Clock) -> Deployment:
        """Hold the UAVs, and fill them by the channel's formula in place of its table."""
        positions, found = permitted(self.instance.fleet, deployment.positions), []
        held = self._true_links(positions)
        space = self._space._replace(movers=self._space.movers[:0], is_level=False)
        for shares in (STIFFENING[:0], STIFFENING[WARM_ROUNDS // 2 :]):
            plan = self._plan(positions, deployment, held)
            if (plan.pairs.toll[self._rows, plan.pairs.uav] == np.inf).any():
                return replace(deployment, objective=np.inf, is_broken=True)
            found.append(self._stiffened(space, plan, shares, clock, deployment.promise))
            if clock.should_stop():
                break
        return min(found, key=lambda deployment: deployment.objective)

    def _true_links(self, positions: Floats) -> tuple[Floats, Floats]:
        """Compute the loss and the toll of each pair, for the first UAVs at these positions."""
        links, wants = self.instance.links(positions), self._wants
        loss, toll = np.zeros((2, len(self.xy), len(positions)))
        for uav in range(len(positions)):
            rates = links.rates(np.array([uav]), self._rows)
            loss[:, uav] = np.where(rates < np.inf, rates, 0.0)
            if len(wants.forgone):
                places = np.log(loss[:, uav] / self._space.ground.per_load + 1e-300) - wants.lowest
                steps = np.arange(len(wants.forgone))
                toll[:, uav] = wants.worth * np.interp(
                    places * wants.per_step, steps, wants.forgone
                )
            toll[rates == np.inf, uav] = np.inf
        return loss, toll

    def _plan(
        self, positions: Floats, near: Deployment | None, held: tuple[Floats, Floats] | None = None
    ) -> WorkingPlan:
        """Set up the tables. The UAVs that have the links `held` stay where they are."""
        shape, space = (len(self.xy), self._rest + 1), self._space
        loss, toll, state = np.zeros(shape), np.zeros(shape), self._state.copy()
        first = (held or self._held)[0].shape[1]
        loss[:, :first], toll[:, :first] = held or self._held
        toll[:, -1] = self._if_left_out
        if held is None:
            positions = positions.clip(space.boxes[:, 0], space.boxes[:, 1])
            positions = permitted(self.instance.fleet, positions)
        if near is not None:
            state[:, filling.CAP_MULTIPLIER : filling.LOAD_MULTIPLIER + 1] = near.multipliers
        uav = nearest(self.xy, positions) if near is None else near.uav.copy()
        if len(unlinked := np.flatnonzero(toll[self._rows, uav] == np.inf)):
            movers = space.movers[nearest(self.xy[unlinked], positions[space.movers])]
            uav[unlinked] = movers if held is None else toll[unlinked].argmin(axis=1)
        pairs, beyond = Pairs(loss, toll, self.weights, uav), np.full(shape, -np.inf)
        stream = np.array([1 + zlib.crc32(positions.tobytes() + uav.tobytes()) % 2**30])
        plan = WorkingPlan(
            np.array(positions, order="C"), pairs, toll.copy(), beyond, state, stream
        )
        if held is None:
            link_movers(space, self._wants, plan)
        if self._aim is Aim.POWER:
            state[:-1, PER_WATT] = self._size / self._usual(plan, near)
        elif self._aim is Aim.BALANCE:
            state[:, filling.CAP] *= self._usual(plan, near)
        return plan

    def _usual(self, plan: WorkingPlan, near: Deployment | None) -> float:
        """Choose a value of the objective by which to scale it to the penalties."""
        if near is not None and 0 < near.objective < np.inf and not near.is_broken:
            return near.objective
        loss = self.weights * plan.pairs.loss[self._rows, plan.pairs.uav]
        loads, sums = (np.bincount(plan.pairs.uav, v, self._rest + 1) for v in (self.weights, loss))
        powers = self._cost.power(loads, sums).clip(max=HUGE)
        powers = powers if powers.any() else sums
        return float(powers.sum() if self.is_sum else (powers / self._caps).max()) or 1.0

    def _unit(self, plan: WorkingPlan) -> float:
        """Compute what a unit of the objective adds to the kernel's value."""
        if self._aim is Aim.BALANCE:
            return float(self._size * self._caps.min() / plan.state[:, filling.CAP].min())
        return float(plan.state[0, PER_WATT]) or 1.0

    def _softness(self, plan: WorkingPlan) -> float:
        served = np.count_nonzero(plan.pairs.uav < self._rest)
        return float(np.clip(SOFT_POINTS * self._rest / max(int(served), 1), *SOFTNESS))

    def _bar(self, near: Deployment | None, rival: float, unit: float) -> float:
        """Compute the soft value above which a trial is not worth making stiff."""
        if near is None or rival == np.inf or (near.is_broken and self._aim is not Aim.FORGONE):
            return np.inf
        size, own = self._size, near.promise * unit
        if self._aim is Aim.FORGONE:
            size = max(self.weights @ self._wants.worth - near.costs.sum(), 0.0)
        if not near.is_broken:
            own = max(own, rival * unit)
        return float(own + PROMISING * size)

    def _run(
        self, space: Space, plan: WorkingPlan, schedule: Floats, clock: Clock, bar: float
    ) -> float:
        value, rounds = np.inf, max(1, WORK_PER_CALL // plan.beyond.size)
        for first in range(0, len(schedule), rounds):
            if clock.should_stop():
                break
            part = schedule[first : first + rounds]
            value, is_done = fill_in_place(space, self._wants, self._costs, plan, part, bar)
            if is_done:
                break
        return value

    def _stiffened(
        self, space: Space, plan: WorkingPlan, shares: Floats, clock: Clock, promise: float
    ) -> Deployment:
        """Stiffen the rules through the last `shares` of STIFFENING, and then make them walls."""
        schedule, rounds = np.zeros((len(shares), 5)), np.arange(-len(shares), 0) + len(STIFFENING)
        schedule[:, filling.SOFTNESS] = self._softness(plan) * shares
        schedule[:, filling.TEMPERATURE] = HOT * (1 - rounds / WARM_ROUNDS).clip(min=0)
        schedule[:, filling.MOVING], schedule[:, filling.SWEEPS] = len(space.movers) > 0, SWEEPS
        self._run(space, plan, schedule, clock, np.inf)
        plan.pairs.toll[:, -1] = self._if_left_out
        walls = np.array([[WALL, 0.0, 0.0, 0.0, SWEEPS if clock.expired else WALL_SWEEPS]])
        fill_in_place(space, self._wants, self._costs, plan, walls, np.inf)
        return self._deployment(plan, promise)

    def _deployment(self, plan: WorkingPlan, promise: float) -> Deployment:
        uav, state = plan.pairs.uav, plan.state
        usage = np.exp(state[:, filling.EXCESS].clip(max=500))
        loss = self.weights * plan.pairs.loss[self._rows, uav]
        if self._aim is Aim.FORGONE:
            costs = self.weights * plan.forgone[self._rows, uav]
            objective = costs.sum()
            objective += self._tie * usage.clip(max=1).mean() * (objective > self.enough)
        elif self._aim is Aim.POWER:
            costs = loss * self._cost(state[:, LOAD]).clip(max=HUGE)[uav]
            objective = costs.sum()
            costs[uav == self._rest] = objective / len(uav)
        else:
            objective = usage.max() * self._size / self._unit(plan) * (usage.max() > 1e-299)
            costs = loss * (usage / (state[:, LOSS_SUM] + 1e-300))[uav]
            costs[uav == self._rest] = costs.mean()
        if (violation := self._violation(plan)) > 0:
            objective, costs = BROKEN * violation**0.5, self._blame(plan, usage)
        multipliers = state[:, filling.CAP_MULTIPLIER : filling.LOAD_MULTIPLIER + 1]
        flies = np.ones(self._rest, np.bool_)
        return Deployment(
            plan.positions, flies, uav, costs, multipliers, objective, violation > 0, promise
        )

    def _violation(self, plan: WorkingPlan) -> float:
        """Sum the squares of the shares by which rules are passed, if any is passed."""
        state = plan.state
        shares = np.concatenate(
            [
                plan.beyond[self._rows, plan.pairs.uav] / self._space.size,
                (state[:, LOAD] - state[:, filling.LIMIT]) / state[:, LOAD].clip(min=1e-300),
                state[:, filling.EXCESS] * self.is_sum,
            ]
        )
        shares = shares[shares > LEEWAY / 10].clip(max=1e150)  # so that no square overflows
        return float(shares @ shares)

    def _blame(self, plan: WorkingPlan, usage: Floats) -> Floats:
        """Give the points of a broken plan costs that draw the perturbations to its faults."""
        uav: Ints = plan.pairs.uav
        is_far = plan.beyond[self._rows, uav] > 0
        is_full = plan.state[:, LOAD] > plan.state[:, filling.LIMIT]
        is_full |= (usage > 1) & self.is_sum
        return np.asarray(self.weights * (0.1 + is_full[uav]) + self.weights.sum() / 10 * is_far)


def _space(instance: Instance, aim: Aim) -> Space:
    fleet, reach, corners = instance.fleet, Reach.of(instance), boxes(instance)
    radii, size = ReachPenalty.none(), 1.0
    if reach is not None:
        corners[fleet.new, :, 2] = reach.altitude
    if reach is not None and reach.binds:
        radii = radii._replace(heights=np.array(reach.heights), radii=np.array(reach.radii))
        size = typical_radius(instance, reach)
        if instance.objective == "served" and not fleet.has_limit("max_power"):
            # The losses count for nothing, so the widest reach is the best.
            widest = reach.heights[reach.radii == reach.radii.max()]
            is_one_range = (np.diff(np.searchsorted(reach.heights, widest)) == 1).all()
            corners[fleet.new, :, 2] = widest[0], widest[-1 if is_one_range else 0]
    return Space(
        GroundPoints.of(instance, np.arange(len(instance.users))),
        radii,
        size if len(radii.radii) else longest_link(instance) / fleet.count,
        np.inf if aim is Aim.FORGONE else LEAD * size,
        Border.of(fleet.airspace if fleet.kind == "free" else Airspace()),
        corners,
        np.arange(len(fleet.existing), fleet.count),
        bool(fleet.common_altitude),
    )


def _wants(instance: Instance, if_left_out: Floats, aim: Aim) -> Wants:
    loads, utility = instance.users.loads, instance.objective
    worth = np.ones(len(loads))
    forgone, lowest, per_step = np.zeros(0), 0.0, 0.0
    if isinstance(utility, Utility) and aim is Aim.FORGONE:
        worth = 1 / instance.users.demand
        forgone, lowest, per_step = _forgone_shares(instance, utility)
    # A light point that must be served pulls as hard as a mean one.
    pulls = worth * np.where(if_left_out < np.inf, 1, np.maximum(1, loads.mean() / loads))
    pulls *= 1.0 if aim is Aim.FORGONE else GENTLE_PULL
    balance = PER_PERCENT * float(loads.sum()) * (aim is Aim.BALANCE)
    return Wants(worth, pulls, forgone, lowest, per_step, balance)


def _forgone_shares(instance: Instance, utility: Utility) -> tuple[Floats, float, float]:
    """Tabulate 1 − u(L) / u(least L) in even steps of log L. Add the first log L, and 1 / step."""
    assert instance.fleet.altitude is not None
    heights = np.append(np.linspace(*instance.fleet.altitude), instance.fleet.existing[:, 2])
    distances = longest_link(instance) * np.linspace(0, 1) ** 2
    losses = instance.radio.formula.path_loss(distances, heights[:, None])
    losses = losses[losses < np.inf]
    high = 2 * (losses.max(initial=0) or 1.0)
    low = max(losses.min(initial=high) / 1.01, high / UTILITY_SPAN)
    values = utility(np.geomspace(low, high, UTILITY_STEPS + 1))
    return 1 - values / (values[0] or 1.0), np.log(low), UTILITY_STEPS / np.log(high / low)
