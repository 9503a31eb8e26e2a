"""What a certificate's tree asks of the solver's relaxations: prices, and a way to go on."""

from typing import NamedTuple, Protocol

from otmodel.check import verify as checker
from otmodel.problem.arrays import Bools, Floats


class Decision(NamedTuple):
    """A step of the checker's. `value` is a point of the instance, a load, or a number of sites.

    A step that adds rows has a mask of the sites in each of its `groups`.
    """

    kind: int
    site: int = 0
    value: float = 0.0
    groups: Bools | None = None


class Guide(Protocol):
    """A node of the solver's, kept in step with the checker's. Each answer comes with the next."""

    def ascended(self, node: checker.Node) -> "tuple[Guide, Floats]":
        """Find good prices for `node`: on the points that have users, and then on any rows."""

    def decided(self, node: checker.Node) -> "tuple[Guide, Decision]":
        """Branch on what the last prices have left of `node`, price it again, or give up."""
