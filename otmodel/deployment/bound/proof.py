"""Branch and price for a bound on the objective with the positions free.

Prices are fitted on a few merged points at first, and on more in each round, until merging no
longer explains the gap. Then the tree grows on estimates, which are cheap. After each round its
leaves are priced exactly on the true points, and only the least bound so proved is ever reported.
"""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_lemma1
from otmodel.check.evaluation import score
from otmodel.deployment.alternation import alternate
from otmodel.deployment.bound.accuracy import Accuracy
from otmodel.deployment.bound.generation import ascended
from otmodel.deployment.bound.primal import first_prices, rounded
from otmodel.deployment.bound.relaxation import Leaf
from otmodel.deployment.rules import positional_rules, relaxed
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.pricer import Pricer
from otmodel.oracles.box.zones import Zoning
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

# Unless a proof is asked for, the bound stops at QUICK_GAP. It then branches on regions only while
# its gap is above WIDEST_QUICK_GAP, and it has fewer than QUICK_LEAVES leaves.
QUICK_GAP, WIDEST_QUICK_GAP, QUICK_LEAVES = 0.02, 0.03, 8
# Prices are fitted on FIRST_POINTS merged points per UAV at first. Each round multiplies their
# number by REFINEMENT, up to MOST_POINTS in all.
FIRST_POINTS, REFINEMENT, MOST_POINTS = 25, 4, 30_000
# A leaf whose estimate is refuted gets new prices up to this many times. The search also ends after
# this many rounds in a row that change nothing.
ATTEMPTS = 3
# Exact pricing counts only if it finishes. Reserve this multiple of the last exact pricing's time,
# clipped to these shares of the time left.
RESERVE, RESERVE_SHARES = 2.5, (0.15, 0.5)
# Pricing a leaf exactly is expected to take up to this factor times effort / shortfall seconds.
SLOWDOWN = 1.3
# This share of the time goes to a solution without the caps and the reach, for the bound to aim at.
RELAXING_SHARE = 0.1
# With more than EARLY_POINTS points per UAV, the bound's first round interrupts the search for
# positions. To leave that search most of its time, this needs at most EARLY_UAVS UAVs, and a time
# limit of at least EARLY_SECONDS.
EARLY_POINTS, EARLY_UAVS, EARLY_SECONDS = 4 * FIRST_POINTS, 20, 20


def left_out_rules(instance: Instance) -> tuple[str, ...]:
    """Name the rules of the instance that the bound does not count."""
    return positional_rules(instance)


class GlobalBound:
    """A lower bound, in watts, on every deployment of the job's instance.

    The bound leaves out the power caps and the reach.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._tree: _BranchAndPrice | None = None

    def begin(self, start: Solution) -> None:
        """Report a first bound from an early solution, if the points are many and time allows."""
        instance, count = self._job.instance, self._job.instance.fleet.count
        is_quick = count <= EARLY_UAVS and self._job.options.time_limit >= EARLY_SECONDS
        is_large = len(instance.users) > EARLY_POINTS * count
        if is_quick and is_large and not positional_rules(instance):
            self._tree = _BranchAndPrice.begun(self._job, start)

    def finish(self, start: Solution, enough: float = np.inf) -> tuple[Solution, float]:
        """Return the best solution met and the bound. Stop once the bound passes `enough`."""
        instance = self._job.instance
        if not positional_rules(instance) or self._job.clock.should_stop():
            tree = self._tree or _BranchAndPrice.begun(self._job, start)
            return (start, 0.0) if tree is None else tree.finished(start, enough)
        loose = replace(self._job.part(), instance=relaxed(instance))
        best = alternate(
            loose.starting_from(start).within(RELAXING_SHARE), by_lemma1, 1e-9
        ).solution
        assert best is not None
        best, bound = GlobalBound(loose).finish(best, enough)
        found = score(instance, best)
        is_better = found.feasible and found.objective < score(instance, start).objective
        return best if is_better else start, bound


class _BranchAndPrice:
    """The search behind a `GlobalBound`.

    Its objectives and bounds leave out N0, as pricing does.
    """

    def __init__(self, job: Job, tree: PointTree, start: Solution, watts: float) -> None:
        self.job, self.best, self.noise = job, start, job.instance.radio.noise
        self.gap = job.options.gap if job.options.prove else max(job.options.gap, QUICK_GAP)
        self.objective, self.rng = watts / self.noise, np.random.default_rng(job.options.seed)
        self.leaves, self.last_seconds, self.effort = list[Leaf](), 0.0, 0.0
        # Where points coincide, a merging has fewer than are asked for, and loses no more by that.
        self.merged_count = FIRST_POINTS * job.instance.fleet.count
        self.pricer = self._pricer(tree)
        prices = first_prices(job, self.pricer.merging, start, watts) / self.noise
        root = Leaf.root(
            Zoning.of(job.instance), self.pricer, prices, start.positions, self.tolerance
        )
        self.leaves, self.is_fully_priced = self._ascended([root]), False

    @staticmethod
    def begun(job: Job, start: Solution) -> "_BranchAndPrice | None":
        """Run the first round. Return None if the time is up, or there is nothing to prove."""
        points = None if job.clock.should_stop() else PointTree.of(job.instance, job.clock)
        if points is None or (objective := score(job.instance, start).objective) == 0:
            return None
        tree = _BranchAndPrice(job, points, start, objective)
        tree.price_exactly()
        return tree

    def finished(self, start: Solution, enough: float) -> tuple[Solution, float]:
        """Run the remaining rounds, and return the best solution and the bound in watts."""
        idle = 0
        if start is not self.best:
            self._take(start)
        while self.bound < self.cutoff and self.bound * self.noise <= enough and idle < ATTEMPTS:
            if self.job.clock.should_stop():
                break
            before, has_changed = self.bound, self.refine()
            if not has_changed and self.is_fully_priced:
                has_changed = self.grow(max(2, len(self.leaves) // 2))
                if not (has_changed or self.job.options.prove):
                    break
            self.price_exactly()
            idle = 0 if has_changed or self.bound > before else idle + 1
        return self.best, self.bound * self.noise

    @property
    def accuracy(self) -> Accuracy:
        estimate = min((leaf.estimate for leaf in self.leaves), default=0.0)
        tiers = self.pricer.merging.tree.tiers[-1] + 1
        per_uav = self.merged_count / self.job.instance.fleet.count / tiers
        merged = np.inf if self.pricer.merging.is_true else per_uav
        return Accuracy(self.gap, not self.job.options.prove, self.objective, estimate, merged)

    @property
    def cutoff(self) -> float:
        return self.accuracy.cutoff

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
        # Mean penalties flatter the estimate, so only exact pricing shows what merging costs.
        is_wanted |= self.is_fully_priced and coarse.merging.blurs_penalties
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
        is_wide = self.bound < (1 - WIDEST_QUICK_GAP) * self.objective and size < QUICK_LEAVES
        on_regions = self.job.options.prove or is_wide
        while len(self.leaves) + len(stuck) < size + branchings and self.leaves and self.objective:
            leaf = min(self.leaves, key=lambda leaf: leaf.estimate)
            if leaf.estimate >= self.cutoff + 8 * self.tolerance or clock.should_stop():
                break
            self.leaves.remove(leaf)
            gap = 1 - leaf.estimate / self.objective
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
            self.leaves[index] = leaf = leaf.exactly_priced(self.pricer, target, tolerance)
            self.job.log.report(bound=self.bound * self.noise)
            if is_true and leaf.estimate < target - tolerance / 2 and leaf.bound < self.cutoff:
                self.leaves[index] = leaf = self._ascended([leaf])[0]
                target = min(target, leaf.estimate)
        return min(target, leaf.bound + 1.5 * tolerance) if leaf.bound > 0 else target

    def _affordable(self, shortfall: float, target: float) -> float:
        """Widen `shortfall` if exact pricing to that tolerance would not end in time."""
        effort, clock = SLOWDOWN * self.effort * len(self.leaves), self.job.clock
        if not clock.part(clock.remaining - effort / shortfall).should_stop():
            return shortfall
        return max(shortfall, min(effort / max(clock.remaining, 1e-9), (target - self.bound) / 2))

    def _pricer(self, tree: PointTree) -> Pricer:
        merging = Merging.of(self.job.instance, tree, self.merged_count)
        return Pricer(self.job, merging, self.objective if merging.needs_whole(self.gap) else 0.0)

    def _ascent_clock(self) -> Clock:
        needed = RESERVE * self.last_seconds / max(self.job.clock.remaining, 1e-9)
        return self.job.within(1 - float(np.clip(needed, *RESERVE_SHARES))).clock

    def _ascended(self, leaves: list[Leaf], clock: Clock | None = None) -> list[Leaf]:
        """Run an ascent on each leaf, and look for solutions in those that stay open.

        Each ascent has its own random stream, so the answer does not depend on the threads.
        """
        aims = self.pricer, self.objective, self.tolerance, clock or self._ascent_clock()
        leaves = self.job.workers.map(
            lambda pair: ascended(pair[0], *aims, pair[1]),
            zip(leaves, self.rng.spawn(len(leaves)), strict=True),
        )
        for leaf in leaves:
            if leaf.estimate < self.cutoff and not self.job.clock.should_stop():
                self._offer(leaf)
        return leaves

    def _offer(self, leaf: Leaf) -> None:
        """Round a nearly integral solution of the master problem, which may beat the best one."""
        job = self.job
        if not self.pricer.merging.is_true or (start := rounded(job, leaf, self.best)) is None:
            return
        try:
            found = alternate(job.starting_from(start), by_lemma1, 1e-9).solution
        except NoCells:
            return
        assert found is not None
        self._take(found)

    def _take(self, solution: Solution) -> None:
        objective = score(self.job.instance, solution).objective / self.noise
        if objective < self.objective:
            self.best, self.objective = solution, objective
            self.job.log.report(objective * self.noise, of=solution)
