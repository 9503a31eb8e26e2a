"""Branch and price for a bound on the power with the positions free.

The tree grows on estimates, which are cheap. Now and then its leaves are certified, and only the
least of their certified bounds is ever reported.
"""

from dataclasses import replace

import numpy as np

from otmodel.association.branch_and_bound import PRUNING_SHARE
from otmodel.association.feasibility import NoCells
from otmodel.association.posing import pose
from otmodel.association.search.descent import descend
from otmodel.association.steps import by_lemma1
from otmodel.deployment.alternation import alternate, score
from otmodel.deployment.bound.generation import ascended
from otmodel.deployment.bound.pricer import Pricer
from otmodel.deployment.bound.relaxation import Leaf
from otmodel.deployment.bound.zones import Zoning
from otmodel.deployment.rules import relaxed
from otmodel.lagrangian.ascent import PRICING_TOLERANCE
from otmodel.lagrangian.node import Node
from otmodel.location.limits import permitted
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# A certificate may fall short of its estimate by this share of the gap. Less costs more boxes.
LOOSENESS = 0.05
ATTEMPTS, FIRST_STEP = 3, 0.02
# A fractional solution is rounded if its K heaviest columns have this share of its weight.
NEARLY_INTEGRAL = 0.8
# The share of the time for a solution of the relaxation, at which its proof then aims.
RELAXING_SHARE = 0.1


def prove_deployment(job: Job, start: Solution) -> tuple[Solution, float]:
    """The best solution met, and watts that no deployment goes below.

    The bound leaves out the power caps and the reach.
    """
    instance, loose = job.instance, replace(job.part(), instance=relaxed(job.instance))
    if loose.instance is instance:
        return prove_relaxed(job, start)
    best = alternate(loose.starting_from(start).within(RELAXING_SHARE), by_lemma1, 1e-9).solution
    assert best is not None
    best, bound = prove_relaxed(loose, best)
    found = score(instance, best)
    return best if found.feasible and found.power < score(instance, start).power else start, bound


def prove_relaxed(job: Job, start: Solution, enough: float = np.inf) -> tuple[Solution, float]:
    """The same, for an instance with no such rules. It stops at a bound above `enough`."""
    if score(job.instance, start).power == 0:
        return start, 0.0
    proof = _BranchAndPrice(job, start)
    branchings = idle = 0
    while proof.bound < proof.cutoff and idle < ATTEMPTS and not job.clock.should_stop():
        if proof.bound * proof.noise > enough:
            break
        before = proof.bound
        has_grown = proof.grow(branchings)
        proof.certify()
        idle = 0 if has_grown or proof.bound > before else idle + 1
        branchings = max(2, len(proof.leaves) // 2)
    return proof.best, proof.bound * proof.noise


class _BranchAndPrice:
    """Its powers leave out N0, as the pricer's do."""

    def __init__(self, job: Job, start: Solution) -> None:
        self.job, self.best, self.noise = job, start, job.instance.radio.noise
        self.power = score(job.instance, start).power / self.noise
        self.rng = np.random.default_rng(job.options.seed)
        self.posed = posed = pose(job.instance, start.positions, job.workers)
        problem = replace(posed.problem, ceiling=self.power)
        self.pricer = Pricer(job, problem, job.instance.users.xy[posed.points])
        cells = Cells.of(problem, posed.shares(start))
        if job.instance.serve < 1:
            # Without its multiplier, leaving a point out would seem free.
            cells = descend(problem, cells.shares, job.clock)
        dual = Node.root(problem, cells, job.workers).dual
        prices, zoning = dual.prices / self.noise, Zoning.of(job.instance)
        if job.instance.serve < 1 or not cells.loads.all():
            # A UAV with no power makes marginal costs near 0, from where the ascent is too slow.
            prices = np.maximum(prices, self.power / problem.weights.sum())
        starts = [
            (zone, position) for zone in range(len(zoning.boxes)) for position in start.positions
        ]
        columns = self.pricer.price_heuristically(zoning, prices, starts, self.tolerance)
        root = Leaf(
            zoning, prices, prices + prices.mean(), FIRST_STEP, columns, np.zeros(len(columns))
        )
        self.leaves = [self._ascended(root)]

    @property
    def cutoff(self) -> float:
        return self.power * (1 - PRUNING_SHARE * self.job.options.gap)

    @property
    def tolerance(self) -> float:
        return PRICING_TOLERANCE * self.job.options.gap * self.power

    @property
    def bound(self) -> float:
        return min(self.power, *(leaf.bound for leaf in self.leaves))

    def grow(self, branchings: int) -> bool:
        """Branch on the leaves of least estimate. False if none could be."""
        size, stuck = len(self.leaves), list[Leaf]()
        while len(self.leaves) + len(stuck) < size + branchings and self.leaves:
            leaf = min(self.leaves, key=lambda leaf: leaf.estimate)
            if leaf.estimate >= self.cutoff + 8 * self.tolerance or self.job.clock.should_stop():
                break
            self.leaves.remove(leaf)
            children = leaf.children(self.pricer.xy)
            self.leaves += map(self._ascended, children)
            stuck += [] if children else [leaf]
        self.leaves += stuck
        return len(self.leaves) > size

    def certify(self) -> None:
        """Prove nearly the least estimate on every leaf, the lowest first."""
        self.leaves.sort(key=lambda leaf: leaf.estimate)
        target = min(self.leaves[0].estimate, self.power)
        for index, leaf in enumerate(self.leaves):
            for _ in range(ATTEMPTS):
                tolerance = max(4 * self.tolerance, LOOSENESS * min(self.power - target, target))
                if leaf.bound >= target - 2 * tolerance or self.job.clock.should_stop():
                    break
                before, leaf = leaf, leaf.certified(self.pricer, target, tolerance)
                self.leaves[index] = leaf
                self.job.log.report(bound=self.bound * self.noise)
                if leaf.estimate < target - tolerance / 2:
                    self.leaves[index] = leaf = self._ascended(leaf)
                    target = min(target, leaf.estimate)
                if leaf.bound > before.bound:
                    target = min(target, leaf.bound + 2 * tolerance)

    def _ascended(self, leaf: Leaf) -> Leaf:
        leaf = ascended(leaf, self.pricer, self.power, self.tolerance, self.rng)
        if leaf.estimate < self.cutoff and not self.job.clock.should_stop():
            self._offer(leaf)
        return leaf

    def _offer(self, leaf: Leaf) -> None:
        """A nearly integral solution of the master problem may be a better deployment."""
        job, count = self.job, len(leaf.zoning.kind_of)
        heaviest = np.argsort(-leaf.uavs)[:count]
        if leaf.uavs[heaviest].sum() < NEARLY_INTEGRAL * count or len(heaviest) < count:
            return
        kinds = [leaf.zoning.kinds[leaf.columns[index].zone] for index in heaviest]
        columns = [leaf.columns[index] for index in heaviest[np.argsort(kinds)]]
        positions, table = np.empty((count, 3)), np.zeros(self.posed.problem.loss.shape)
        for uav, column in zip(np.argsort(leaf.zoning.kind_of), columns, strict=True):
            positions[uav], table[uav, column.cell.points] = column.position, column.cell.changes
        fleet = job.instance.fleet
        posed = replace(self.posed, positions=permitted(fleet, positions[: fleet.count]))
        start = job.starting_from(posed.solution(Shares.whole(table.argmax(axis=0))))
        try:
            found = alternate(start, by_lemma1, 1e-9).solution
        except NoCells:
            return
        assert found is not None
        if (power := score(job.instance, found).power / self.noise) < self.power:
            self.best, self.power = found, power
