"""Rules on which stations fly, as rows that are priced once a fractional solution breaks them.

    separation    Σ_{c ∈ Q} flies_c ≤ 1              for a clique Q of candidates that are too near
    backhaul      flies_c ≤ Σ_{d ∈ N} flies_d        for a set N that parts c from the gateways

With no gateways, N parts c from another candidate r, and the left side is flies_c + flies_r − 1.
A rule also narrows a branch, and tells a search what a selection lacks.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import coo_array, csr_array

from otmodel.engine.choice import Branch
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.formation import Formation, connected

# A row is worth a price if it is broken by this much, and a candidate flies from this extent on.
BROKEN, FLYING = 0.02, 0.01
# Extents are multiplied by this, since the maximum flow takes whole numbers.
FLOW_UNIT = 10_000
# So many cliques are grown from each candidate.
CLIQUES = 4


class Cut(NamedTuple):
    """The row `coefficients` · flies ≤ `limit`, whose largest coefficient is about 1."""

    coefficients: Floats
    limit: float


class FlightRule(Protocol):
    """A bound rests only on `narrowed` and `cuts`, and a solution only on `holds`."""

    def holds(self, flies: Bools) -> bool:
        """Tell whether the rule is known to hold if just these stations fly."""

    def narrowed(self, branch: Branch) -> Branch | None:
        """Decide candidates, and lose no selection that keeps the rule. None means none does."""

    def cuts(self, flying: Floats) -> Iterator[Cut]:
        """Yield rows that every selection keeps, and that these extents may break."""

    def wanted(self, branch: Branch) -> Bools:
        """Mark the candidates of which one should join the required ones, if those lack any."""


def narrowed(rules: Sequence[FlightRule], branch: Branch) -> Branch | None:
    """Narrow a branch by the rules in turn, until none has more to say. None means it is empty."""
    while not branch.is_empty:
        if branch.is_decided:
            chosen = branch.open if branch.vacancies > 0 else branch.open[:0]
            branch = branch.deciding(chosen, branch.open)
        before = len(branch.open)
        for rule in rules:
            if (found := rule.narrowed(branch)) is None:
                return None
            branch = found
        if len(branch.open) == before and not branch.is_empty:
            return branch
    return None


def rules_between(formation: Formation, positions: Floats, stations: int) -> tuple[FlightRule, ...]:
    """State a formation for UAVs at `positions`. Any further `stations` have no part in it."""
    more, rules = (0, stations - len(positions)), list[FlightRule]()
    if formation.separation:
        rules.append(Separation(np.pad(formation.conflicts(positions), more)))
    if formation.backhaul < np.inf:
        is_new = np.pad(formation.are_new(len(positions)), more)
        roots = np.pad(formation.at_gateway(positions), more) if len(formation.gateways) else None
        rules.append(Backhaul(np.pad(formation.links(positions), more), is_new, roots))
    return tuple(rules)


@dataclass(frozen=True, eq=False)
class Separation:
    """No two candidates fly that are in a pair of the `conflicts`."""

    conflicts: Bools

    def holds(self, flies: Bools) -> bool:
        return not self.conflicts[flies][:, flies].any()

    def narrowed(self, branch: Branch) -> Branch | None:
        is_near = self.conflicts[branch.required].any(axis=0)
        if (is_near & branch.required).any():
            return None
        return branch.deciding([], np.flatnonzero(is_near))

    def cuts(self, flying: Floats) -> Iterator[Cut]:
        """Grow a few cliques from each candidate that flies, mostly by those that fly most."""
        firsts = np.flatnonzero((flying > FLYING) & (flying + flying @ self.conflicts > 1))
        # With one order for all, most would grow into the same clique.
        rng = np.random.default_rng(0)
        for first in firsts.repeat(CLIQUES).tolist():
            clique = self.clique(first, (flying + FLYING) * rng.random(len(flying)))
            yield Cut(clique.astype(np.float64), 1.0)

    def wanted(self, branch: Branch) -> Bools:
        return np.zeros(len(self.conflicts), np.bool_)

    def clique(self, first: int, ranks: Floats) -> Bools:
        """Grow a largest clique from one candidate, by those of the highest `ranks`."""
        members, fits = np.arange(len(ranks)) == first, self.conflicts[first]
        while fits.any():
            added = np.where(fits, ranks, -np.inf).argmax()
            members[added], fits = True, fits & self.conflicts[added]
        return np.asarray(members)


@dataclass(frozen=True, eq=False)
class Backhaul:
    """The candidates that are `new` and fly are joined by `links` to one that is `at_gateway`.

    If that is None, they are joined to each other.
    """

    links: Bools
    new: Bools
    at_gateway: Bools | None

    def holds(self, flies: Bools) -> bool:
        return not self._stranded(flies).any()

    def narrowed(self, branch: Branch) -> Branch | None:
        """Bar each candidate that no tree within the vacancies joins, with any stranded group.

        A least tree on three ends is three shortest paths from one node, which may be the root:
        two branches can meet at the gateways alone.
        """
        if self.at_gateway is None and not (branch.required & self.new).any():
            return branch
        weights, most = self._weights(branch), branch.vacancies
        needed = to_root = self._spread(self._roots(branch.required), weights, most)
        stranded = self._stranded(branch.required)
        while stranded.any() and needed[stranded].max() <= most:
            own = self._spread(np.arange(len(weights)) == stranded.argmax(), weights, most)
            joined = self._relaxed(to_root + own - branch.optional, weights, most)
            needed = np.maximum(needed, np.minimum(joined, to_root + to_root[stranded.argmax()]))
            stranded = stranded & (own > 0)
        is_out = (needed > most) & self.new
        if (is_out & branch.required).any():
            return None
        return branch.deciding([], np.flatnonzero(is_out))

    def cuts(self, flying: Floats) -> Iterator[Cut]:
        root = self._root(flying)
        for candidate, border in self._borders(flying):
            yield Cut((np.arange(len(root)) == candidate) + root - border, float(root.sum()))

    def bottlenecks(self, flying: Floats) -> Iterator[tuple[Bools, float]]:
        """Yield sets that fly less than one UAV in all, with the extent that flies behind each."""
        behind = defaultdict[bytes, float](float)
        for candidate, border in self._borders(flying):
            behind[border.tobytes()] += flying[candidate]
        return ((np.frombuffer(border, np.bool_), extent) for border, extent in behind.items())

    def wanted(self, branch: Branch) -> Bools:
        """Mark the neighbours of the stranded candidates that are nearest to the root."""
        if not (stranded := self._stranded(branch.required)).any():
            return stranded
        needed = self._spread(self._roots(branch.required), self._weights(branch), branch.vacancies)
        is_next = self.links[stranded].any(axis=0) & branch.optional
        return np.asarray(is_next & (needed == needed.min(initial=np.inf, where=is_next)))

    def _root(self, flying: Floats) -> Floats:
        """Put a 1 at the candidate that stands in for the gateways, if there are none."""
        is_likeliest = np.arange(len(flying)) == (flying * self.new).argmax()
        return np.asarray(is_likeliest * (self.at_gateway is None) * self.new, dtype=np.float64)

    def _borders(self, flying: Floats) -> Iterator[tuple[int, Bools]]:
        """Part each candidate that flies from the root by the set that flies least, if below 1."""
        from scipy.sparse.csgraph import maximum_flow  # slow to load

        root, nodes = self._root(flying) > 0, np.flatnonzero(self.new & (flying > FLYING))
        roots = root | self.links[root].any(axis=0) if self.at_gateway is None else self.at_gateway
        # Node k enters at k and leaves at k + size. The flow goes from a candidate to the root.
        size, wide = len(nodes), 2 * FLOW_UNIT
        room = np.zeros((2 * size + 1, 2 * size + 1), np.int32)
        room[range(size), range(size, 2 * size)] = FLOW_UNIT * flying[nodes]
        room[size:-1, :size] = wide * self.links[np.ix_(nodes, nodes)]
        room[size:-1, -1] = wide * roots[nodes]
        graph, everywhere = csr_array(room), np.ones(len(room), np.bool_)
        for place in np.flatnonzero(~roots[nodes]).tolist():
            flow = maximum_flow(graph, size + place, 2 * size)
            if flow.flow_value < FLOW_UNIT * (1 - BROKEN):
                is_start = np.arange(len(room)) == size + place
                side = connected(room > flow.flow.toarray(), is_start, everywhere)[size:-1]
                inside = np.isin(np.arange(len(flying)), nodes[side])
                yield int(nodes[place]), self._border(inside & ~roots, roots)

    def _roots(self, flies: Bools) -> Bools:
        if self.at_gateway is not None:
            return self.at_gateway
        return np.asarray(np.arange(len(flies)) == (flies & self.new).argmax())

    def _stranded(self, flies: Bools) -> Bools:
        return np.asarray(flies & self.new & ~connected(self.links, self._roots(flies), flies))

    def _border(self, inside: Bools, roots: Bools) -> Bools:
        """Mark the neighbours of a set that has no root, on which a path from a root arrives."""
        border = self.links[inside].any(axis=0) & ~inside
        outside = connected(self.links, roots, ~(inside | border))
        return np.asarray(border & (roots | self.links[outside].any(axis=0)))

    @staticmethod
    def _weights(branch: Branch) -> Floats:
        """Count the vacancies that it takes to fly each candidate."""
        return np.where(branch.usable, branch.optional * 1.0, np.inf)

    def _spread(self, starts: Bools, weights: Floats, most: int) -> Floats:
        """Compute the least weight of a path from the `starts` to each node, if that is `most`."""
        return self._relaxed(np.where(starts, weights, np.inf), weights, most)

    def _relaxed(self, costs: Floats, weights: Floats, most: int) -> Floats:
        """Extend paths of these `costs`, the cheapest first (Dijkstra), up to a cost of `most`."""
        is_open = np.ones(len(costs), np.bool_)
        while (level := costs.min(initial=np.inf, where=is_open)) <= most:
            front = is_open & (costs == level)
            is_open &= ~front
            costs = np.where(
                self.links[front].any(axis=0), np.minimum(costs, level + weights), costs
            )
        return costs


@dataclass(frozen=True, eq=False)
class LinearRule:
    """The rows `matrix` · flies ≤ `limits`. Any tolerance is already in the limits."""

    matrix: csr_array
    limits: Floats

    def holds(self, flies: Bools) -> bool:
        return bool((self.matrix @ flies <= self.limits).all())

    def narrowed(self, branch: Branch) -> Branch | None:
        """Decide each candidate whose other choice would take up more than a row's room."""
        room = self.limits - self.matrix @ branch.required - self._gains @ branch.optional
        if (room < 0).any():
            return None
        entries = self._entries
        is_forced = branch.optional[entries.col] & (np.abs(entries.data) > room[entries.row])
        needed, barred = (entries.col[is_forced & (sign * entries.data > 0)] for sign in (-1, 1))
        return None if np.isin(needed, barred).any() else branch.deciding(needed, barred)

    def cuts(self, flying: Floats) -> Iterator[Cut]:
        sizes = abs(self.matrix).max(axis=1).toarray().ravel()
        for row in np.flatnonzero((self.matrix @ flying > self.limits) & (sizes > 0)).tolist():
            yield Cut(self.matrix[[row]].toarray()[0] / sizes[row], self.limits[row] / sizes[row])

    def wanted(self, branch: Branch) -> Bools:
        """Mark the candidates that would help the first broken row."""
        broken = np.flatnonzero(self.matrix @ branch.required > self.limits)[:1]
        return np.asarray((self.matrix[broken].toarray() < 0).any(axis=0) & branch.optional)

    @cached_property
    def _gains(self) -> csr_array:
        return self.matrix.minimum(0)

    @cached_property
    def _entries(self) -> coo_array:
        return self.matrix.tocoo()
