"""The parts of the tree on candidates that are added under rules on who flies.

A selection is then exactly the stations that fly. An idle one may be a relay, and pays its opening
cost all the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.flight_rules import BROKEN, Backhaul, Cut, FlightRule, narrowed
from otmodel.engine.goal import Goal
from otmodel.engine.tree import Backoff, Brancher, Relaxation, Stage, Tree
from otmodel.heuristics.candidates.crews import CrewSearch
from otmodel.problem.arrays import Floats, Ints
from otmodel.selection.bounds import Selection

# Candidates that fly to this extent are liked in a rounding.
LIKED_EXTENT = 0.05
# Between two roundings the tree grows by this factor.
ROUNDING_PERIOD = 1.1
# A bottleneck is worth a branch if what it lacks, times about the extent behind it, is this much.
LEAST_BOTTLENECK = 0.1


@dataclass(frozen=True)
class CutParams:
    """A round adds the `per_round` rows that are broken most, while a branch has fewer than `most`.

    The ascent is repeated with them up to `root_rounds` times at the root and `rounds` times below,
    as long as that closes the share `worthwhile` of the gap.
    """

    per_round: int = 30
    most: int = 200
    root_rounds: int = 12
    rounds: int = 1
    worthwhile: float = 0.03


@dataclass(eq=False)
class RuledBound:
    """Narrows each branch by the `rules`, and has the `inner` relaxation price their rows."""

    inner: Relaxation[Selection]
    rules: Sequence[FlightRule]
    params: CutParams = CutParams()

    def root(self, goal: Goal) -> Selection:
        return self.inner.root(goal)

    def tightened(self, tree: Tree[Selection], node: Selection) -> Selection | None:
        if (branch := narrowed(self.rules, node.branch)) is None:
            return None
        goal, params, node = tree.goal, self.params, replace(node, branch=branch)
        for turn in range(1 + (params.rounds if node.has_branched else params.root_rounds)):
            before, found = node.bound, self.inner.tightened(tree, node)
            if found is None or branch.is_decided or not goal.is_open(found.bound):
                return found
            node = replace(found, branch=with_cuts(self.rules, found.branch, found.flying, params))
            least_gain = params.worthwhile * (min(goal.cutoff, 2 * node.bound) - before)
            if node.branch is found.branch or (turn and node.bound - before < least_gain):
                break
        return node


def with_cuts(
    rules: Sequence[FlightRule], branch: Branch, flying: Floats, params: CutParams
) -> Branch:
    """Add the new rows that the extents break most. With none, return the same branch."""
    flying = np.where(branch.optional, flying, branch.required)

    def excess(cut: Cut) -> float:
        return float(cut.coefficients @ flying - cut.limit)

    cuts, rows = [cut for rule in rules for cut in rule.cuts(flying)], branch.rows
    most = min(len(rows) + params.per_round, params.most)
    for cut in sorted(cuts, key=excess, reverse=True):
        is_known = (rows.offset == cut.coefficients).all(axis=1) & (rows.limits[:, 1] <= cut.limit)
        if len(rows) < most and excess(cut) > BROKEN and not is_known.any():
            rows = rows.with_count(cut.coefficients, -np.inf, cut.limit)
    return branch if rows is branch.rows else replace(branch, rows=rows)


@dataclass(frozen=True)
class BottleneckBrancher:
    """Branches on a set that a backhaul must cross, and that flies less than one UAV in all.

    Either one of the set flies, or none does and all behind it are cut off. With no such set, the
    `inner` brancher decides.
    """

    inner: Brancher[Selection]
    rules: Sequence[FlightRule]

    def __call__(self, tree: Tree[Selection], node: Selection) -> Sequence[Selection]:
        branch, best, most = node.branch, None, LEAST_BOTTLENECK
        flying = np.where(branch.optional, node.flying, branch.required)
        backhauls = [rule for rule in self.rules if isinstance(rule, Backhaul)]
        for rule in () if branch.is_decided else backhauls:
            for members, behind in rule.bottlenecks(flying):
                score = (1 - flying @ members) * min(behind, 1 + behind / 10)
                is_known = ((branch.rows.offset > 0) <= members).all(axis=1) & (
                    branch.rows.limits[:, 0] >= 1
                )
                if score > most and (members & branch.optional).any() and not is_known.any():
                    best, most = members & branch.usable, score
        if best is None:
            return self.inner(tree, node)
        crossed = replace(branch, rows=branch.rows.with_count(best, 1, np.inf))
        branches = branch.deciding([], np.flatnonzero(best)), crossed
        return [replace(node, branch=each, has_branched=True) for each in branches]


@dataclass(eq=False)
class RuledRounding:
    """Builds a selection that keeps the rules near the fractional one, and improves it.

    If there is a `solve`, it finds the selection's cells in place of the search.
    """

    candidates: Candidates
    search: CrewSearch
    solve: Callable[[Tree[Selection], Ints], object] | None = None
    _backoff: Backoff = field(default_factory=lambda: Backoff(ROUNDING_PERIOD))

    def __call__(self, tree: Tree[Selection], node: Selection, stage: Stage) -> None:
        is_needed = not (node.has_branched and tree.goal.best.is_valid)
        if stage is not Stage.END or not self._backoff.admits(tree.proof.nodes, is_needed):
            return
        flying = node.flying * node.branch.usable
        liked, size = flying * (flying > LIKED_EXTENT), max(round(flying.sum()), 1)
        size = size if self.candidates.has_opening else node.branch.count
        if self.solve is None:
            self.search.around(liked, size, node.branch)
            tree.goal.take(self.search.best)
        elif (flies := self.search.constructed(liked, size, node.branch)) is not None:
            self.solve(tree, np.flatnonzero(flies))
