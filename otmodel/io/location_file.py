"""A location file as an instance: each site is a candidate, and each cost a loss."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from otmodel.io.files import blaming
from otmodel.io.geo.embedding import embed, embed_pairs
from otmodel.io.geo.points import Reading
from otmodel.io.readers.covering import read_covering
from otmodel.io.readers.facilities import read_facilities
from otmodel.io.readers.location import LocationProblem, Problems
from otmodel.io.readers.p_median import read_p_medians
from otmodel.io.spec import (
    AREAS,
    DISTANCES,
    INSTANCE_FLAGS,
    POSITIONS,
    FleetSpec,
    InstanceSpec,
    RadioSpec,
    ReadingSpec,
    UsersSpec,
)
from otmodel.problem.arrays import Floats, repeats
from otmodel.problem.errors import InputError
from otmodel.problem.links import REACH_TOLERANCE
from otmodel.problem.users import Users

# The keys that would replace the file's nodes, and those that need true coordinates.
_OF_THE_USERS = ReadingSpec.model_fields.keys() - {"layer", "layout", "penalty"}
_OF_THE_NODES = {*_OF_THE_USERS, *POSITIONS, "columns", "altitude"}
_OF_THE_GROUND = {"channel", "max_range", *AREAS, *DISTANCES}

Posing = Callable[[InstanceSpec, InstanceSpec], InstanceSpec]


def problems_in(path: Path, reading: ReadingSpec) -> Problems:
    """Read the problems of a location file. A table, whose columns `reading` names, has none."""
    if reading.x is not None or reading.y is not None:
        return {}
    facilities, is_certain = read_facilities(path, reading.layout)
    return facilities if is_certain else read_covering(path) or read_p_medians(path) or facilities


def pose(
    name: str,
    problems: Problems,
    layer: str | None,
    flags: InstanceSpec,
    posed: Posing = InstanceSpec.overridden_by,
) -> tuple[InstanceSpec, Reading]:
    """Pose the problem `layer` with the `flags`, in a spec whose loss table is the file.

    `posed` makes one spec of the file's and the flags.
    """
    with blaming(Path(name)):
        label = _chosen(problems, layer)
        problem = problems[label]()
        _require_applicable(flags, has_places=problem.xy is not None)
        sites, xy = _places(problem)
        stem = Path(name.removesuffix(".gz")).stem
        own = InstanceSpec(
            name=stem if len(problems) == 1 else f"{stem}#{label}",
            objective=None if problem.weights is None else "served",
            users=UsersSpec(file=name),
            fleet=_fleet(problem, sites, all_may_open=flags.objective == "uavs"),
            radio=RadioSpec(loss_table=name, load_cost="constant", noise=1.0),
        )
        spec = posed(own, flags)
        if problem.opening_cost is not None:
            _require_settled(spec, flags, problem)
        costs = problem.costs if problem.weights is None else _within_radius(spec, problem.costs)
        users = Users(xy, problem.weights, demand=problem.demand, in_metres=True)
    return spec, Reading(spec.users.penalised(users), losses=costs)


def _within_radius(spec: InstanceSpec, distances: Floats) -> Floats:
    """Forbid the links of a covering file that are too long by its own distances.

    The range alone is measured on the map, which shortens distances on a sphere a little.
    """
    if spec.fleet.count is None and spec.objective != "uavs":
        raise InputError("it leaves the number of sites open: give it with --uavs")
    if spec.max_range is not None:
        return np.where(distances > spec.max_range * (1 + REACH_TOLERANCE), np.inf, distances)
    if spec.objective in ("served", "uavs") and spec.max_loss is None:
        raise InputError("it leaves the radius open: give it with --max-range")
    return distances


def _places(problem: LocationProblem) -> tuple[Floats, Floats]:
    """Return the places of the sites and of the users, which are made up if the file has none."""
    if problem.opening_cost is not None:
        return embed_pairs(problem.costs)
    xy = embed(problem.costs) if problem.xy is None else problem.xy
    return xy, xy


def _fleet(problem: LocationProblem, sites: Floats, all_may_open: bool) -> FleetSpec:
    opening, capacity = problem.opening_cost, problem.capacity
    is_ample = opening is not None and capacity is not None and np.min(capacity) >= _total(problem)
    if is_ample or _leaves_capacity_open(problem):
        capacity = None
    return FleetSpec(
        count=None if all_may_open else problem.p,
        # A solution names a candidate by its position, so those at one place are stacked.
        candidates=np.column_stack([sites, repeats(sites)]).tolist(),
        names=[f"{'node' if opening is None else 'facility'} {k + 1}" for k in range(len(sites))],
        max_users=None if capacity is None else np.asarray(capacity).tolist(),
        opening_cost=None if opening is None else opening.tolist(),
    )


def _total(problem: LocationProblem) -> float:
    return problem.costs.shape[1] if problem.demand is None else float(problem.demand.sum())


def _leaves_capacity_open(problem: LocationProblem) -> bool:
    has_capacities = problem.opening_cost is not None and problem.capacity is not None
    return has_capacities and not np.any(problem.capacity)


def _require_settled(spec: InstanceSpec, flags: InstanceSpec, problem: LocationProblem) -> None:
    """Refuse to guess which of the published problems on a file of facilities is meant."""
    limits = np.array(spec.fleet.max_users, dtype=float)  # None becomes NaN, which limits nothing.
    if _leaves_capacity_open(problem) and flags.split is not None and spec.fleet.max_users is None:
        raise InputError(
            "it leaves the capacity open: give one with --max-users, or --max-users inf for none"
        )
    if spec.split is None and (limits < _total(problem)).any():
        raise InputError(
            "its capacities can bind, so say which problem it is: --split, --whole, or --max-users "
            "inf for the uncapacitated one. A congested one also takes --congestion and --uavs"
        )
    if spec.split is None and spec.fleet.congestion is not None:
        raise InputError("with congestion, say which problem it is: --split or --whole")


def _chosen(problems: Problems, layer: str | None) -> str:
    labels = list(problems)
    if layer is None and len(labels) == 1:
        return labels[0]
    if layer in labels:
        return layer
    listed = ", ".join(labels if len(labels) <= 3 else [*labels[:2], "...", labels[-1]])
    if layer is None:
        raise InputError(f"it holds {len(labels)} problems: choose with --layer, one of {listed}")
    raise InputError(f"it has no problem {layer[:40]!r} for --layer, only {listed}")


def _require_applicable(flags: InstanceSpec, has_places: bool) -> None:
    if flags.objective == "max-range" and not has_places:
        raise InputError(
            "--objective max-range does not apply: it has no true coordinates. For the p-centre "
            "problem on its costs, give --objective max-loss"
        )
    for section in (flags, flags.users, flags.fleet, flags.radio):
        for key in section.given():
            if key not in INSTANCE_FLAGS:
                continue
            flag = INSTANCE_FLAGS[key].first_name
            if key in _OF_THE_NODES or key in flags.users.named_columns:
                raise InputError(
                    f"{flag} does not apply: a location file has its own sites and users"
                )
            if key == "loss_unit" and flags.radio.loss_table is None:
                raise InputError(f"{flag} does not apply: a location file has its own costs")
            if key in _OF_THE_GROUND and not has_places:
                raise InputError(f"{flag} does not apply: it has no true coordinates")
