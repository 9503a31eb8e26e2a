"""Test what a result file says against what its solution really is.

Without a certificate, a lower bound is tested only for consistency, and against the solutions that
a short local search finds.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from otmodel.check.evaluation import Evaluation, score
from otmodel.check.lemma1 import cross_check
from otmodel.check.refutation import objective_below
from otmodel.problem.instance import Instance
from otmodel.problem.result import Objective, Result
from otmodel.problem.solution import Solution

# Sums of a million terms, taken in another order or on another machine, differ by less.
TOLERANCE = 1e-9

Claims = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The outcome of a check. `faults` has a sentence for each broken rule and each false claim.

    `verified` is the bound of a certificate. With free positions, it bounds only the cells.
    """

    evaluation: Evaluation
    agreement: float
    exchange_test: bool | None
    claims: Claims
    faults: tuple[str, ...]
    verified: float | None = None

    @property
    def bound(self) -> float | None:
        """The bound that is claimed on the instance's objective. An edited objective has none."""
        stated = self.claims.get("objective") or {}
        is_cost = stated.get("name") == "cost"
        bound: float | None = stated["bound"] if is_cost else self.claims.get("lower_bound")
        return bound


def check_claims(instance: Instance, solution: Solution, claims: Claims) -> CheckReport:
    """Test the `claims`, which have the keys of a result file. An absent key claims nothing."""
    scored = score(instance, solution)
    agreement, exchange_test = cross_check(instance, solution)
    faults = [*scored.violations, *_figure_faults(instance, scored, claims)]
    if "status" in claims:
        objective = _stated_objective(instance, claims)
        faults += _objective_faults(instance, scored, objective, claims)
        if objective.name != "edited":
            objective = replace(objective, value=scored.objective)
        faults += _bound_faults(objective, claims)
        if not faults and not claims["edited"]:
            faults += _refuted_bounds(instance, solution, objective, claims["association_gap"])
    if claims.get("lemma1") is not None:
        faults += _lemma1_faults(agreement, exchange_test, claims["lemma1"])
    return CheckReport(scored, agreement, exchange_test, claims, tuple(faults))


def uav_facts(instance: Instance, scored: Evaluation) -> dict[str, Any]:
    """Collect what a result file says of each UAV besides its position, in a list for each key."""
    fleet, first = instance.fleet, len(instance.fleet.existing)
    sites = [s if fleet.sites is not None or s < first else None for s in scored.sites.tolist()]
    return {
        "name": [fleet.names[s] or None if fleet.names and s is not None else None for s in sites],
        "site": sites,
        "existing": [uav < first for uav in range(len(sites))],
        "flies": scored.flies.tolist(),
        "users": scored.users.tolist(),
        "load": scored.loads.tolist(),
        "power": scored.powers.tolist(),
        "power_dbm": [10 * math.log10(p) + 30 if p > 0 else None for p in scored.powers],
    }


def served_share(instance: Instance, scored: Evaluation) -> float:
    """Return the share served, which is exactly 1 where all are served, despite any rounding."""
    return scored.served if instance.leaves_out or not scored.feasible else 1.0


def bound_of(result: Result) -> float | None:
    """Return a result's bound on its instance's objective, which an edited objective is not."""
    objective = result.objective
    return result.lower_bound if objective is None or objective.name != "cost" else objective.bound


def with_unit(value: float, unit: str, digits: int = 10) -> str:
    """Write a number to these `digits`, and then its unit if it has one."""
    return f"{value:.{digits}g} {unit}".rstrip()


def _figure_faults(instance: Instance, scored: Evaluation, claims: Claims) -> Iterator[str]:
    if not math.isfinite(scored.power):
        yield "the power is too large for a number"
    if claims.get("power") is not None or "status" in claims:
        yield from _mismatch("the power", claims["power"], scored.power)
    if claims.get("served") is not None:
        yield from _mismatch("the share served", claims["served"], scored.served, absolute=1e-8)
    facts = uav_facts(instance, scored)
    for index, uav in enumerate(claims.get("uavs", ())):
        for name, values in facts.items():
            claimed, true = uav.get(name), values[index]
            if claimed is None or true is None:
                continue
            if isinstance(true, float):
                slack = 10 * TOLERANCE if name == "power_dbm" else 0.0
                yield from _mismatch(f"the {name} of UAV {index}", claimed, true, absolute=slack)
            elif claimed != true and (name != "existing" or instance.fleet.kind != "fixed"):
                yield f"the '{name}' of UAV {index} is given as {claimed!r:.60}, but is {true!r}"


def _stated_objective(instance: Instance, claims: Claims) -> Objective:
    """Read a result's objective. The power and its bound have keys of their own."""
    stated = claims.get("objective")
    if stated is None or stated["name"] == "power":
        return Objective("power", instance.unit, claims["power"], claims["lower_bound"])
    return Objective(**stated)


def _objective_faults(
    instance: Instance, scored: Evaluation, objective: Objective, claims: Claims
) -> Iterator[str]:
    """Test the objective's name, unit and value. Those of an edited one cannot be recomputed."""
    if objective.name != "power" and claims["lower_bound"] is not None:
        yield "the power has a lower bound, but it is not the objective"
    if objective.name == "edited" and claims["edited"]:
        return
    true = ("cost" if instance.has_costs else "power", instance.unit)
    stated = claims.get("objective") or vars(objective)
    if (given := (stated["name"], stated["unit"])) != true:
        yield f"the objective's name and unit are given as {given!r:.60}, but are {true}"
    elif claims.get("objective") is not None:
        yield from _mismatch("the objective", stated["value"], scored.objective)
        yield from _mismatch("the objective's bound", stated["bound"], objective.bound)


def _bound_faults(objective: Objective, claims: Claims) -> Iterator[str]:
    value, bound, gap = objective.value, objective.bound, objective.gap
    association_gap = claims["association_gap"]
    # An edited objective may be one to maximise.
    if objective.name != "edited" and bound and bound > (value or 0.0) * (1 + TOLERANCE):
        shown = with_unit(bound, objective.unit)
        yield f"the lower bound, {shown}, is above the solution's own {objective.name}"
    yield from _mismatch("the gap", claims["gap"], gap, absolute=TOLERANCE)
    if association_gap is not None and not -TOLERANCE <= association_gap <= 1:
        yield f"the association gap, {association_gap:.10g}, is not in 0..1"
    status, wanted = claims["status"], claims["options"]["gap"]
    if status in ("infeasible", "unknown"):
        yield f"the status is {status}, but there is a solution"
    if status == "optimal" and gap is None:
        yield "the status is optimal, but there is no lower bound"
    if status == "optimal" and gap is not None and gap > wanted + TOLERANCE:
        yield f"the status is optimal, but the gap of {gap:.3g} is above the {wanted:g} asked for"
    if status == "feasible" and gap is not None and gap < wanted - TOLERANCE:
        yield f"the status is feasible, but the gap of {gap:.3g} would make it optimal"


def _refuted_bounds(
    instance: Instance, solution: Solution, objective: Objective, association_gap: float | None
) -> Iterator[str]:
    """Yield a fault for each claimed bound that a local search gets below.

    `association_gap` bounds the cells at these positions, and the objective's bound every solution.
    """
    whole = objective.bound or 0.0
    cells = 0.0 if association_gap is None else (objective.value or 0.0) * (1 - association_gap)
    searches = [("the lower bound", whole, not instance.fleet.is_placed)]
    if cells > whole * (1 + TOLERANCE):
        searches.append(("the association gap's bound", cells, False))
    for what, bound, move_uavs in searches:
        lower = objective_below(instance, solution, bound * (1 - TOLERANCE), move_uavs)
        if lower is not None:
            claimed, found = (with_unit(value, objective.unit) for value in (bound, lower))
            yield f"{what}, {claimed}, is false: a valid solution needs only {found}"


def _lemma1_faults(agreement: float, exchange_test: bool | None, claims: Claims) -> Iterator[str]:
    yield from _mismatch("the Lemma 1 agreement", claims["agreement"], agreement, absolute=1e-6)
    if claims["exchange_test"] not in (None, exchange_test):
        yield f"the exchange test is given as {claims['exchange_test']}, but is {exchange_test}"


def _mismatch(
    what: str, claimed: float | None, true: float | None, absolute: float = 0.0
) -> Iterator[str]:
    if claimed is None or true is None:
        agree = claimed is true
    else:
        agree = math.isclose(claimed, true, rel_tol=TOLERANCE, abs_tol=absolute)
    if not agree:
        given, found = ("null" if value is None else f"{value:.12g}" for value in (claimed, true))
        yield f"{what} is given as {given}, but is {found}"
