"""The methods by name. Importing this loads no solver."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# A user's own method: (instance, *, seed, time_limit) -> Solution.
Heuristic = Callable[..., Solution]

# Those that may solve a Pyomo model, and prove a bound.
PROVING_METHODS = ("exact", "milp")


@dataclass(frozen=True)
class Method:
    """`function` is its name in `otmodel.methods.recipes`."""

    function: str
    summary: str

    def load(self) -> Callable[[Job], Outcome]:
        run: Callable[[Job], Outcome] = getattr(
            import_module("otmodel.methods.recipes"), self.function
        )
        return run


METHODS = {
    "exact": Method("exact", "Search, bounds, and a Pyomo model for what stays open. The default"),
    "milp": Method("milp", "The priced Pyomo model in HiGHS, with no help from the Lemma 1 search"),
    "lemma1": Method("lemma1", "The paper's analytic partition, made to converge. No proof"),
    "voronoi": Method("voronoi", "Each point at its nearest UAV"),
    "equal-loads": Method("equal_loads", "Balanced transport: the same bit/s/Hz on every UAV"),
    "alternate": Method("plain_alternation", "The paper's alternation, once, from equal subareas"),
    "location": Method("location_only", "The best positions for the cells of the start"),
    "kmeans": Method("kmeans", "Restarts of k-means++, each UAV at its best altitude"),
    "greedy": Method(
        "greedy", "Greedy covering: in turn the place that serves the most further load"
    ),
    "pso": Method("particle_swarm", "Particle swarm over the positions, with Lemma 1 cells"),
    "de": Method("evolution", "Differential evolution over the positions, with Lemma 1 cells"),
}
