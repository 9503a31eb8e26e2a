"""The best deployment that can be put together from the cells seen so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from otmodel.deployment.search.location_allocation import Deployment
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.fleet import Fleet
from otmodel.problem.symmetry import uav_kinds
from otmodel.runtime.clock import Clock
from otmodel.solvers import highs
from otmodel.solvers.run import OBJECTIVE_SIZE, Controls

MOST_CELLS = 800
MOST_MEMBERS = 40_000


@dataclass(frozen=True, eq=False)
class _Candidate:
    members: Bools
    position: Floats
    power: float
    kind: int


def recombined(fleet: Fleet, deployments: Sequence[Deployment], clock: Clock) -> Deployment:
    """A set-covering model picks cells out of `deployments`, which come best first.

    minimise    Σ_c power_c · y_c
    subject to  Σ_{c ∋ j} y_c ≥ 1              each point is in a cell
                Σ_{c of a kind} y_c ≤ its UAVs

    Cells may overlap, since dropping a point from one never raises its power.
    """
    best = deployments[0]
    kinds = uav_kinds(fleet.bandwidth, fleet.max_users)
    cells = _distinct_cells(deployments, kinds.tolist())
    model = pyo.ConcreteModel()
    model.y = pyo.Var(range(len(cells)), domain=pyo.Binary)
    model.rules = pyo.ConstraintList()
    for holders in np.unique(np.array([cell.members for cell in cells]).T, axis=0):
        model.rules.add(pyo.quicksum(model.y[int(c)] for c in np.flatnonzero(holders)) >= 1)
    for kind in {cell.kind for cell in cells}:
        alike = (model.y[c] for c, cell in enumerate(cells) if cell.kind == kind)
        model.rules.add(pyo.quicksum(alike) <= int((kinds == kind).sum()))
    scale = OBJECTIVE_SIZE / best.power
    model.power = pyo.Objective(
        expr=pyo.quicksum(scale * cell.power * model.y[c] for c, cell in enumerate(cells))
    )
    for c in model.y:
        model.y[c].value = int(c < len(np.unique(best.uav)))
    if highs.solve(model, Controls(gap=1e-5), clock).objective is None:
        return best

    positions, uav, unused = best.positions.copy(), best.uav.copy(), kinds.tolist()
    for cell in (cell for c, cell in enumerate(cells) if model.y[c].value > 0.5):
        host = unused.index(cell.kind)
        unused[host], positions[host], uav[cell.members] = -1, cell.position, host
    return replace(best, positions=positions, uav=uav)


def _distinct_cells(deployments: Sequence[Deployment], kinds: list[int]) -> list[_Candidate]:
    cells: dict[tuple[int, bytes], _Candidate] = {}
    entries = 0
    for deployment in deployments:
        powers = np.bincount(deployment.uav, deployment.costs)
        for uav in np.unique(deployment.uav):
            members = deployment.uav == uav
            key = (kinds[uav], members.tobytes())
            if key not in cells:
                cells[key] = _Candidate(
                    members, deployment.positions[uav], float(powers[uav]), kinds[uav]
                )
                entries += int(members.sum())
        if len(cells) >= MOST_CELLS or entries >= MOST_MEMBERS:
            break
    return list(cells.values())
