"""Power against the number of UAVs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otmodel.check.evaluation import evaluate
from otmodel.methods.solve import solve
from otmodel.methods.study import Study, result_row
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution

_NUMBERS = ("power", "lower_bound", "gap", "seconds")


class Sweep(Study[int]):
    """A row and a result for each number of UAVs."""

    def fewest_uavs(self, power_budget: float) -> int | None:
        """The smallest fleet found that needs at most `power_budget` watts, if there is one."""
        within = self.table["uavs"][self.table["power"] <= power_budget]
        return None if within.empty else int(within.min())


def sweep(
    instance: Instance,
    uavs: Iterable[int],
    *,
    on_start: Callable[[int], None] | None = None,
    **options: Any,
) -> Sweep:
    """Solve `instance` with each number of `uavs`, and the `options` of `solve`.

    The UAVs must be equal, and free or among candidates. Each solve has the whole time limit, and
    starts from the solution before it, or else from `start`. A fleet too small to carry the users
    at any sensible power has the status `overloaded`. `on_start` hears each number as its solve
    begins.
    """
    require_type("the instance", instance, Instance)
    require_type("the numbers of UAVs, such as range(1, 6),", uavs, Iterable)
    fleets = {count: _resized(instance.fleet, count) for count in sorted(set(uavs))}
    rows: list[dict[str, object]] = []
    results: dict[int, Result] = {}
    previous = None
    for count, fleet in fleets.items():
        try:
            resized = replace(instance, fleet=fleet)
        except InputError as error:
            rows.append({"uavs": count, "status": "overloaded", "note": str(error)})
            continue
        if on_start is not None:
            on_start(count)
        if previous is not None:
            # This method keeps the cells of its start, so it would leave every new UAV idle.
            keeps_cells = options.get("method") == "location"
            options["start"] = None if keeps_cells else _with_idle_uavs(resized, previous)
        result = results[count] = solve(resized, **options)
        rows.append({"uavs": count} | result_row(result))
        previous = result.solution or previous
        if result.stopped_by == "interrupt":
            break
    table = pd.DataFrame(rows, columns=["uavs", "status", *_NUMBERS, "note"])
    return Sweep(table.astype(dict.fromkeys(_NUMBERS, float)), results)


def _resized(fleet: Fleet, count: int) -> Fleet:
    if fleet.kind == "fixed":
        raise InputError("a sweep chooses the positions: give the sites as --candidates")
    if not fleet.is_uniform:
        raise InputError("a sweep needs UAVs with one bandwidth and one load limit")
    equipment = {"bandwidth": fleet.bandwidth[0], "max_users": fleet.max_users[0]}
    if fleet.sites is None:
        assert fleet.altitude is not None
        level = fleet.common_altitude
        return Fleet.free(count, altitude=fleet.altitude, common_altitude=level, **equipment)
    if count > len(fleet.sites):
        raise InputError(f"{count} UAVs need as many candidates; there are {len(fleet.sites)}")
    return Fleet.among(fleet.sites, count, **equipment)


def _with_idle_uavs(instance: Instance, smaller: Solution) -> Solution:
    """The same cells, so the same power, with the new UAVs where the users are worst off."""
    positions, shares = smaller.positions, smaller.shares
    missing = instance.fleet.count - len(positions)
    worst = shares.point[np.argsort(-evaluate(instance, positions, shares).losses)[:missing]]
    ground, candidates = instance.users.xy[np.resize(worst, missing)], instance.fleet.sites
    if candidates is None:
        added = np.column_stack([ground, np.full(missing, positions[0, 2])])
    else:
        vacant = candidates.tolist()
        for position in positions.tolist():
            vacant.remove(position)
        added = np.array(sorted(vacant, key=lambda site: math.dist(site[:2], ground[0]))[:missing])
    return Solution(np.vstack([positions, added]), shares)
