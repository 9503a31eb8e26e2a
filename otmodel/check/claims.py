"""Test what a result file says against what its solution really is.

Without a certificate, a bound is tested only for consistency, and against the solutions that
a short local search finds.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from otmodel.check.evaluation import Evaluation, score
from otmodel.check.lemma1 import cross_check
from otmodel.check.refutation import objective_below
from otmodel.check.rivals import objective_beyond
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Criterion
from otmodel.problem.result import Objective, Result
from otmodel.problem.solution import Solution

# Sums of a million terms, taken in another order or on another machine, differ by less.
TOLERANCE = 1e-9

Claims = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The outcome of a check. `faults` has a sentence for each broken rule and each false claim.

    `bound` is the one that is claimed on the instance's objective, and `verified` that of a
    certificate. With free positions, `verified_cells` is its bound with the UAVs where they are.
    Lemma 1's `agreement` and `exchange_test` are None unless the objective is a cost.
    """

    evaluation: Evaluation
    agreement: float | None
    exchange_test: bool | None
    claims: Claims
    faults: tuple[str, ...]
    bound: float | None = None
    verified: float | None = None
    verified_cells: float | None = None


def check_claims(instance: Instance, solution: Solution, claims: Claims) -> CheckReport:
    """Test the `claims`, which have the keys of a result file. An absent key claims nothing."""
    scored, criterion, bound = score(instance, solution), instance.criterion, None
    agreement, exchange_test = (
        cross_check(instance, solution) if criterion.is_cost else (None, None)
    )
    faults = [*scored.violations, *_figure_faults(instance, scored, claims)]
    if "status" in claims:
        objective = _stated_objective(instance, claims)
        faults += _objective_faults(instance, scored, objective, claims)
        if objective.name == criterion.name:
            objective, bound = replace(objective, value=scored.objective), objective.bound
        if objective.name in (criterion.name, "edited"):
            faults += _bound_faults(criterion, objective, claims)
        if not faults and not claims["edited"]:
            faults += _refuted_bounds(instance, solution, objective, claims["association_gap"])
    if claims.get("lemma1") is not None and agreement is not None:
        faults += _lemma1_faults(agreement, exchange_test, claims["lemma1"])
    return CheckReport(scored, agreement, exchange_test, claims, tuple(faults), bound)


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
    is_own = objective is not None and objective.name == result.instance.criterion.name
    return objective.bound if objective is not None and is_own else result.lower_bound


def bound_name(criterion: Criterion) -> str:
    return "upper bound" if criterion.is_maximised else "lower bound"


def with_unit(value: float, unit: str, digits: int = 10) -> str:
    """Write a number to these `digits`, and then its unit if it has one."""
    return f"{value:.{digits}g} {unit}".rstrip()


def _figure_faults(instance: Instance, scored: Evaluation, claims: Claims) -> Iterator[str]:
    if not math.isfinite(scored.objective):
        what = "power" if instance.criterion.is_cost else "objective"
        yield f"the {what} is too large for a number"
    # A power that plays no part may be inf, for which JSON has null.
    if claims.get("power") is not None or ("status" in claims and scored.power < math.inf):
        yield from _mismatch("the power", claims["power"], scored.power)
    if claims.get("served") is not None:
        yield from _mismatch("the share served", claims["served"], scored.served, absolute=1e-8)
    facts = uav_facts(instance, scored)
    for index, uav in enumerate(claims.get("uavs", ())):
        station = instance.fleet.called(index)
        for name, values in facts.items():
            claimed, true = uav.get(name), values[index]
            if claimed is None or true is None:
                continue
            if isinstance(true, float):
                slack = 10 * TOLERANCE if name == "power_dbm" else 0.0
                yield from _mismatch(f"the {name} of {station}", claimed, true, absolute=slack)
            elif claimed != true and (name != "existing" or instance.fleet.kind != "fixed"):
                yield f"the '{name}' of {station} is given as {claimed!r:.60}, but is {true!r}"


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
    true = (instance.criterion.name, instance.criterion.unit)
    stated = claims.get("objective") or vars(objective)
    if (given := (stated["name"], stated["unit"])) != true:
        yield f"the objective's name and unit are given as {given!r:.60}, but are {true}"
    elif claims.get("objective") is not None:
        yield from _mismatch("the objective", stated["value"], scored.objective)
        yield from _mismatch("the objective's bound", stated["bound"], objective.bound)


def _bound_faults(criterion: Criterion, objective: Objective, claims: Claims) -> Iterator[str]:
    value, bound, gap = objective.value, objective.bound, objective.gap
    association_gap, side = claims["association_gap"], bound_name(criterion)
    # An edited objective may have either sense.
    if objective.name != "edited" and bound is not None and _beats(criterion, value or 0.0, bound):
        shown, beyond = with_unit(bound, objective.unit), ("above", "below")[criterion.is_maximised]
        own = objective.name if criterion.is_cost else "objective"
        yield f"the {side}, {shown}, is {beyond} the solution's own {own}"
    yield from _mismatch("the gap", claims["gap"], gap, absolute=TOLERANCE)
    if association_gap is not None and not -TOLERANCE <= association_gap <= 1:
        yield f"the association gap, {association_gap:.10g}, is not in 0..1"
    status, wanted = claims["status"], claims["options"]["gap"]
    if status in ("infeasible", "unknown"):
        yield f"the status is {status}, but there is a solution"
    if status == "optimal" and gap is None:
        yield f"the status is optimal, but there is no {side}"
    if status == "optimal" and gap is not None and gap > wanted + TOLERANCE:
        yield f"the status is optimal, but the gap of {gap:.3g} is above the {wanted:g} asked for"
    if status == "feasible" and gap is not None and gap < wanted - TOLERANCE:
        yield f"the status is feasible, but the gap of {gap:.3g} would make it optimal"


def _refuted_bounds(
    instance: Instance, solution: Solution, objective: Objective, association_gap: float | None
) -> Iterator[str]:
    """Yield a fault for each claimed bound that a local search gets beyond.

    `association_gap` bounds the cells at these positions, and the objective's bound every solution.
    """
    criterion, whole = instance.criterion, objective.bound
    search = objective_below if criterion.is_cost else objective_beyond
    claims = [] if whole is None else [(bound_name(criterion), whole, not instance.fleet.is_placed)]
    if association_gap is not None and association_gap < 1:
        cells = (objective.value or 0.0) * (1 - association_gap) ** criterion.sign
        if whole is None or _beats(criterion, whole, cells):
            claims.append(("association gap's bound", cells, False))
    for what, bound, move_uavs in claims:
        better = search(instance, solution, bound * (1 - criterion.sign * TOLERANCE), move_uavs)
        if better is not None:
            claimed, found = (with_unit(value, objective.unit) for value in (bound, better))
            verb = "reaches" if criterion.is_maximised else "needs only"
            yield f"the {what}, {claimed}, is false: a valid solution {verb} {found}"


def _beats(criterion: Criterion, value: float, bound: float) -> bool:
    return criterion.beats(value, bound, TOLERANCE)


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
