"""The most served, or the most utility, at given positions as a problem of least cost.

Let a unit of point j's load be worth v_ij at UAV i, and at most top_j. It pays the toll
R·(top_j − v_ij) there, and the penalty R·top_j if it is left out. Each capped UAV also pays its
power as a share of its cap, and the power of the others is dropped. With T = Σ_j load_j·top_j, a
standing cost of R·T, and at most N capped UAVs that fly, a plan of the value V has

    R·(2T − V)  ≤  cost  ≤  R·(2T − V) + N

So a lower bound B on the cost proves V ≤ 2T − (B − N) / R. The rate of exchange R is so high that
N / R is a small part of the gap. The powers give the searches and the subproblems the slopes that
they need, and the standing cost makes the engine's relative tolerances those of the value.
The station of the users left out pays the standing cost. Without one, T takes the place of 2T.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.posing import Posed
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.objectives import Utility
from otmodel.problem.station_cost import STANDING
from otmodel.runtime.job import Job

# The powers together are worth this share of the gap, which counts as within these limits.
POWER_SHARE, GAPS = 0.1, (1e-7, 1e-2)
# The share of the gap, or of a whole step, at which a tree stops. The rest is for the powers.
TREE_SHARE, STEP_SHARE = 0.85, 0.97
# Proof constant: a bound is rounded down to a whole step only from this share of a step above it.
STEP_ROUNDING = 1e-6
# A tree aims this share of T past a target, since it lowers its bound by a margin for rounding.
TARGET_ROOM = 1e-7
# About so many UAVs are tried alone, to estimate the least that a good plan is worth.
TRIED_ALONE = 16


@dataclass(frozen=True, eq=False)
class Costing:
    """The `posed` problem of least cost, with its `total` worth, its `rate` R and N as `powers`.

    Every plan's value is a multiple of `step`, unless that is 0, and is 0 or at least `smallest`.
    """

    posed: Posed
    total: float
    rate: float
    powers: float
    step: float
    smallest: float

    @staticmethod
    def of(instance: Instance, posed: Posed, gap: float) -> "Costing":
        """Turn the association problem of an instance with no costs into that of its objective."""
        problem, is_uav = posed.problem, ~posed.problem.is_rest
        worth = _worth(instance, posed)
        top = worth.max(axis=0, initial=0, where=problem.allowed[is_uav])
        total, is_capped = float(problem.weights @ top), problem.max_power < np.inf
        step = problem.load_step if instance.objective == "served" else 0.0
        powers = float(min(is_capped.sum(), instance.fleet.count))
        rate = instance.radio.noise
        if powers and total:
            resolution = max(np.clip(gap, *GAPS) * _best_alone(problem, top), step / 10)
            rate = powers / (POWER_SHARE * (resolution or total))
        tolls = np.zeros(problem.loss.shape)
        tolls[is_uav] = rate * (top - worth).clip(min=0)
        if powers:
            caps = np.where(is_capped, problem.max_power, 1.0)
            loss = problem.loss * (is_capped / caps)[:, None]
            problem = replace(problem, max_power=np.where(is_capped, 1.0, np.inf), loss=loss)
            problem = replace(problem, tolls=tolls if tolls.any() else None)
        else:
            problem = replace(problem.at_constant_cost(), loss=tolls)
        problem.loss[problem.is_rest] = rate * top
        standing = problem.cost.setting(STANDING, rate * total * problem.is_rest)
        problem = replace(problem, cost=standing)
        counts = problem.allowed[is_uav] & (worth > 0)
        smallest = (worth.min(axis=0, initial=np.inf, where=counts) * problem.weights).min()
        smallest = 0.0 if problem.split else float(smallest) * (1 - STEP_ROUNDING)
        return Costing(replace(posed, problem=problem), total, rate, powers, step, smallest)

    @property
    def _worthless(self) -> float:
        """The cost over R of a plan that is worth nothing, without its powers."""
        return self.total * (2 if self.posed.problem.is_rest.any() else 1)

    def bound(self, least_cost: float) -> float:
        """Turn a lower bound on the cost into an upper one on the value, which may be negative."""
        if self.posed.problem.is_ruled_out_by(least_cost):
            return -np.inf
        rounding = 8 * EPSILON * (self.posed.problem.point_count + 64) * self.total
        bound = min(self._worthless - (least_cost - self.powers) / self.rate, self.total) + rounding
        if self.step and bound > -np.inf:
            bound = self.step * math.floor(bound / self.step + STEP_ROUNDING)
        return 0.0 if 0 < bound < self.smallest else bound

    def aimed(self, job: Job, cost: float) -> Job:
        """State the job's gap and any target as costs, given the `cost` of a first plan."""
        cost = min(cost / self.rate, self._worthless)
        slack = max(TREE_SHARE * job.options.gap * (self._worthless - cost), STEP_SHARE * self.step)
        job = job.with_options(gap=min(slack / cost, 0.5)) if cost else job
        if job.target is None:
            return job
        wanted = job.target - TARGET_ROOM * self.total
        if self.step:
            wanted = self.step * (math.ceil(job.target / self.step) - (1 - STEP_SHARE) / 2)
        return replace(job, target=(self._worthless - wanted) * self.rate + self.powers)


def _worth(instance: Instance, posed: Posed) -> Floats:
    """Compute what a unit of each point's load is worth at each UAV."""
    shape = len(posed.positions), len(posed.points)
    if not isinstance(utility := instance.objective, Utility):
        return np.broadcast_to(1.0, shape)
    losses = posed.instance.links(posed.positions).table(Links.allowed_losses)[:, posed.points]
    return utility(losses) / instance.users.demand[posed.points]


def _best_alone(problem: CellProblem, top: Floats) -> float:
    """Estimate the most that one of a few UAVs is worth alone, with its cheapest users."""
    best, uavs = 0.0, np.flatnonzero(~problem.is_rest)
    for uav in uavs[:: math.ceil(len(uavs) / TRIED_ALONE)].tolist():
        points = np.flatnonzero(problem.allowed[uav])
        points = points[np.argsort(problem.loss[uav, points])]
        loads = np.cumsum(weights := problem.weights[points])
        powers = problem.cost[uav].power(loads, np.cumsum(weights * problem.loss[uav, points]))
        fits = (loads <= problem.max_load[uav]) & (powers <= problem.max_power[uav])
        best = max(best, float((weights * top[points])[: fits.sum() + 1].sum()))
    return best
