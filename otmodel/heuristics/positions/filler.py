"""The local search for objectives that only the rules hold back, such as the most served."""

from dataclasses import replace

import numpy as np

from otmodel.engine.posing import nearest
from otmodel.engine.subproblem.cost import Costs
from otmodel.heuristics.positions import filling
from otmodel.heuristics.positions.deployments import BROKEN, Deployment
from otmodel.heuristics.positions.exchanges import LOAD, LOSS_SUM, Pairs
from otmodel.heuristics.positions.filling import Plan, Space, Wants, fill_in_place, link_movers
from otmodel.heuristics.positions.penalties import typical_radius
from otmodel.location.limits import boxes, permitted
from otmodel.location.newton import GroundPoints, ReachPenalty
from otmodel.location.reach import Reach, longest_link
from otmodel.location.region import Border
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.fleet import LIMIT_TOLERANCE
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.runtime.clock import Clock

# Table entries that one call of the kernel may visit before the clock is read again.
WORK_PER_CALL = 5_000_000
# While the multipliers are learnt, the softness is that of SOFT_POINTS points of a cell, within
# SOFTNESS. The UAVs stay put in the first rounds, in which the cells find them.
SOFT_POINTS, SOFTNESS, LEARNING, STILL_ROUNDS, SOFT_ROUNDS = 1.5, (0.08, 0.5), 0.5, 2, 60
# Then the softness falls to these shares of that, while the temperature falls from HOT to 0.
STIFFENING = np.r_[np.geomspace(0.7, 3e-3, 12), np.geomspace(1e-3, 1e-9, 6)]
HOT, WARM_ROUNDS = 0.1, 12
# At this softness the rules are walls. They stand halfway into the limits' tolerance.
WALL, WALL_ROUNDS, LEEWAY = 1e-24, 2, LIMIT_TOLERANCE / 2
# A trial is given up unless its soft value comes within this share of the rival's.
PROMISING = 0.002
# Of two plans that are worth the same, the one further within its caps wins by up to this share
# of a mean point.
TIE = 0.01
# A utility is tabulated in so many steps, over at most this ratio of losses.
UTILITY_STEPS, UTILITY_SPAN = 1024, 1e12


class Filler:
    """Minimises what is forgone of the points' worth, or `balances` the powers against the caps.

    The worth of a user is its finite penalty over N0. A user with an infinite one must be served.
    Under a `Utility`, a link forgoes the share of that worth by which it is poorer than the best.
    The objective of a balance is the greatest ratio of a power to its cap. The points are in a
    random order.
    """

    def __init__(self, instance: Instance, balances: bool = False) -> None:
        fleet, users = instance.fleet, instance.users
        self.instance, self.xy, self.weights = instance, users.xy, np.array(users.loads)
        self.opening, self.is_sum, self.enough = np.zeros(fleet.count), not balances, 0.0
        self._rows, self._rest = np.arange(len(users)), fleet.count
        self._space, self._costs = _space(instance), Costs.of(instance.load_cost.with_rest())
        rates = users.penalty_rates / instance.radio.noise
        self._if_left_out = rates if instance.leaves_out else np.full(len(users), np.inf)
        self._wants = _wants(instance, self._if_left_out, balances)
        self.tie = TIE * float(self.weights.mean())
        self._state = np.zeros((fleet.count + 1, filling.WIDTH))
        caps = np.append(fleet.max_power, np.inf) / instance.radio.noise
        spare = instance.most_unserved - LEEWAY * instance.serve * self.weights.sum()
        self._state[:, filling.CAP] = caps * (1 + LEEWAY)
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
        plan, bar = self._plan(positions, near), self._bar(near, rival)
        soft = np.tile([self._softness(plan), 0.0, LEARNING, 1.0], (SOFT_ROUNDS, 1))
        soft[:STILL_ROUNDS, filling.MOVING] = 0
        promise = self._run(self._space, plan, soft, clock, bar)
        if near is not None and promise > bar:
            return replace(near, objective=np.inf)
        return self._stiffened(self._space, plan, STIFFENING, clock, promise)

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
    ) -> Plan:
        """Set up the tables. The UAVs that have the links `held` stay where they are."""
        shape, space = (len(self.xy), self._rest + 1), self._space
        loss, toll, state = np.zeros(shape), np.zeros(shape), self._state.copy()
        first = (held or self._held)[0].shape[1]
        loss[:, :first], toll[:, :first] = held or self._held
        toll[:, -1] = self._if_left_out
        if held is None:
            positions = permitted(self.instance.fleet, positions)
            positions = positions.clip(space.boxes[:, 0], space.boxes[:, 1])
        if near is not None:
            state[:, filling.CAP_MULTIPLIER : filling.LOAD_MULTIPLIER + 1] = near.multipliers
        uav = nearest(self.xy, positions) if near is None else near.uav.copy()
        if len(unlinked := np.flatnonzero(toll[self._rows, uav] == np.inf)):
            movers = space.movers[nearest(self.xy[unlinked], positions[space.movers])]
            uav[unlinked] = movers if held is None else toll[unlinked].argmin(axis=1)
        pairs, beyond = Pairs(loss, toll, self.weights, uav), np.full(shape, -np.inf)
        stream = np.array([1 + int(np.abs(positions).sum() * 1e3) % 2**30])
        plan = Plan(np.array(positions, order="C"), pairs, toll.copy(), beyond, state, stream)
        if held is None:
            link_movers(space, self._wants, plan)
        return plan

    def _softness(self, plan: Plan) -> float:
        served = np.count_nonzero(plan.pairs.uav < self._rest)
        return min(max(SOFT_POINTS * self._rest / max(served, 1), SOFTNESS[0]), SOFTNESS[1])

    def _bar(self, near: Deployment | None, rival: float) -> float:
        """Compute the soft value above which a trial is not worth making stiff."""
        if near is None or rival == np.inf:
            return np.inf
        worth, own = self._wants.balance, near.promise
        if not near.is_broken:
            own = max(own, worth * np.log(rival) if worth else rival)
        earned = worth or float(self.weights @ self._wants.worth - near.costs.sum())
        return float(own + PROMISING * earned)

    def _run(self, space: Space, plan: Plan, schedule: Floats, clock: Clock, bar: float) -> float:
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
        self, space: Space, plan: Plan, shares: Floats, clock: Clock, promise: float
    ) -> Deployment:
        """Stiffen the rules through the last `shares` of STIFFENING, and then make them walls."""
        schedule, rounds = np.zeros((len(shares), 4)), np.arange(-len(shares), 0) + len(STIFFENING)
        schedule[:, filling.SOFTNESS] = self._softness(plan) * shares
        schedule[:, filling.TEMPERATURE] = HOT * (1 - rounds / WARM_ROUNDS).clip(min=0)
        schedule[:, filling.MOVING] = len(space.movers) > 0
        self._run(space, plan, schedule, clock, np.inf)
        walls = np.tile([WALL, 0.0, 0.0, 0.0], (1 if clock.expired else WALL_ROUNDS, 1))
        fill_in_place(space, self._wants, self._costs, plan, walls, np.inf)
        return self._deployment(plan, promise)

    def _deployment(self, plan: Plan, promise: float) -> Deployment:
        uav, state = plan.pairs.uav, plan.state
        usage = np.exp(state[:, filling.EXCESS].clip(max=600))
        costs = self.weights * plan.forgone[self._rows, uav]
        if self.is_sum:
            objective = float(costs.sum())
            objective += self.tie * usage.clip(max=1).mean() * (objective > 0)
        else:
            loss = self.weights * plan.pairs.loss[self._rows, uav]
            objective, costs = usage.max(), loss * (usage / (state[:, LOSS_SUM] + 1e-300))[uav]
        if (violation := self._violation(plan)) > 0:
            objective = BROKEN**2 * self.weights.sum() * violation**0.5 + BROKEN * objective
            costs = costs + self._blame(plan, usage)
        multipliers = state[:, filling.CAP_MULTIPLIER : filling.LOAD_MULTIPLIER + 1]
        flies = np.ones(self._rest, np.bool_)
        return Deployment(
            plan.positions, flies, uav, costs, multipliers, objective, violation > 0, promise
        )

    def _violation(self, plan: Plan) -> float:
        """Sum the squares of the shares by which rules are passed, if any is passed."""
        state = plan.state
        shares = np.concatenate(
            [
                plan.beyond[self._rows, plan.pairs.uav] / self._space.size,
                (state[:, LOAD] - state[:, filling.LIMIT]) / state[:, LOAD].clip(min=1e-300),
                state[:, filling.EXCESS] * self.is_sum,
            ]
        )
        shares = shares[shares > LEEWAY / 10]
        return float(shares @ shares)

    def _blame(self, plan: Plan, usage: Floats) -> Floats:
        """Give the points of a broken plan costs that draw the perturbations to its faults."""
        uav: Ints = plan.pairs.uav
        is_far = plan.beyond[self._rows, uav] > 0
        is_full = (usage > 1) | (plan.state[:, LOAD] > plan.state[:, filling.LIMIT])
        return np.asarray(self.weights * (0.1 + is_full[uav]) + self.weights.sum() / 10 * is_far)


def _space(instance: Instance) -> Space:
    fleet, reach, corners = instance.fleet, Reach.of(instance), boxes(instance)
    radii, size = ReachPenalty.none(), 1.0
    if reach is not None:
        corners[fleet.new, :, 2] = reach.altitude
    if reach is not None and reach.binds:
        radii = radii._replace(heights=np.array(reach.heights), radii=np.array(reach.radii))
        size = typical_radius(instance, reach)
        if not (fleet.has_limit("max_power") or isinstance(instance.objective, Utility)):
            # The losses count for nothing, so the widest reach is the best.
            widest = reach.heights[reach.radii == reach.radii.max()]
            is_one_range = (np.diff(np.searchsorted(reach.heights, widest)) == 1).all()
            corners[fleet.new, :, 2] = widest[0], widest[-1 if is_one_range else 0]
    return Space(
        GroundPoints.of(instance, np.arange(len(instance.users))),
        radii,
        size if len(radii.radii) else longest_link(instance) / fleet.count,
        Border.of(fleet.airspace if fleet.kind == "free" else Airspace()),
        corners,
        np.arange(len(fleet.existing), fleet.count),
        bool(fleet.common_altitude),
    )


def _wants(instance: Instance, if_left_out: Floats, balances: bool) -> Wants:
    loads, utility = instance.users.loads, instance.objective
    worth = np.ones(len(loads))
    forgone, lowest, per_step = np.zeros(0), 0.0, 0.0
    if isinstance(utility, Utility) and not balances:
        worth = 1 / instance.users.demand
        forgone, lowest, per_step = _forgone_shares(instance, utility)
    # A light point that must be served pulls as hard as a mean one.
    pulls = worth * np.where(if_left_out < np.inf, 1, np.maximum(1, loads.mean() / loads))
    return Wants(worth, pulls, forgone, lowest, per_step, balances * float(loads.sum()) / 4)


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
