"""The rules between UAVs as rows on `flies`.

    apart       Σ_{c ∈ Q} flies_c ≤ 1, for cliques Q that hold every pair that is too near
    relayed     each new UAV that flies sends one unit of a flow, over hops, to a gateway
    relaying    only a UAV that flies sends anything

With no gateways, the flow ends at one UAV that the model chooses as its root.
"""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from otmodel.engine.flight_rules import Backhaul, FlightRule, Separation
from otmodel.problem.arrays import Bools

# The components that state the rules.
FORMATION_ROWS = ("apart", "relayed", "relaying", "one_root", "only_at_root")


def add_formation(model: pyo.ConcreteModel, rules: tuple[FlightRule, ...], count: int) -> None:
    """Add the rows of the `rules` to a model in which at most `count` stations fly."""
    flies = model.flies
    for rule in rules:
        if isinstance(rule, Separation):
            cliques = [np.flatnonzero(clique).tolist() for clique in _covering_cliques(rule)]
            model.apart = pyo.Constraint(
                range(len(cliques)), rule=[sum(flies[c] for c in each) <= 1 for each in cliques]
            )
        elif isinstance(rule, Backhaul):
            _add_flow(model, rule, count)


def _covering_cliques(rule: Separation) -> Iterator[Bools]:
    missing = rule.conflicts.copy()
    for first in range(len(missing)):
        while missing[first].any():
            yield (clique := rule.clique(first, missing[first] * 1.0))
            missing[np.ix_(clique, clique)] = False


def _add_flow(model: pyo.ConcreteModel, rule: Backhaul, count: int) -> None:
    flies, new = model.flies, np.flatnonzero(rule.new).tolist()
    ends = new if rule.at_gateway is None else np.flatnonzero(rule.at_gateway).tolist()
    near = {uav: np.flatnonzero(rule.links[uav]).tolist() for uav in new}
    model.hop_flow = hop = pyo.Var([(a, b) for a in new for b in near[a]], bounds=(0, count))
    model.root_flow = last = pyo.Var(ends, bounds=(0, count))
    sent = {a: sum(hop[a, b] for b in near[a]) for a in new}
    sent |= {a: sent[a] + last[a] for a in ends}
    model.relayed = pyo.Constraint(
        new, rule=lambda _, a: sent[a] - sum(hop[b, a] for b in near[a]) - flies[a] == 0
    )
    model.relaying = pyo.Constraint(new, rule=lambda _, a: sent[a] - count * flies[a] <= 0)
    if rule.at_gateway is None and new:
        model.is_root = is_root = pyo.Var(new, domain=pyo.Binary)
        model.one_root = pyo.Constraint(expr=sum(is_root.values()) <= 1)
        model.only_at_root = pyo.Constraint(new, rule=lambda _, a: last[a] <= count * is_root[a])
