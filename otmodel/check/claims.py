"""Test what a result file says against what its solution really is.

Without a certificate, a lower bound is tested only for consistency, and against the solutions that
a short local search finds.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from otmodel.check.evaluation import Evaluation, score
from otmodel.check.lemma1 import cross_check
from otmodel.check.refutation import objective_below
from otmodel.problem.instance import Instance
from otmodel.problem.result import relative_gap
from otmodel.problem.solution import Solution

# Sums of a million terms, taken in another order or on another machine, differ by less.
TOLERANCE = 1e-9

Claims = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CheckReport:
    """The outcome of a check. `faults` has a sentence for each broken rule and each false claim.

    `verified` is the bound (W) of a certificate. With free positions, it bounds only the cells.
    """

    evaluation: Evaluation
    agreement: float
    exchange_test: bool | None
    claims: Claims
    faults: tuple[str, ...]
    verified: float | None = None


def check_claims(instance: Instance, solution: Solution, claims: Claims) -> CheckReport:
    """Test the `claims`, which have the keys of a result file. An absent key claims nothing."""
    scored = score(instance, solution)
    agreement, exchange_test = cross_check(instance, solution)
    faults = [*scored.violations, *_figure_faults(instance, scored, claims)]
    if "status" in claims:
        faults += _bound_faults(scored.objective, claims)
        if not faults and not claims["edited"]:
            faults += _refuted_bounds(instance, solution, scored.objective, claims)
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
        "users": scored.users.tolist(),
        "load": scored.loads.tolist(),
        "power": scored.powers.tolist(),
        "power_dbm": [10 * math.log10(p) + 30 if p > 0 else None for p in scored.powers],
    }


def served_share(instance: Instance, scored: Evaluation) -> float:
    """Return the share served, which is exactly 1 where all are served, despite any rounding."""
    return scored.served if instance.leaves_out or not scored.feasible else 1.0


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


def _bound_faults(objective: float, claims: Claims) -> Iterator[str]:
    bound, association_gap = claims["lower_bound"], claims["association_gap"]
    gap = relative_gap(objective, bound)
    if bound is not None and bound > objective * (1 + TOLERANCE):
        yield f"the lower bound, {bound:.10g} W, is above the solution's own power"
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
    instance: Instance, solution: Solution, objective: float, claims: Claims
) -> Iterator[str]:
    """Yield a fault for each claimed bound that a local search gets below.

    `association_gap` bounds the cells at these positions, and `lower_bound` every solution.
    """
    whole, gap = claims["lower_bound"] or 0.0, claims["association_gap"]
    cells = 0.0 if gap is None else objective * (1 - gap)
    searches = [("the lower bound", whole, not instance.fleet.is_placed)]
    if cells > whole * (1 + TOLERANCE):
        searches.append(("the association gap's bound", cells, False))
    for what, bound, move_uavs in searches:
        power = objective_below(instance, solution, bound * (1 - TOLERANCE), move_uavs)
        if power is not None:
            yield f"{what}, {bound:.10g} W, is false: a valid solution needs only {power:.10g} W"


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
