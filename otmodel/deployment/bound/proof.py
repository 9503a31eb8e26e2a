"""Branch and price for a bound on the objective with the positions free.

Prices are fitted on a few merged points at first, and on more in each round, until merging no
longer explains the gap. Then the tree grows on estimates, which are cheap. After each round its
leaves are priced exactly on the true points, and only the least bound so proved is ever reported.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_lemma1
from otmodel.deployment.alternation import alternate
from otmodel.deployment.bound.accuracy import Accuracy
from otmodel.deployment.bound.aim import BoundAim
from otmodel.deployment.bound.generation import ascended
from otmodel.deployment.bound.primal import (
    chosen_from_columns,
    first_prices,
    first_served_prices,
    rounded,
    rounded_positions,
)
from otmodel.deployment.bound.relaxation import Leaf
from otmodel.deployment.most_served import polished
from otmodel.deployment.rules import positions_matter
from otmodel.engine.goal import QUICK_GAP
from otmodel.engine.tree import Backoff
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.pricer import Pricer, Starts, starts_of
from otmodel.oracles.box.zones import LOAD, Zoning
from otmodel.problem.arrays import Floats
from otmodel.problem.outcome import Outcome, Pricing, Pricings
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

# Unless a proof is asked for, the bound stops at QUICK_GAP. It then branches on regions only while
# its gap is above WIDEST_QUICK_GAP, and it has fewer than QUICK_LEAVES leaves. Caps and a
# reach make the root weaker, and raise that number to RULED_LEAVES.
WIDEST_QUICK_GAP, QUICK_LEAVES, RULED_LEAVES = 0.03, 8, 32
# Prices are fitted on FIRST_POINTS merged points per UAV at first. Each round multiplies their
# number by REFINEMENT, up to MOST_POINTS in all.
FIRST_POINTS, REFINEMENT, MOST_POINTS = 25, 4, 30_000
# A leaf whose estimate is refuted gets new prices up to this many times. The search also ends after
# this many rounds in a row that change nothing.
ATTEMPTS = 3
# Exact pricing counts only if it finishes. Reserve this multiple of the last exact pricing's time,
# clipped to these shares of the time left. To decide a target, it is all that counts.
RESERVE, RESERVE_SHARES, DECIDING_RESERVE = 2.5, (0.15, 0.5), 0.7
# Pricing a leaf exactly is expected to take up to this factor times effort / shortfall seconds.
SLOWDOWN = 1.3
# A target is decided as finely as this gap would be closed. Unless a proof is asked for, there is
# no branch on regions if the estimate lacks more than the share NEAR_DECISION.
DECIDING_GAP, NEAR_DECISION = 0.004, 0.01
# Whole cells take ten times as long under a cap. Unless a proof is asked for, points beyond a few
# are then kept whole only if they would be for this gap.
CAPPED_WHOLE_GAP, FEW_POINTS = 0.16, 50
# Making a solution of the master problem's may take this share of the time left.
ROUNDING_SHARE = 0.15
# Between two choices among the columns, the number of leaves with a wide gap grows by this factor.
POOLING_PERIOD = 1.2
# With more than EARLY_POINTS points per UAV, the bound's first round interrupts the search for
# positions. To leave that search most of its time, this needs at most EARLY_UAVS UAVs, and a time
# limit of at least EARLY_SECONDS.
EARLY_POINTS, EARLY_UAVS, EARLY_SECONDS = 4 * FIRST_POINTS, 20, 20


@dataclass(eq=False)
class Memory:
    """What one question about the most served leaves for the next, on the same users.

    These are the root's `prices` on the true points, and the `starts` of its columns. The prices
    were fitted on `merged_count` points.
    """

    prices: Floats | None = None
    starts: Starts | None = None
    merged_count: int = 0


def wanted_gap(job: Job) -> float:
    """Choose the gap at which a bound on free positions ends."""
    return job.options.gap if job.options.prove else max(job.options.gap, QUICK_GAP)


class GlobalBound:
    """A bound on every deployment of the job's instance: on its cost, or on the load served.

    It also bounds a `Utility`, if the instance `has_tolls`.
    """

    def __init__(self, job: Job, memory: Memory | None = None) -> None:
        target = job.target if job.instance.objective == "served" else None
        gap = wanted_gap(job) if target is None else DECIDING_GAP
        self._aim = BoundAim(job.instance, gap, target)
        self._job, self._memory = job, memory or Memory()
        self._tree: _BranchAndPrice | None = None

    def begin(self, start: Solution) -> None:
        """Report a first bound from an early solution, if the points are many and time allows."""
        instance, count = self._job.instance, self._job.instance.fleet.count
        is_quick = count <= EARLY_UAVS and self._job.options.time_limit >= EARLY_SECONDS
        if is_quick and len(instance.users) > EARLY_POINTS * count:
            self._tree = self._begun(start, is_early=True)

    def finish(self, start: Solution) -> Outcome:
        """Return the best solution met and the bound.

        For the most served, the job's target ends the search once it is reached or ruled out.
        """
        if (tree := self._tree or self._begun(start)) is None:
            return Outcome(start, self._aim.bound(self._aim.floor, self._aim.cost(start)))
        return tree.finished(start)

    def _begun(self, start: Solution, is_early: bool = False) -> "_BranchAndPrice | None":
        """Run the first round. Return None if the time is up, or there is nothing to prove."""
        job, aim = self._job, self._aim
        if job.clock.should_stop() or aim.cutoff(aim.cost(start)) <= aim.floor:
            return None
        if (points := PointTree.of(job.instance, job.clock)) is None:
            return None
        tree = _BranchAndPrice(job, aim, points, start, self._memory, is_early)
        tree.price_exactly()
        return tree


class _BranchAndPrice:
    """The search behind a `GlobalBound`. Its objectives and bounds are the costs of its `aim`.

    If its first round `is_early`, the search for positions waits for it.
    """

    def __init__(
        self,
        job: Job,
        aim: BoundAim,
        tree: PointTree,
        start: Solution,
        memory: Memory,
        is_early: bool,
    ) -> None:
        self.job, self.aim, self.best, self.memory = job, aim, start, memory
        self.is_early = is_early
        self.objective, self.rng = aim.cost(start), np.random.default_rng(job.options.seed)
        self.wide_leaves, self.pooling, self.pricings = 0, Backoff(POOLING_PERIOD), Pricings()
        self.leaves, self.last_seconds, self.effort = list[Leaf](), 0.0, 0.0
        # Where points coincide, a merging has fewer than are asked for, and loses no more by that.
        self.merged_count = max(FIRST_POINTS * job.instance.fleet.count, memory.merged_count)
        self.pricer, zoning = self._pricer(tree), Zoning.of(job.instance)
        prices, starts = self._first_prices(), self._first_starts(zoning)
        self.leaves = [Leaf.root(zoning, self.pricer, prices, starts, self.tolerance)]
        self.leaves, self.is_fully_priced = self._ascended(self.leaves), False

    def finished(self, start: Solution) -> Outcome:
        """Run the remaining rounds, and return the best solution and the bound on its objective."""
        idle, self.is_early = 0, False
        if start is not self.best:
            self._take(start)
        while self.bound < self.cutoff and idle < ATTEMPTS:
            if self.job.clock.should_stop():
                break
            before, has_changed = self.bound, self.refine()
            if not has_changed and self.is_fully_priced:
                has_changed = self.grow(max(2, len(self.leaves) // 2))
                if not (has_changed or self.job.options.prove):
                    break
            self.price_exactly()
            idle = 0 if has_changed or self.bound > before else idle + 1
        return Outcome(
            self.best, self.aim.bound(self.bound, self.objective), pricings=self.pricings
        )

    @property
    def size(self) -> float:
        """The cost to which gaps are relative. A target is decided by what the users pay."""
        if self.aim.is_cost:
            return self.objective
        if not self.leaves:
            return self.aim.least_revenue or -self.aim.floor
        lowest = min(self.leaves, key=lambda leaf: leaf.estimate)
        if self.aim.target is None:
            size = -min(self.objective, max(lowest.estimate, lowest.bound))
        else:
            size = -self.aim.floor * lowest.mean_price
        return max(size, -1e-6 * self.aim.floor)

    @property
    def accuracy(self) -> Accuracy:
        estimate = min((leaf.estimate for leaf in self.leaves), default=0.0)
        tiers = self.pricer.merging.tree.tiers[-1] + 1
        per_uav = self.merged_count / self.job.instance.fleet.count / tiers
        merged = np.inf if self.pricer.merging.is_true else per_uav
        wishes = self.aim.gap, not self.job.options.prove, self.aim.target is not None
        costs = self.objective, estimate, self.cutoff, self.size
        return Accuracy(*wishes, *costs, merged, self.aim.least_revenue)

    @property
    def cutoff(self) -> float:
        return self.aim.cutoff(self.objective)

    @property
    def tolerance(self) -> float:
        return self.accuracy.tolerance

    @property
    def bound(self) -> float:
        return min(self.objective, *(leaf.bound for leaf in self.leaves))

    def refine(self) -> bool:
        """Fit the prices on more points, or return False if that would not help."""
        coarse, accuracy = self.pricer, self.accuracy
        is_wanted = accuracy.is_coarse and (self.is_fully_priced or not accuracy.may_close)
        # Mean penalties flatter the estimate, and merging hides the points where a reach binds.
        is_blurred = coarse.merging.blurs_penalties or (
            coarse.has_reach and not coarse.merging.is_true
        )
        is_wanted |= self.is_fully_priced and is_blurred
        if not is_wanted or self.merged_count >= MOST_POINTS:
            return False
        self.merged_count = min(REFINEMENT * self.merged_count, MOST_POINTS)
        self.pricer = fine = self._pricer(coarse.merging.tree)
        cutoff, tolerance = self.cutoff, self.tolerance
        done = [replace(leaf, estimate=np.inf) for leaf in self.leaves if leaf.bound >= cutoff]
        leaves = [leaf for leaf in self.leaves if leaf.bound < cutoff]
        leaves = [leaf.refined(coarse, fine, tolerance) for leaf in leaves]
        self.leaves = done + self._ascended(leaves)
        return True

    def grow(self, branchings: int) -> bool:
        """Branch on the leaves of least estimate, and tell whether any could be divided."""
        size, stuck, clock = len(self.leaves), list[Leaf](), self._ascent_clock()
        on_regions = self.job.options.prove or self._is_worth_branching()
        while len(self.leaves) + len(stuck) < size + branchings and self.leaves and self.size:
            leaf = min(self.leaves, key=lambda leaf: leaf.estimate)
            if leaf.estimate >= self.cutoff + 8 * self.tolerance or clock.should_stop():
                break
            gap = (self.objective - leaf.estimate) / self.size
            self.leaves.remove(leaf)
            children = leaf.children(self.pricer, gap, self.tolerance, on_regions)
            self.leaves += self._ascended(children, clock)
            stuck += [] if children else [leaf]
        self.leaves += stuck
        return len(self.leaves) > size

    def price_exactly(self) -> None:
        """Prove nearly the least estimate on every leaf, the lowest first.

        While the estimate is far above the root's bound, the tolerance is loose, and
        `is_fully_priced` stays False.
        """
        if self.bound >= self.cutoff:
            return
        if self.accuracy.decides and not self.accuracy.may_close:
            self.is_fully_priced = True
            return
        self.leaves.sort(key=lambda leaf: leaf.estimate)
        target, began = min(self.leaves[0].estimate, self.objective), self.job.clock.elapsed
        final = self.accuracy.final_shortfall(target)
        wanted = final if len(self.leaves) > 1 else self.accuracy.next_shortfall(target, self.bound)
        shortfall = self._affordable(wanted, target)
        self.is_fully_priced = shortfall == final
        for index in range(len(self.leaves)):
            target = self._price_leaf(index, target, 0.0 if self.is_fully_priced else shortfall)
        self.last_seconds = self.job.clock.elapsed - began
        self.effort = self.last_seconds * shortfall / len(self.leaves)

    def _is_worth_branching(self) -> bool:
        """Tell whether to branch on regions although no proof is asked for."""
        accuracy, is_ruled = self.accuracy, positions_matter(self.job.instance)
        if len(self.leaves) >= (RULED_LEAVES if is_ruled else QUICK_LEAVES):
            return False
        if accuracy.decides:
            return accuracy.cutoff - accuracy.estimate < NEAR_DECISION * accuracy.size
        return self.bound < self.objective - WIDEST_QUICK_GAP * accuracy.size

    def _price_leaf(self, index: int, target: float, loose: float) -> float:
        """Price one leaf exactly.

        Return the target for the others, which need not pass this one.
        """
        leaf, is_true = self.leaves[index], self.pricer.merging.is_true
        for _ in range(ATTEMPTS if is_true else 1):
            tolerance = max(self.accuracy.final_shortfall(target), loose)
            closes = target - tolerance >= self.cutoff
            enough = self.cutoff if closes else target - 1.5 * tolerance
            if leaf.bound >= enough or self.job.clock.should_stop():
                return target
            before, leaf = leaf.bound, leaf.exactly_priced(self.pricer, target, tolerance)
            self.leaves[index] = leaf
            if leaf.bound > before:
                self._keep_prices(leaf)
            self.job.log.report(bound=self.aim.bound(self.bound, self.objective))
            if is_true and leaf.estimate < target - tolerance / 2 and leaf.bound < self.cutoff:
                self.leaves[index] = leaf = self._ascended([leaf])[0]
                target = min(target, leaf.estimate)
        return min(target, leaf.bound + 1.5 * tolerance) if leaf.bound > self.aim.floor else target

    def _keep_prices(self, leaf: Leaf) -> None:
        """Record the prices that have proved the leaf's bound, for a certificate."""
        prices, multipliers = np.split(leaf.prices, [len(self.pricer.weights)])
        unit = self.job.instance.radio.noise if self.aim.is_cost else 1.0
        true = np.zeros(len(self.job.instance.users))
        true[self.job.instance.users.weights > 0] = self.pricer.true_prices(prices)
        self.pricings[leaf.zoning.lineage] = Pricing(true, multipliers, leaf.bound).times(unit)

    def _affordable(self, shortfall: float, target: float) -> float:
        """Widen `shortfall` if exact pricing to that tolerance would not end in time."""
        effort, clock = SLOWDOWN * self.effort * len(self.leaves), self.job.clock
        if not clock.part(clock.remaining - effort / shortfall).should_stop():
            return shortfall
        return max(shortfall, min(effort / max(clock.remaining, 1e-9), (target - self.bound) / 2))

    def _pricer(self, tree: PointTree) -> Pricer:
        merging = Merging.of(self.job.instance, tree, self.merged_count)
        is_exact = self.job.options.prove and self.aim.target is None
        is_slow = self.job.instance.fleet.has_limit("max_power") and not is_exact
        is_slow &= len(tree.loads) > FEW_POINTS
        is_whole = merging.needs_whole(max(self.aim.gap, CAPPED_WHOLE_GAP * is_slow))
        return Pricer(self.job, merging, self.size if is_whole else 0.0)

    def _first_prices(self) -> Floats:
        job, merging, noise = self.job, self.pricer.merging, self.job.instance.radio.noise
        if self.aim.is_cost:
            return first_prices(job, merging, self.best, self.objective * noise) / noise
        if self.memory.prices is None:
            prices = first_served_prices(job, self.pricer, self.best)
        else:
            prices = merging.mean_prices(self.memory.prices)
        if self.aim.least_revenue:
            prices = prices * self.aim.least_revenue / (self.pricer.weights @ prices)
        return self.pricer.limited(prices)

    def _first_starts(self, zoning: Zoning) -> Starts:
        """List the position of each UAV, and the places that are remembered."""
        zones, places = zoning.kind_of, np.zeros((len(zoning.kind_of), LOAD + 1))
        places[: len(self.best.positions), :LOAD] = self.best.positions
        if self.memory.starts is None:
            return zones, places
        # Another question may have other kinds of UAV.
        known = self.memory.starts[0].clip(max=zones.max())
        return np.append(zones, known), np.vstack([places, self.memory.starts[1]])

    def _remember(self, root: Leaf) -> None:
        """Keep the root's prices, unless they have fallen towards 0 because all can be served."""
        if not self.aim.is_cost and (root.estimate > self.aim.floor or self.aim.least_revenue):
            used = [root.columns[index] for index in np.flatnonzero(root.uavs)]
            prices = self.pricer.true_prices(root.prices)
            self.memory.prices = prices / min(prices.max(), 1.0) if prices.any() else None
            self.memory.starts, self.memory.merged_count = starts_of(used), self.merged_count

    def _ascent_clock(self) -> Clock:
        needed = RESERVE * self.last_seconds / max(self.job.clock.remaining, 1e-9)
        share = float(np.clip(needed, *RESERVE_SHARES))
        return self.job.within(1 - (share if self.aim.target is None else DECIDING_RESERVE)).clock

    def _ascended(self, leaves: list[Leaf], clock: Clock | None = None) -> list[Leaf]:
        """Run an ascent on each leaf, and look for solutions in those that stay open.

        Each ascent has its own random stream, so the answer does not depend on the threads.
        """
        aims = self.pricer, self.accuracy, clock or self._ascent_clock()
        leaves = self.job.workers.map(
            lambda pair: ascended(pair[0], *aims, pair[1]),
            zip(leaves, self.rng.spawn(len(leaves)), strict=True),
        )
        for leaf in leaves:
            if not leaf.zoning.lineage:
                self._remember(leaf)
            if leaf.estimate < self.cutoff and not self.job.clock.should_stop():
                self._offer(leaf)
        return leaves

    def _offer(self, leaf: Leaf) -> None:
        """Round a solution of the master problem, which may beat the best one."""
        job = self.job.within(ROUNDING_SHARE)
        if not self.aim.is_cost:
            positions = rounded_positions(job, leaf, self.pricer.weights, self.best)
            if (plan := polished(replace(job, positions=positions, cells=None))) is not None:
                self._take(plan)
            return
        starts = [rounded(job, leaf, self.best)] if self.pricer.merging.is_true else []
        is_wide = leaf.estimate < (1 - WIDEST_QUICK_GAP) * self.objective
        # In an early round, this would use up the time of the search for positions.
        if self.pricer.has_reach and is_wide and not self.is_early:
            self.wide_leaves += 1
            if self.pooling.admits(self.wide_leaves):
                starts.append(chosen_from_columns(job, leaf, self.best))
        for start in filter(None, starts):
            with suppress(NoCells):
                found = alternate(job.starting_from(start), by_lemma1, 1e-9).solution
                assert found is not None
                self._take(found)

    def _take(self, solution: Solution) -> None:
        objective = self.aim.cost(solution)
        if objective < self.objective:
            self.best, self.objective = solution, objective
            self.job.log.report(self.aim.value(objective), of=solution)
