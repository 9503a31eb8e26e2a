"""Best-first branch and bound, in which the checker's own functions bound and narrow each node.

The solver's trees also use models, symmetry and other steps that the checker does not know. So this
tree is grown after the solve. The solver's relaxations only propose its prices and its branches.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from otmodel.certificate.guide import Decision, Guide, Task
from otmodel.certificate.intervals import intervals_for
from otmodel.check import verify as checker
from otmodel.problem.arrays import Floats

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


def prove(task: Task, problem: checker.Problem, guide: Guide, goal: float) -> dict[str, Floats]:
    """The tables of a proof that reaches `goal`, or gets as far as leaves time to replay it."""
    root, order, clock, checking = ProofStep(), itertools.count(), task.job.clock, 0.0
    waiting = [(0.0, next(order), root, checker.propagated(problem, problem.root), guide)]
    while waiting and waiting[0][0] < goal:
        _, _, step, node, guide = heapq.heappop(waiting)
        if step is not root and clock.part(clock.remaining - REPLAY * checking).should_stop():
            break
        guide, prices = guide.ascended(node)
        node = node._replace(prices=np.zeros(len(node.prices)))
        node.prices[task.posed.points] = _storable(prices)
        if task.needs_intervals:
            step.intervals = _storable(intervals_for(task, problem, node))
        checking -= clock.elapsed
        points = checker.undecided(problem, node)[0]
        step.prices = np.column_stack([points, node.prices[points]])
        node, _ = checker.priced(problem, node, step.intervals, goal)
        checking += clock.elapsed
        (step,) = step.grow(Decision(checker.PRICE, 0, goal), 1)
        if node.bound >= goal:
            continue
        guide, decision = guide.decided(node)
        if decision.kind == checker.LEAF:
            goal = node.bound  # no other node need go higher than one that cannot be raised
            continue
        steps, nodes = [step], [node]
        if decision.kind != checker.PRICE:
            steps, nodes = step.grow(decision, 2), checker.branched(problem, node, *decision)
        for step, node in zip(steps, nodes, strict=True):
            heapq.heappush(waiting, (node.bound, next(order), step, node, guide))
    steps = list(root.depth_first())
    return {
        "steps": np.array([(*s.decision, len(s.prices), len(s.intervals)) for s in steps], float),
        "prices": np.vstack([step.prices for step in steps]),
        "intervals": np.vstack([step.intervals for step in steps]),
    }


def _storable(numbers: Floats) -> Floats:
    return np.nan_to_num(numbers).clip(-checker.LARGEST_NUMBER, checker.LARGEST_NUMBER)
