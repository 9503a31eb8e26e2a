"""What a certificate's tree asks of the solver's relaxations: prices, and a way to go on."""

from typing import NamedTuple, Protocol

from otmodel.check import verify as checker
from otmodel.problem.arrays import Floats


class Decision(NamedTuple):
    """A step of the checker's. `value` is a point of the instance, or a load."""

    kind: int
    site: int = 0
    value: float = 0.0


class Guide(Protocol):
    """A node of the solver's, kept in step with the checker's. Each answer comes with the next."""

    def ascended(self, node: checker.Node) -> "tuple[Guide, Floats]":
        """Find good prices for `node`, on the points that have users."""

    def decided(self, node: checker.Node) -> "tuple[Guide, Decision]":
        """Branch on what the last prices have left of `node`, price it again, or give up."""
