"""The selection problem as plain numbers: an association problem with a UAV at every candidate."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from otmodel.check.evaluation import score
from otmodel.engine.choice import Branch
from otmodel.engine.dual import DualFunction
from otmodel.engine.flight_rules import FlightRule, rules_between
from otmodel.engine.goal import STEP_ROUNDING
from otmodel.engine.posing import Posed, pose
from otmodel.engine.rows import Rows
from otmodel.engine.selections import Cover
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.stations import Role
from otmodel.runtime.workers import Workers, blocks

# Proof constant: more than the share by which two sums of the same weights can differ.
LOAD_ROUNDING = 1e-7
# With more points, a knapsack takes long and gains little over its relaxation.
MOST_KNAPSACK_POINTS = 10_000


@dataclass(frozen=True, eq=False)
class Candidates:
    """A choice among candidates.

    `count` of the UAVs of `posed` may serve: the `required` ones, and some `optional` ones. With
    opening costs fewer may do best, and the searches take their sizes from the number `expected`.

    Under `rules` on who flies, cells count only once they are `flown`. `crews` then has the
    cheapest stations known to fly within the rules, for each set of those that serve.
    """

    posed: Posed
    count: int
    required: Bools
    optional: Bools
    expected: int
    rules: tuple[FlightRule, ...] = ()
    crews: dict[bytes, Bools] = field(default_factory=dict)

    @staticmethod
    def of(instance: Instance, workers: Workers) -> "Candidates":
        assert instance.fleet.sites is not None
        posed = pose(at_every_site(instance), instance.fleet.sites, workers)
        return Candidates.on(instance, posed)

    @staticmethod
    def on(instance: Instance, posed: Posed) -> "Candidates":
        """Pose the selection from `posed`, which has a UAV at every site of the instance."""
        optional = ~(required := posed.instance.stations.is_required)
        optional[: len(posed.positions)] &= instance.fleet.is_usable
        count, chooses = len(instance.stations), instance.fleet.has_choice
        rules = _rules(posed) if chooses or instance.objective == "uavs" else ()
        return Candidates(posed, count, required, optional, count, rules)

    @staticmethod
    def at_sites(posed: Posed) -> "Candidates":
        """Pose the question of which UAVs fly, with their positions given."""
        optional, count = posed.problem.role == Role.NEW, posed.problem.uav_count
        return Candidates(posed, count, ~optional, optional, count, _rules(posed))

    @staticmethod
    def held(problem: CellProblem) -> "Candidates":
        """Pose an association problem as a selection in which every UAV has to stay.

        It has no instance or positions, so it cannot make a `solution`.
        """
        stays, count = np.ones(problem.uav_count, np.bool_), problem.uav_count
        posed = Posed(None, None, np.arange(problem.point_count), problem)  # type: ignore[arg-type]
        return Candidates(posed, count, stays, ~stays, count)

    def region(self, sites: Ints, points: Ints, count: int) -> "Candidates":
        """Pose the problem of serving these points with `count` of these optional candidates."""
        problem, positions = self.problem.only(sites).keeping(points), self.posed.positions[sites]
        posed = replace(
            self.posed, problem=problem, positions=positions, points=self.posed.points[points]
        )
        return Candidates(posed, count, self.required[sites], self.optional[sites], count)

    @cached_property
    def table(self) -> Floats:
        """The problem's losses, with inf for a forbidden pair."""
        problem = self.problem
        return (
            problem.loss
            if problem.allowed.all()
            else np.where(problem.allowed, problem.loss, np.inf)
        )

    @cached_property
    def largest_loss(self) -> float:
        return float(self.problem.loss.max())

    @cached_property
    def nearest_optional(self) -> Ints:
        """The optional candidates of least loss, about one in K, in a row for each point."""
        optional = np.flatnonzero(self.optional)
        depth = min(len(optional), len(optional) // self.expected + 2)
        return optional[least_rows(self.table[optional], depth)]

    @cached_property
    def home_points(self) -> Ints:
        """Each candidate's point of least loss."""
        return np.asarray(self.table.argmin(axis=1))

    @cached_property
    def is_linear(self) -> bool:
        """Whether a cell costs the sum of its losses, and only load limits tie points together."""
        problem = self.problem
        has_more = problem.min_load.any() or problem.base_load.any() or problem.base_loss.any()
        return (
            problem.cost.is_loss_sum
            and not (has_more or problem.is_capped)
            and problem.tolls is None
        )

    @cached_property
    def is_p_median(self) -> bool:
        """Whether each point is best served by the chosen candidate of least loss."""
        most = (1 + LOAD_ROUNDING) * self.problem.weights.sum()
        return self.is_linear and bool((self.problem.max_load >= most).all())

    @cached_property
    def is_capacitated(self) -> bool:
        """Whether it is that problem with load limits, and with few enough points."""
        is_coarse = self.problem.point_count <= MOST_KNAPSACK_POINTS
        return self.is_linear and is_coarse and not self.is_p_median

    @cached_property
    def objective_step(self) -> float:
        """The optimum is a multiple of this, up to `STEP_ROUNDING`; 0 if there is no such step.

        There is one if each fixed cost, and each point at each UAV, is a multiple of the noise.
        """
        problem, noise = self.problem, self.posed.instance.radio.noise
        if not (self.is_p_median or (self.is_capacitated and not problem.split)):
            return 0.0
        if _has_fraction(self.fixed_costs / noise).any():
            return 0.0
        for block in blocks(len(self), problem.point_count):
            is_fractional = _has_fraction(problem.loss[block] * problem.weights / noise)
            if is_fractional[problem.allowed[block]].any():
                return 0.0
        return float(noise)

    def nearest_cells(self, chosen: Ints) -> Cells:
        """Give each point to the `chosen` candidate that has the least loss there."""
        return Cells.of(self.problem, Shares.whole(chosen[self.table[chosen].argmin(axis=0)]))

    def __len__(self) -> int:
        return self.problem.uav_count

    @property
    def problem(self) -> CellProblem:
        return self.posed.problem

    @property
    def has_opening(self) -> bool:
        return self.problem.cost.has_opening

    @property
    def has_groups(self) -> bool:
        """Whether to branch on near candidates, which seldom pays in a table with opening costs."""
        return not self.has_opening or self.posed.instance.radio.is_geometric

    @property
    def may_ground(self) -> bool:
        """Whether it can pay, or be needed, to fly fewer than `count`."""
        return self.has_opening or bool(self.rules)

    @cached_property
    def fixed_costs(self) -> Floats:
        """What each candidate pays if it flies."""
        return self.problem.cost.opening + self.problem.cost.standing

    @cached_property
    def running(self) -> CellProblem:
        """The problem without its fixed costs, which is what the oracles price."""
        return replace(self.problem, cost=self.problem.cost.without_fixed_costs())

    def dual(self, branch: Branch, rows: Rows | None = None) -> DualFunction:
        """Make the dual function of a branch, with its own rows or with these."""
        rows = branch.rows if rows is None else rows
        fixed_costs = self.fixed_costs if self.fixed_costs.any() else None
        return DualFunction(self.problem.weights, branch, rows, fixed_costs)

    def at(self, chosen: Ints) -> CellProblem:
        """Pose the association problem of the `chosen` candidates, which all pay for flying."""
        return self.problem.only(chosen).committing()

    @cached_property
    def branch(self) -> Branch:
        """The branch that holds a best selection. A UAV that is free to fly may as well."""
        branch = Branch.of(self.required, self.optional, self.count)
        if not self.may_ground:
            return branch
        if self.count >= branch.usable.sum() and not self.rules:
            branch = branch.deciding(np.flatnonzero(self.optional & (self.fixed_costs == 0)), [])
        return replace(branch, fewest=1, cover=Cover.of(self.problem))

    def with_problem(self, problem: CellProblem) -> "Candidates":
        """Swap the problem for one with the same candidates and points."""
        return replace(self, posed=replace(self.posed, problem=problem))

    def cells(self, solution: Solution) -> Cells:
        """Convert a solution into cells, with each UAV numbered as the candidate under it."""
        sites = (scored := score(self.posed.instance, solution)).sites
        chosen = np.append(sites, np.flatnonzero(self.problem.is_rest))
        cells = Cells.of(self.problem, at_candidates(self.posed.shares(solution), chosen))
        return self.flown(cells, self.required | np.isin(range(len(self)), sites[scored.flies]))

    def allows(self, flies: Bools) -> bool:
        """Tell whether the rules hold if just these stations fly."""
        return all(rule.holds(flies) for rule in self.rules)

    def flown(self, cells: Cells, flies: Bools) -> Cells:
        """Score cells with these stations flying, which must keep the rules and pay if idle."""
        if not (self.rules and cells.is_valid):
            return cells
        if not self.allows(flies):
            return replace(cells, objective=np.inf)
        opening, key = self.problem.cost.opening, (cells.loads > 0).tobytes()
        if opening @ flies < opening @ self.crews.setdefault(key, flies):
            self.crews[key] = flies
        return replace(
            cells, objective=cells.objective + float(opening @ (flies > (cells.loads > 0)))
        )

    def crew(self, loads: Floats) -> Bools | None:
        """Look up the stations that fly with cells of these loads, if such have been `flown`."""
        return self.crews.get((loads > 0).tobytes())

    def chosen(self, shares: Shares) -> tuple[Ints, Shares]:
        """Choose the required and the busiest candidates, and renumber the shares to match.

        Where UAVs may stay on the ground, an idle one is chosen only if there would else be no UAV.
        """
        busy = np.bincount(shares.uav, shares.fraction, len(self))
        ranks = np.where(self.required, np.inf, np.where(self.optional, busy, -1))
        count = self.count
        if self.may_ground:
            count = min(count, max(int((ranks > 0).sum()), 1 + int(self.problem.is_rest.sum())))
        chosen = np.sort(np.argsort(-ranks, kind="stable")[:count])
        shares = shares.only(np.isin(shares.uav, chosen))
        return chosen, replace(shares, uav=np.searchsorted(chosen, shares.uav))

    def solution(self, shares: Shares) -> Solution:
        """Make the solution, which lists all given sites, or else the chosen candidates."""
        flies = self._needed(shares)
        listed = self.required if flies is None else flies
        chosen = np.arange(len(self))
        if self.posed.instance.fleet.kind == "among":
            chosen, shares = replace(self, required=listed).chosen(shares)
        chosen = chosen[~self.problem.is_rest[chosen]]
        posed = replace(self.posed, positions=self.posed.positions[chosen])
        return posed.solution(shares, None if flies is None else flies[chosen])

    def _needed(self, shares: Shares) -> Bools | None:
        """Ground the idle UAVs of the `crew` that no rule needs."""
        if (flies := self.crew(loads := self.problem.loads(shares))) is None:
            return None
        flies, before = flies.copy(), len(self) + 1
        while flies.sum() < before:
            before = flies.sum()
            for uav in np.flatnonzero(flies & self.optional & (loads == 0)):
                flies[uav] = False
                flies[uav] = not self.allows(flies)
        return flies


def at_candidates(shares: Shares, chosen: Ints) -> Shares:
    """Renumber the shares, so that UAV k is called `chosen[k]`."""
    return replace(shares, uav=chosen[shares.uav])


def _rules(posed: Posed) -> tuple[FlightRule, ...]:
    formation = posed.instance.fleet.formation
    return rules_between(formation, posed.positions, posed.problem.uav_count)


def _has_fraction(costs: Floats) -> Bools:
    return np.asarray(abs(costs - np.rint(costs)) > STEP_ROUNDING / 2 * costs)


def least_rows(table: Floats, count: int) -> Ints:
    """Find the rows of the `count` least entries in each column."""
    return np.ascontiguousarray(table.argpartition(count - 1, axis=0)[:count].T)
