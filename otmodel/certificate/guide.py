"""What the prover asks of the solver's relaxations: prices for a node, and a way to go on."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from otmodel.check.verify import Node
from otmodel.engine.posing import Posed
from otmodel.problem.arrays import Floats
from otmodel.runtime.job import Job


@dataclass(frozen=True, eq=False)
class Task:
    """Raise the bound of `posed`, which has a UAV at every site, to `target`.

    `power` is that of the best solution, and subproblems are solved to `tolerance`. All are watts.
    Only a p-median problem needs no intervals: its power does not depend on the loads.
    """

    posed: Posed
    job: Job
    power: float
    target: float
    tolerance: float
    needs_intervals: bool = True


class Decision(NamedTuple):
    """A step of the checker's. `value` is a point of the instance, or a load."""

    kind: int
    site: int = 0
    value: float = 0.0


class Guide(Protocol):
    """A relaxation with its warm start. Each answer comes with the guide for what follows."""

    def ascended(self, node: Node) -> "tuple[Guide, Floats]":
        """Good prices for `node`, on the points of the task."""

    def decided(self, node: Node) -> "tuple[Guide, Decision]":
        """Branch on what the last prices have left of it, price it again, or give up."""
