"""The best deployment that can be put together from the cells seen so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from otmodel.heuristics.positions.deployments import Deployment
from otmodel.location.limits import boxes
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.equipment import PER_UAV
from otmodel.problem.instance import Instance
from otmodel.problem.stations import Role
from otmodel.problem.symmetry import uav_kinds
from otmodel.runtime.clock import Clock
from otmodel.solvers import highs
from otmodel.solvers.run import OBJECTIVE_SIZE, Controls

MOST_CELLS = 800
MOST_MEMBERS = 40_000
GAP = 1e-5


@dataclass(frozen=True, eq=False)
class _Column:
    members: Bools
    position: Floats
    objective: float
    kind: int


def recombined(instance: Instance, deployments: Sequence[Deployment], clock: Clock) -> Deployment:
    """Pick the best cells out of `deployments`, which come best first, by a set-covering model.

    minimise    Σ_c objective_c · y_c + Σ_j w_j p_j z_j
    subject to  Σ_{c ∋ j} y_c + z_j ≥ 1        each point is in a cell, or is left out
                Σ_j w_j z_j ≤ the load that may be left out
                Σ_{c of a kind} y_c ≤ its UAVs

    Cells may overlap, since dropping a point from one never raises its objective. As many UAVs pay
    an opening cost as in the best deployment, since a fractional number makes the model slow.
    """
    best, fleet, spare = deployments[0], instance.fleet, instance.most_unserved
    kinds = uav_kinds(*(getattr(fleet, name) for name in PER_UAV), boxes(instance))
    cells = _distinct_cells(instance, [d for d in deployments if not d.is_broken], kinds.tolist())
    if not cells:
        return best
    model = pyo.ConcreteModel()
    model.y = pyo.Var(range(len(cells)), domain=pyo.Binary)
    model.rules = pyo.ConstraintList()
    table = np.array([cell.members for cell in cells]).T
    groups, group_of = np.unique(table, axis=0, return_inverse=True)
    users, noise = instance.users, instance.radio.noise
    penalties = np.bincount(group_of, users.loads * users.penalty_rates) / noise
    # No better deployment leaves out a group that alone costs more than the best one.
    is_optional = penalties <= best.objective * (1 + GAP)
    model.z = pyo.Var(
        range(len(groups) if spare else 0), bounds=lambda _, g: (0, int(is_optional[g]))
    )
    for group, holders in enumerate(groups):
        covers = pyo.quicksum(model.y[int(c)] for c in np.flatnonzero(holders))
        model.rules.add(covers + (model.z[group] if spare else 0) >= 1)
    if spare:
        shares = np.bincount(group_of, users.loads) / spare
        model.rules.add(pyo.quicksum(float(shares[g]) * model.z[g] for g in model.z) <= 1)
    for kind in {cell.kind for cell in cells}:
        alike = (model.y[c] for c, cell in enumerate(cells) if cell.kind == kind)
        model.rules.add(pyo.quicksum(alike) <= int((kinds == kind).sum()))
    pays = instance.load_cost.opening > 0
    if paying := [model.y[c] for c, cell in enumerate(cells) if pays[kinds == cell.kind].any()]:
        model.rules.add(pyo.quicksum(paying) == int((pays & best.flies).sum()))
    scale = OBJECTIVE_SIZE / best.objective
    model.objective = pyo.Objective(
        expr=pyo.quicksum(scale * cell.objective * model.y[c] for c, cell in enumerate(cells))
        + pyo.quicksum(float(scale * penalties[g]) * model.z[g] for g in model.z if is_optional[g])
    )
    is_rest = instance.stations.role == Role.REST
    busy = np.count_nonzero(~is_rest[np.unique(best.uav)])
    for c in model.y:
        model.y[c].value = int(c < busy)
    for group in model.z:
        model.z[group].value = int(is_optional[group] and not groups[group, :busy].any())
    if highs.solve(model, Controls(gap=GAP), clock).objective is None:
        return best

    positions, uav, unused = best.positions.copy(), best.uav.copy(), kinds.tolist()
    if spare:
        uav[:] = is_rest.argmax()
    for cell in (cell for c, cell in enumerate(cells) if model.y[c].value > 0.5):
        host = unused.index(cell.kind)
        unused[host], positions[host], uav[cell.members] = -1, cell.position, host
    flies = (np.array(unused) < 0) | ~pays
    return replace(best, positions=positions, flies=flies, uav=uav)


def _distinct_cells(
    instance: Instance, deployments: Sequence[Deployment], kinds: list[int]
) -> list[_Column]:
    cells: dict[tuple[int, bytes], _Column] = {}
    entries, count, cost = 0, len(kinds), instance.load_cost.per(instance.radio.noise)
    for deployment in deployments:
        loads, powers = (
            np.bincount(deployment.uav, values, count)[:count]
            for values in (instance.users.loads, deployment.costs)
        )
        objectives = cost.objective(loads, powers) - cost.standing
        for uav in np.unique(deployment.uav[deployment.uav < count]):
            members = deployment.uav == uav
            key = (kinds[uav], members.tobytes())
            if key not in cells:
                cells[key] = _Column(
                    members, deployment.positions[uav], float(objectives[uav]), kinds[uav]
                )
                entries += int(members.sum())
        if len(cells) >= MOST_CELLS or entries >= MOST_MEMBERS:
            break
    return list(cells.values())
