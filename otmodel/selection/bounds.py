"""The relaxations of a selection, which differ in their ascent and their oracle.

With a price π_j on each point, Σ_j w_j π_j plus the least sum of g_c + opening_c over the
selections is a lower bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from otmodel.engine.ascent import AscentParams, BundleAscent, ascend
from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.columns import FLIES, STATION, no_columns
from otmodel.engine.dual import DualBound
from otmodel.engine.goal import Goal
from otmodel.engine.marginal import MarginalCosts, cheapest_uavs
from otmodel.engine.node import OWN_COST_SCALING, Node
from otmodel.engine.oracle import Oracle
from otmodel.engine.proximal import DualState
from otmodel.engine.rows import Rows
from otmodel.engine.subgradient import STEADY, Pace, RoundParams, SubgradientAscent
from otmodel.engine.tree import Stage, Tree
from otmodel.oracles.knapsacks import KnapsackOracle
from otmodel.oracles.median import MedianOracle, Ranking, narrowed, ranked
from otmodel.oracles.shortlists import ShortlistOracle
from otmodel.oracles.site import SiteOracle, Wholeness
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import Cells
from otmodel.runtime.job import Job

FIRST_STEP = 0.1
# The multiplier of a quota moves this share as fast as that of the count.
QUOTA_SCALING = 0.3
# With no solution, an ascent aims this share above its value.
AIM = 0.1


@dataclass(frozen=True, eq=False)
class Selection:
    """A node of the tree on candidates, with the `prices` from which its ascent starts.

    After an ascent, `last` is its proved bound and `estimate` its best value. Its fractional
    solution has each candidate `flying` to some extent. Only the bundle method keeps a `state`.
    A decided branch may have only some `pairs` left, and then has the fractional `shares` of those.
    """

    branch: Branch
    prices: Floats
    flying: Floats
    state: DualState | None = None
    last: DualBound | None = None
    estimate: float = -np.inf
    bound: float = 0.0
    has_branched: bool = False
    pairs: Bools | None = None
    shares: Floats | None = None

    def after(self, ascent: SubgradientAscent) -> "Selection":
        """Take over what the ascent has reached."""
        return replace(
            self,
            prices=ascent.prices,
            flying=ascent.flying,
            last=ascent.best,
            estimate=ascent.estimate,
            bound=max(self.bound, ascent.value),
        )


@dataclass(eq=False)
class BundleBound:
    """The bundle method on the site oracle, for a few candidates. `guide` gives the first prices.

    To propose prices, the row "K candidates fly" is priced too. Each candidate then combines its
    own cells with staying grounded.
    """

    candidates: Candidates
    guide: Cells
    params: AscentParams

    def root(self, goal: Goal) -> Selection:
        node = _root(self.candidates, self.guide, goal)
        scaling = node.prices + OWN_COST_SCALING * goal.size / goal.problem.weights.sum()
        per_uav = goal.size / self.candidates.expected
        is_tight = self.candidates.expected == self.candidates.count
        prices, scaling = np.append(node.prices, per_uav * is_tight), np.append(scaling, per_uav)
        return replace(node, state=DualState(prices, scaling, FIRST_STEP, no_columns(len(prices))))

    def tightened(self, tree: Tree[Selection], node: Selection) -> Selection:
        return tree.follow(node, self.ascent(tree.goal, node))

    def ascent(self, goal: Goal, node: Selection) -> Iterator[tuple[Selection, Stage]]:
        problem, branch, job = self.candidates.running, node.branch, goal.job
        quotas = branch.rows
        limits = np.vstack([(branch.fewest, branch.count), quotas.limits])
        rows = Rows.counting(np.vstack([branch.usable, quotas.offset]), limits)
        sites = np.flatnonzero(branch.usable)
        oracle = SiteOracle(problem, sites, Wholeness(), job.clock, job.workers)
        assert node.state is not None
        dual = self.candidates.dual(branch, rows)
        state = _with_rows(node.state, rows, problem.point_count)
        ascent = BundleAscent(dual, oracle, state, goal.tolerance, job.clock)

        def target() -> float:
            """Aim at the cutoff, unless it is too far off to measure a stall by."""
            size = np.inf if goal.best.is_valid else max(abs(ascent.value), goal.typical)
            return min(goal.cutoff, ascent.value + AIM * size)

        for _ in ascend(ascent, target, self.params, job.clock):
            if ascent.value > -np.inf:
                node = replace(node, prices=ascent.best.prices, bound=max(node.bound, ascent.value))
            yield node, Stage.STEP
        yield replace(node, state=ascent.state, flying=ascent.flying, last=ascent.best), Stage.END


@dataclass(eq=False)
class SubgradientBound:
    """The subgradient method, for many candidates. Its steps aim at an incumbent, so it needs one.

    It takes the rounds `at_root` until the first branch, and those `below` after it.
    """

    candidates: Candidates
    at_root: RoundParams
    below: RoundParams
    pace: Pace = STEADY
    _ranking: Ranking | None = None

    def root(self, goal: Goal) -> Selection:
        """Make the root, with its first prices from the incumbent.

        With a load cost, they are marginal costs at which all UAVs' cells are worth the same.
        A cell that was worth more would be chosen by all of the candidates near it.
        """
        problem, cells, shares = goal.problem, goal.best, goal.best.shares
        node = _root(self.candidates, cells, goal)
        if problem.cost.is_loss_sum or problem.is_rest.any() or self.candidates.has_opening:
            return node
        scale, offset = MarginalCosts.at(problem, cells)
        worth = np.median((offset * cells.loads)[cells.loads > 0])
        own = scale[shares.uav] * problem.loss[shares.uav, shares.point]
        own += np.minimum(worth / cells.loads[shares.uav], offset[shares.uav])
        return replace(node, prices=np.bincount(shares.point, shares.fraction * own).astype(float))

    def tightened(self, tree: Tree[Selection], node: Selection) -> Selection:
        # Knapsacks rule out most leaves sooner than the association does.
        if node.branch.is_decided and not self.candidates.is_capacitated:
            return node
        node = tree.follow(node, self.ascent(tree.goal, node))
        tree.prices = tree.prices or (np.arange(len(node.prices)), node.prices)
        return node

    def ascent(self, goal: Goal, node: Selection) -> Iterator[tuple[Selection, Stage]]:
        if (oracle := self._oracle(node, goal.job)) is None:
            return
        dual = self.candidates.dual(node.branch)
        ascent = SubgradientAscent(dual, oracle, node.prices, goal.ceiling - node.bound, self.pace)
        yield node.after(ascent), Stage.STEP
        params = self.below if node.has_branched else self.at_root
        if isinstance(oracle, KnapsackOracle) and node.pairs is not None:
            node = replace(node, shares=oracle.shares)
        rounds = ascent.rounds(params, lambda: (goal.ceiling, goal.cutoff), goal.job.clock)
        for has_stalled in rounds:
            yield node.after(ascent), Stage.END if has_stalled else Stage.PAUSE

    def _oracle(self, node: Selection, job: Job) -> Oracle | None:
        """Choose the quickest oracle for the problem. Return None if the time runs out."""
        candidates, branch = self.candidates, node.branch
        if node.pairs is not None:
            return KnapsackOracle(candidates, branch, job.clock, node.pairs)
        if not candidates.is_p_median:
            return general_oracle(candidates, branch, job, whole=True)
        self._ranking = self._ranking or ranked(candidates.table, job.clock)
        if self._ranking is None:
            return None
        if not node.has_branched:  # all later nodes lie within this one
            self._ranking = narrowed(self._ranking, branch.required, branch.optional)
        return MedianOracle(candidates.problem.weights, branch, self._ranking)


def general_oracle(candidates: Candidates, branch: Branch, job: Job, whole: bool) -> Oracle:
    """Choose the oracle for all but a p-median problem. `whole` is as in `ShortlistOracle`."""
    if candidates.is_capacitated:
        return KnapsackOracle(candidates, branch, job.clock)
    return ShortlistOracle(candidates, branch, job, whole)


def _with_rows(state: DualState, rows: Rows, points: int) -> DualState:
    """Extend a warm start by the counting rows that it lacks, which come last."""
    new, bundle = rows.offset[len(state.prices) - points :], state.bundle
    if len(new) == 0:
        return state
    entries = -new.T[bundle.data[:, STATION].astype(np.int64)] * bundle.data[:, [FLIES]]
    bundle = replace(bundle, rows=hstack([bundle.rows, csr_array(entries)], format="csr"))
    scaling = np.pad(
        state.scaling, (0, len(new)), constant_values=QUOTA_SCALING * state.scaling[points]
    )
    return DualState(np.pad(state.prices, (0, len(new))), scaling, state.step, bundle)


def _root(candidates: Candidates, guide: Cells, goal: Goal) -> Selection:
    """Start from the prices with which the association of the `guide` would begin."""
    (chosen, shares), workers = candidates.chosen(guide.shares), goal.job.workers
    problem = candidates.running.only(chosen)
    # Side constraints may keep a point from all of these candidates. It still needs a price.
    problem = replace(problem, allowed=problem.allowed | ~problem.allowed.any(axis=0))
    cells = Cells.of(problem, shares)
    costs = MarginalCosts.at(problem, cells)
    cells.multipliers[problem.is_rest] = cheapest_uavs(problem, costs, workers)[1]
    # A candidate with a least load has to fly.
    branch, has_floor = candidates.branch, candidates.problem.min_load > 0
    branch = branch.deciding(np.flatnonzero(has_floor & branch.optional)[: branch.vacancies], [])
    prices = Node.root(problem, cells, workers).dual.prices
    return Selection(branch, prices, np.zeros(len(candidates)))
