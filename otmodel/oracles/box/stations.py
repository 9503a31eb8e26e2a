"""What pricing needs to know of each station: its subproblem, its border and its reach.

The most served is posed as a least cost, and so is a utility, with its tolls. The power then has
the weight 0, and only the caps read it. What a unit of load is worth is a ceiling on its price, so
those who are left out need no station.
"""

from dataclasses import replace

import numpy as np

from otmodel.engine.subproblem.pricing import Column, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.location.region import Border
from otmodel.oracles.box.cells import best_cell
from otmodel.oracles.box.envelope import FORMULA_MARGIN
from otmodel.oracles.box.items import Sieve
from otmodel.oracles.box.tolls import Tolls
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.links import REACH_TOLERANCE
from otmodel.problem.objectives import Utility
from otmodel.problem.station_cost import FLAT, STANDING
from otmodel.problem.stations import Role

# Proof constant: a cap and a reach are widened by this share, beyond what `check` forgives.
LIMIT_MARGIN = 2e-9


def borders(instance: Instance) -> list[Border]:
    """Find the border that binds each station.

    The bound must hold for all that `check` accepts, and that forgives a little.
    """
    border, no_border = Border.of(instance.fleet.airspace.widened()), Border.of(Airspace())
    is_free = (instance.stations.role == Role.NEW) & (instance.fleet.kind == "free")
    return [border if roams else no_border for roams in is_free]


def reach_of(instance: Instance) -> Sieve:
    """Make the sieve that passes every link which `check` accepts."""
    room = 1 + REACH_TOLERANCE + LIMIT_MARGIN
    return Sieve(float(instance.largest_range * room), float(instance.largest_loss * room))


def price_ceilings(instance: Instance, tolls: Tolls) -> Floats | None:
    """Find the highest price of each point with users, or None if the objective is a cost."""
    if instance.criterion.is_cost:
        return None
    users = instance.users
    worth = tolls.most / users.demand if len(tolls.least) else 1.0
    is_optional = (users.penalty_rates < np.inf) & instance.leaves_out
    return np.where(is_optional, worth, np.inf)[users.weights > 0]


def tolls_from(instance: Instance, tolls: Tolls, positions: Floats) -> Floats:
    """Compute the tolls per unit of load at the first position, for the points with users."""
    points = np.flatnonzero(instance.users.weights)
    if not isinstance(utility := instance.objective, Utility):
        return np.zeros(len(points))
    losses = instance.links(positions).losses(np.array([0]), points)
    return np.asarray((tolls.most - utility(losses)) / instance.users.demand[points])


def blank_subproblems(instance: Instance) -> list[Subproblem]:
    """Make each station's subproblem without N0. Only those that are held have their losses yet.

    A UAV in a zone flies, so even its empty cell pays the opening cost. What the existing stations
    pay in any case is no part of their cells. The losses of the rest are the penalties.
    """
    points, count = np.flatnonzero(instance.users.weights), instance.fleet.count
    loads, noise = instance.users.loads[points], instance.radio.noise
    problem = CellProblem.of(instance, points[:1], np.zeros((count, 1))).per(noise)
    cost, is_cost = problem.cost.setting(STANDING, 0.0).committing(), instance.criterion.is_cost
    if not is_cost:
        # With no cap, nothing reads S, and its bend would only weaken the interval lemma.
        is_capped = problem.max_power < np.inf
        cost = replace(cost.power_alone(), growth=cost.growth * is_capped).setting(FLAT, ~is_capped)
    step, everywhere = replace(problem, weights=loads).load_step, np.ones(len(loads), np.bool_)
    blanks = subproblems(replace(problem, cost=cost), loads, np.full(len(cost.terms), is_cost))
    subs = [
        sub._replace(weights=loads, allowed=everywhere, step=step, cap=cap * (1 + LIMIT_MARGIN))
        for sub, cap in zip(blanks, problem.max_power.tolist(), strict=True)
    ]
    links = instance.links(instance.fleet.existing)
    for station in range(len(links.positions)):
        loss = links.rates(np.array([station]), points) * (1 - FORMULA_MARGIN)
        subs[station] = subs[station]._replace(loss=loss, allowed=loss < np.inf)
    if instance.leaves_out:
        rest = CellProblem.of(instance, points, np.zeros((0, len(points))))
        subs[-1] = subs[-1]._replace(loss=rest.loss[0] / noise, allowed=rest.allowed[0])
    return subs


def best_held_cell(
    sub: Subproblem, tolls: Floats, tolerance: float, whole_within: float
) -> tuple[float, Column]:
    """Bound the cells of a station whose losses are known, and find one near that bound."""
    points = np.flatnonzero(sub.allowed)
    own = sub._replace(
        loss=sub.loss[points],
        allowed=sub.allowed[points],
        weights=sub.weights[points],
        prices=(sub.prices - tolls)[points],
    )
    lower, cell, _ = best_cell(own, float(tolerance), float(whole_within))
    members = points[cell.points]
    paid = float((sub.weights[members] * tolls[members]) @ cell.changes)
    return lower, cell._replace(points=members, objective=cell.objective + paid)
