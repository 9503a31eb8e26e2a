"""The objective against the number of UAVs, and the fewest that keep all rules."""

import math
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from otmodel.check.claims import bound_of
from otmodel.check.evaluation import score
from otmodel.location.limits import permitted
from otmodel.methods.solve import solve
from otmodel.methods.study import Study, result_row, until_ctrl_c
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import MOST_UAVS, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.pairs import require_table_fits
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution
from otmodel.serving.limits import with_uavs

_NUMBERS = (
    "objective",
    "bound",
    "power",
    "lower_bound",
    "gap",
    "seconds",
    "worst_power",
    "served",
    "flying",
)


class Sweep(Study[int]):
    """A row and a result for each number of new UAVs.

    `worst_power` is the most that one new UAV needs, `served` the share of the load served, and
    `flying` the number of new UAVs that fly.
    """

    def fewest_uavs(self, power_budget: float | None = None) -> int | None:
        """Return the smallest fleet found that keeps all rules, and any `power_budget` (W)."""
        most = math.inf if power_budget is None else power_budget
        within = self.table["uavs"][self.table["power"] <= most]
        return None if within.empty else int(within.min())

    def most_ruled_out(self, power_budget: float | None = None) -> int | None:
        """Return the largest fleet that is proved too small. No smaller one will do either."""
        counts = [k for k, result in self.results.items() if _is_ruled_out(result, power_budget)]
        return max(counts, default=None)


def sweep(
    instance: Instance,
    uavs: Iterable[int],
    *,
    on_start: Callable[[int], None] | None = None,
    **options: Any,
) -> Sweep:
    """Solve `instance` with each number of `uavs`, and the `options` of `solve`.

    The UAVs must be among candidates, or free and equal. Existing stations are not counted, so 0
    tries them alone. Each solve has the whole time limit. The first starts from `start`, and the
    others from the solution before. A fleet too small to carry the users at any sensible power has
    the status `overloaded`. `on_start` hears each number as its solve begins. Free positions get a
    bound on the objective only with `prove=True`, but a fleet that is too small is proved so
    anyway.
    """
    require_type("the instance", instance, Instance)
    require_type("the numbers of UAVs, such as range(1, 6),", uavs, Iterable)
    counts = sorted(set(uavs))
    for count in counts:
        _require_resizable(instance.fleet, count)
        require_table_fits(instance, instance.fleet.resized(count))
    options["prove"] = options.get("prove") or False
    rows: list[dict[str, object]] = []
    results: dict[int, Result] = {}

    def solves() -> Iterator[Result]:
        previous = None
        for count in counts:
            try:
                resized = with_uavs(instance, count)
            except InputError as error:
                rows.append({"uavs": count, "status": "overloaded", "note": str(error)})
                continue
            if on_start is not None:
                on_start(count)
            # This method keeps the cells of its start, so it would leave every new UAV idle.
            if previous is not None and options.get("method") != "location":
                options["start"] = _with_idle_uavs(resized, previous)
            elif results and not isinstance(options.get("start"), str):
                options["start"] = None
            result = solve(resized, **options)
            rows.append({"uavs": count} | result_row(result) | _plan_row(result))
            results[count], previous = result, result.solution or previous
            yield result

    interrupted = until_ctrl_c(solves())
    columns = ["uavs", "status", *_NUMBERS, "note"]
    table = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_NUMBERS, float))
    return Sweep(instance, table, results, interrupted)


def _is_ruled_out(result: Result, power_budget: float | None) -> bool:
    """Tell whether a fleet is proved too small: infeasible, or bounded above its caps or budget."""
    most = result.instance.objective_within(math.inf if power_budget is None else power_budget)
    bound = bound_of(result) if result.instance.criterion.is_cost else None
    is_over = bound is not None and bound > most
    return not result.edited and (result.status == "infeasible" or is_over)


def _plan_row(result: Result) -> dict[str, object]:
    if result.solution is None:
        return {}
    scored = score(result.instance, result.solution)
    new = result.instance.fleet.new
    worst = max(scored.powers[new], default=None)
    return {"worst_power": worst, "served": scored.served, "flying": scored.flies[new].sum()}


def _require_resizable(fleet: Fleet, count: int) -> None:
    if fleet.kind == "fixed":
        raise InputError("a sweep chooses the positions: give the sites as --candidates")
    if fleet.kind == "free" and not fleet.is_uniform:
        raise InputError("a sweep needs UAVs with one bandwidth, load limit, power cap and cost")
    least, most = 0 if len(fleet.existing) else 1, MOST_UAVS - len(fleet.existing)
    if not isinstance(count, Integral) or not least <= count <= most:
        hint = "; 0 needs existing stations" if count == 0 else ""
        raise InputError(
            f"the number of UAVs must be a whole number in {least}..{most}: {count}{hint}"
        )
    if fleet.sites is not None and count > (usable := fleet.is_usable[fleet.new].sum()):
        raise InputError(f"{count} UAVs need as many candidates; there are {usable} to use")


def _with_idle_uavs(instance: Instance, smaller: Solution) -> Solution:
    """Add idle UAVs to a smaller solution where its users are worst off.

    The objective stays the same.
    """
    fleet, positions, shares = instance.fleet, smaller.positions, smaller.shares
    missing, scored = fleet.count - len(positions), score(instance, smaller)
    flies = np.pad(scored.flies, (0, missing))
    left_out = np.argsort(-smaller.unserved * instance.users.loads)[
        : np.count_nonzero(smaller.unserved)
    ]
    left_out = left_out[:0] if instance.criterion.is_cost else left_out
    worst = np.r_[left_out, shares.point[np.argsort(-scored.losses)]][:missing]
    ground = instance.users.xy[np.resize(worst, missing)]
    if fleet.sites is None:
        added = np.column_stack([ground, np.full(missing, positions[-1, 2])])
        return Solution(permitted(fleet, np.vstack([positions, added])), shares, flies=flies)
    vacant = np.setdiff1d(np.flatnonzero(fleet.is_usable), scored.sites)
    order = np.argsort(np.hypot(*(fleet.sites[vacant, :2] - ground[0]).T), kind="stable")
    return Solution(
        fleet.sites[np.append(scored.sites, vacant[order[:missing]])], shares, flies=flies
    )
