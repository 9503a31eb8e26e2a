"""The parts of a tree in which the checker's own functions bound and narrow each node.

The solver also uses models, symmetry and other steps that the checker does not know. So this tree
is grown after the solve. The solver's relaxations only propose its prices and its branches.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from otmodel.certificate.guide import Decision, Guide
from otmodel.check import verify as checker
from otmodel.engine.goal import Goal
from otmodel.engine.tree import Tree
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.clock import Clock

# A replay takes at most this many times as long as the pricing steps in it.
REPLAY = 1.2


@dataclass(eq=False)
class ProofStep:
    """A node of the tree, with its rows of the file's tables."""

    decision: Decision = field(default_factory=lambda: Decision(checker.LEAF))
    prices: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    intervals: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    children: list["ProofStep"] = field(default_factory=list)

    def grow(self, decision: Decision, count: int) -> list["ProofStep"]:
        self.decision, self.children = decision, [ProofStep() for _ in range(count)]
        return self.children

    def depth_first(self) -> Iterator["ProofStep"]:
        waiting = [self]
        while waiting:
            yield (step := waiting.pop())
            waiting += step.children[::-1]


@dataclass(frozen=True, eq=False)
class CheckedNode:
    """The checker's `node`, the solver's `guide` to it, and the `step` to be taken there."""

    node: checker.Node
    guide: Guide
    step: ProofStep
    bound: float


@dataclass(eq=False)
class CheckedSteps:
    """The relaxation and the brancher of a proof that reaches the bound `aim`, on these `points`.

    It goes only as far as leaves time on the `clock` to replay it. `intervals` covers the loads.
    """

    problem: checker.Problem
    points: Ints
    guide: Guide
    intervals: Callable[[checker.Node], Floats] | None
    aim: float
    clock: Clock
    _first: ProofStep = field(default_factory=ProofStep)
    _checking: float = 0.0

    def root(self, goal: Goal) -> CheckedNode:
        node = checker.propagated(self.problem, self.problem.root)
        return CheckedNode(node, self.guide, self._first, 0.0)

    def tightened(self, tree: Tree[CheckedNode], at: CheckedNode) -> CheckedNode | None:
        """Price the node. Return None once it is high enough, or the time is up."""
        problem, step, clock = self.problem, at.step, self.clock
        is_late = clock.part(clock.remaining - REPLAY * self._checking).should_stop
        if at.bound >= self.aim or (step is not self._first and is_late()):
            return None
        guide, prices = at.guide.ascended(at.node)
        node = at.node._replace(prices=np.zeros(len(at.node.prices)))
        rows = len(problem.loads) + np.arange(len(node.groups))
        node.prices[np.r_[self.points, rows][: len(prices)]] = _storable(prices)
        if self.intervals is not None:
            step.intervals = _storable(self.intervals(node))
        self._checking -= clock.elapsed
        points = np.r_[checker.undecided(problem, node)[0], rows]
        step.prices = np.column_stack([points, node.prices[points]])
        node, _ = checker.priced(problem, node, step.intervals, self.aim)
        self._checking += clock.elapsed
        (step,) = step.grow(Decision(checker.PRICE, 0, self.aim), 1)
        return CheckedNode(node, guide, step, node.bound) if node.bound < self.aim else None

    def branch(self, tree: Tree[CheckedNode], at: CheckedNode) -> list[CheckedNode]:
        guide, decision = at.guide.decided(at.node)
        if decision.kind == checker.LEAF:
            self.aim = at.bound  # no other node need go higher than one that cannot be raised
            return []
        if decision.kind == checker.PRICE:
            return [replace(at, guide=guide)]
        kind, site, value, groups = decision
        if groups is None:
            nodes = checker.branched(self.problem, at.node, kind, site, value)
        else:
            at.step.prices = np.argwhere(groups)[:, ::-1].astype(float)
            nodes = checker.counted(self.problem, at.node, kind, at.step.prices, value)
        children = zip(nodes, at.step.grow(decision, len(nodes)), strict=True)
        return [CheckedNode(node, guide, step, node.bound) for node, step in children]

    def tables(self) -> dict[str, Floats]:
        """Write the proof so far as the tables of a certificate."""
        steps = list(self._first.depth_first())
        return {
            "steps": np.array(
                [(*s.decision[:3], len(s.prices), len(s.intervals)) for s in steps], float
            ),
            "prices": np.vstack([step.prices for step in steps]),
            "intervals": np.vstack([step.intervals for step in steps]),
        }


def _storable(numbers: Floats) -> Floats:
    return np.nan_to_num(numbers).clip(-checker.LARGEST_NUMBER, checker.LARGEST_NUMBER)
