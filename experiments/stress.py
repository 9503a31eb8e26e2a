"""Look for a wrong certificate: a bound above any known solution, or an optimum cut off.

python experiments/stress.py [--instances 3000] [--first 0]

A bound is capped at the best power found, so a good search would hide a bad bound. Each instance
is therefore also solved with the local search switched off, from a random solution.
"""

import argparse
import itertools
import sys
from dataclasses import replace
from unittest import mock

import numpy as np

import otmodel
from otmodel.association import tree
from otmodel.association.posing import pose
from otmodel.problem.cells import Cells
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers

FAMILIES = ("city", "lattice", "corridor", "stadium", "unequal")
CHANNELS = ("paper", "suburban", "high-rise", "free-space")
LOAD_COSTS = ("shannon", "shannon", "shannon-density", "constant")
MOST_ASSIGNMENTS = 70_000
GAP, SECONDS = 1e-5, 0.3


def random_instance(rng):
    uavs, points = (
        rng.integers(2, 6),
        rng.choice([6, 8, 10, 30, 80, 1500], p=[0.24] * 4 + [0.03, 0.01]),
    )
    name = f"{rng.choice(FAMILIES)}-n{points}-k{uavs}-e{rng.choice([0.5, 2, 5])}"
    suffixes = rng.choice(["", "-w"]) + rng.choice(["", "", "-split"])
    instance = otmodel.generate(f"{name}-s{rng.integers(10**6)}{suffixes}")
    noise = 10 ** rng.uniform(-20, 5)
    return replace(
        instance, radio=otmodel.Radio(rng.choice(CHANNELS), rng.choice(LOAD_COSTS), noise=noise)
    )


def enumerated(instance):
    """The optimum over whole points, if there are few enough assignments."""
    uavs, weights = instance.fleet.count, instance.users.weights
    if uavs ** len(weights) > MOST_ASSIGNMENTS:
        return np.inf
    assignments = np.array(list(itertools.product(range(uavs), repeat=len(weights))))
    chosen = assignments[:, None] == np.arange(uavs)[:, None]
    loads = chosen @ weights
    loss_sums = (chosen * instance.path_loss(instance.fleet.sites)) @ weights
    powers = instance.radio.noise * instance.load_cost.power(loads, loss_sums).sum(axis=1)
    return powers[(loads <= instance.fleet.capacity).all(axis=1)].min(initial=np.inf)


def without_search(instance, solution, rng):
    """The power and the bound from a shuffled copy of `solution`."""
    posed = pose(instance, instance.fleet.sites, Workers())
    shuffled = Shares.whole(rng.permutation(solution.assignment))
    starts = (Cells.of(posed.problem, shares) for shares in (shuffled, solution.shares))
    start = next(cells for cells in starts if cells.power < np.inf)
    with mock.patch.object(tree, "improve", lambda problem, shares, *_: Cells.of(problem, shares)):
        job = Job(instance, Options(gap=GAP), Clock(SECONDS), Workers())
        found = tree.CellTree(posed.problem, start, job).search()
    return found.cells.power, found.bound


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    wrong = proved = with_truth = 0
    for seed in range(arguments.first, arguments.first + arguments.instances):
        rng = np.random.default_rng(seed)
        instance = random_instance(rng)
        result = otmodel.solve(instance, gap=GAP, time_limit=SECONDS, threads=1)
        least, bound = enumerated(instance), np.inf if result.status == "infeasible" else 0.0
        with_truth += least < np.inf
        if result.solution is not None:
            other_power, other_bound = without_search(instance, result.solution, rng)
            least, bound = (
                min(least, result.power, other_power),
                max(result.lower_bound, other_bound),
            )
        proved += result.status == "optimal"
        if bound > least:
            wrong += 1
            print(f"seed {seed}: the bound {bound!r} is above the power {least!r}", flush=True)
    print(
        f"{arguments.instances} instances, {with_truth} enumerated, {proved} proved, {wrong} wrong"
    )
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main()
