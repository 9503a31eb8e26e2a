"""Particle swarm and differential evolution, over the positions.

Both score positions by their Lemma 1 cells, not by Voronoi cells, which makes them much stronger
than they usually are in print. Both restart when they have converged, until the time is up or
restarts stop paying. Under the most served or a utility, the cells are those of that objective. A
limit is as tight as they can still serve enough within.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from otmodel.association.feasibility import NoCells, require_links
from otmodel.association.steps import GRACE, by_lemma1
from otmodel.baselines.stand_in import by_limit, by_most_served
from otmodel.check.evaluation import score
from otmodel.deployment.rules import for_all_positions, power_alone
from otmodel.engine.posing import pose
from otmodel.heuristics.cells.descent import descend
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.heuristics.positions.surrogate import surrogate
from otmodel.location.limits import permitted
from otmodel.location.starts import seeded
from otmodel.problem.arrays import Floats
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers
from otmodel.serving.costing import Costing

POPULATION = 30
MOST_POINTS = 5000
MOST_GENERATIONS = 2000
IDLE_RESTARTS = 3
CONVERGED = 1e-5
# The search for positions gets this share of the time. The rest is for their cells on all points.
SEARCH_SHARE = 0.95
# Positions that break a rule rank behind all others, by how far they break it.
# Before them come those that serve nobody.
OUT_OF_FORMATION, UNREACHED, OVER_CAP, WORTHLESS = 1e144, 1e140, 1e120, 1e100

# Clerc and Kennedy's constriction coefficients.
INERTIA, ATTRACTION = 0.7298, 1.49618


class _Fitness:
    """Scores a point of the unit cube, which stands for the new UAVs' positions.

    It keeps the best positions that it has seen.
    """

    def __init__(self, job: Job, rng: np.random.Generator) -> None:
        self.job, self.instance = job, surrogate(job.instance, MOST_POINTS, rng, job.clock).instance
        if self.instance.criterion.leaves_out:  # more is better also below the share to serve
            users = self.instance.users
            users = users if self.instance.leaves_out else users.but(penalty=None)
            self.instance = replace(self.instance, users=users, serve=0)
        self.plain = (
            self.instance if self.instance.criterion.is_cost else power_alone(self.instance)
        )
        xy, fleet = self.instance.users.xy, self.instance.fleet
        heights = fleet.altitude or (0.0, 0.0)
        self.corner = np.append(xy.min(axis=0), heights[0])
        self.size = np.append(np.ptp(xy, axis=0), heights[1] - heights[0])
        self.positions, self.least = seeded(self.instance, rng), np.inf

    @property
    def is_over(self) -> bool:
        """Whether the time is up, or the best positions reach the job's target."""
        target = self.job.target
        return self.job.clock.should_stop() or (target is not None and self.least * target <= 1)

    def population(self, rng: np.random.Generator) -> Floats:
        starts = np.array(
            [seeded(self.instance, rng)[self.instance.fleet.new] for _ in range(POPULATION)]
        )
        if self.job.target is not None and self.job.positions is not None:
            starts[0] = self.job.positions[self.instance.fleet.new]  # the last question's answer
        unit = (starts - self.corner) / np.where(self.size > 0, self.size, 1)
        unit += rng.normal(0, 0.02, unit.shape)  # seeds sit on points, and may all tie
        return np.asarray(unit.reshape(POPULATION, -1).clip(0, 1))

    def __call__(self, unit: Floats) -> float:
        job, objective = self.job, np.inf
        if not self.is_over:
            fleet, wanted = self.instance.fleet, self.corner + unit.reshape(-1, 3) * self.size
            positions = permitted(fleet, np.vstack([fleet.existing, wanted]))
            objective = self._objective(positions)
            if objective < self.least:
                self.positions, self.least = positions, objective
                if job.instance.criterion.is_cost:
                    job.log.incumbent = partial(_solution_at, job, positions)
        return min(objective, 1e150)  # the spread of a population must not overflow

    def _objective(self, positions: Floats) -> float:
        """Compute the objective of quick cells, or its inverse if it is maximised."""
        instance, job = self.instance, self.job
        if breach := instance.fleet.formation.breach(positions):
            return OUT_OF_FORMATION * (1 + breach)
        posed = pose(self.plain, positions, job.workers)
        problem = posed.problem
        uavs, weights = ~problem.is_rest, problem.weights
        unreached = weights[~problem.allowed[uavs].any(axis=0)].sum()
        if unreached > instance.most_unserved or not problem.allowed.any(axis=0).all():
            return float(UNREACHED * (1 + unreached / weights.sum()))
        start = Shares.whole(problem.loss[uavs].argmin(axis=0))
        if not instance.criterion.is_cost:
            problem = Costing.of(instance, posed, job.options.gap).posed.problem
        cells = descend(problem, start, job.clock, thorough=False)
        if not cells.is_valid and problem.is_capped:
            return float(OVER_CAP * (1 + (problem.powers(cells.shares) / problem.max_power).max()))
        if instance.criterion.is_cost or not cells.is_valid:
            return cells.objective
        return 1 / max(score(instance, posed.solution(cells.shares)).objective, 1 / WORTHLESS)


def _solution_at(job: Job, positions: Floats) -> Solution | None:
    """Find Lemma 1 cells on all points for a snapshot.

    This runs beside the search, so it uses no solver.
    """
    posed = pose(job.instance, positions, Workers())
    try:
        require_links(posed, proved=False)
    except NoCells:
        return None
    cells = lemma1_cells(posed.problem, job.clock, Workers())
    return posed.solution(cells.shares) if cells.is_valid else None


def particle_swarm(job: Job) -> Outcome:
    return _restarting(job, _swarm)


def evolution(job: Job) -> Outcome:
    return _restarting(job, _evolve)


def _restarting(job: Job, run: Callable[[_Fitness, np.random.Generator], None]) -> Outcome:
    if job.instance.criterion.is_limit:
        return by_limit(job, partial(_restarting, run=run))
    rng = np.random.default_rng(job.options.seed)
    fitness = _Fitness(job.within(SEARCH_SHARE), rng)
    idle = IDLE_RESTARTS if job.instance.fleet.is_placed else 0
    while idle < IDLE_RESTARTS and not fitness.is_over:
        before = fitness.least
        run(fitness, rng)
        idle = 0 if fitness.least < before * (1 - CONVERGED) else idle + 1
    # The positions are only as good as their cells, so those get a moment even after Ctrl-C.
    clock = Clock(GRACE) if job.clock.interrupted else job.clock
    job = replace(job, clock=clock, positions=fitness.positions, cells=None)
    try:
        return by_lemma1(job) if job.instance.criterion.is_cost else by_most_served(job)
    except NoCells as failure:
        raise for_all_positions(job.instance, failure) from None


def _swarm(fitness: _Fitness, rng: np.random.Generator) -> None:
    places = fitness.population(rng)
    speeds, memories, values = 0 * places, places.copy(), np.full(POPULATION, np.inf)
    for _ in range(MOST_GENERATIONS):
        found = np.array([fitness(place) for place in places])
        memories[found < values] = places[found < values]
        values = np.minimum(values, found)
        if fitness.is_over or np.median(values) <= values.min() * (1 + CONVERGED):
            return
        own, social = ATTRACTION * rng.random((2, *places.shape))
        pull = own * (memories - places) + social * (memories[values.argmin()] - places)
        speeds = (INERTIA * speeds + pull).clip(-0.2, 0.2)
        places = (places + speeds).clip(0, 1)


def _evolve(fitness: _Fitness, rng: np.random.Generator) -> None:
    population = fitness.population(rng)
    scipy.optimize.differential_evolution(
        fitness,
        [(0, 1)] * population.shape[1],
        init=population,
        mutation=(0.4, 0.8),
        maxiter=MOST_GENERATIONS,
        tol=CONVERGED,
        polish=False,
        rng=rng,
        callback=lambda intermediate_result: fitness.is_over,
    )
