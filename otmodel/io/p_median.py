"""A p-median file as an instance: each node is one user and a candidate, and a distance a loss."""

from pathlib import Path

import numpy as np

from otmodel.io.files import blaming
from otmodel.io.geo.embedding import embed
from otmodel.io.geo.points import Reading
from otmodel.io.readers.p_median import Problems, read_problems
from otmodel.io.spec import (
    AREAS,
    INSTANCE_FLAGS,
    POSITIONS,
    FleetSpec,
    InstanceSpec,
    RadioSpec,
    ReadingSpec,
    UsersSpec,
)
from otmodel.problem.arrays import repeats
from otmodel.problem.errors import InputError
from otmodel.problem.users import Users

# The keys that would replace the file's nodes, and those that need true coordinates.
_OF_THE_USERS = ReadingSpec.model_fields.keys() - {"layer"}
_OF_THE_NODES = {*_OF_THE_USERS, *POSITIONS, "columns", "altitude"}
_OF_THE_GROUND = {"channel", "max_range", *AREAS}


def problems_in(path: Path, reading: ReadingSpec) -> Problems:
    """Read the problems of a p-median file. A table, whose columns `reading` names, has none."""
    is_table = reading.x is not None or reading.y is not None
    return {} if is_table else read_problems(path)


def pose(
    name: str, problems: Problems, layer: str | None, flags: InstanceSpec | None = None
) -> tuple[InstanceSpec, Reading]:
    """The problem number `layer`, in a spec that names the file as its own loss table.

    The `flags` are not applied, but refused if they cannot be.
    """
    with blaming(Path(name)):
        label = _chosen(problems, layer)
        problem = problems[label]()
        if flags is not None:
            _require_applicable(flags, is_graph=problem.xy is None)
        xy = embed(problem.distances) if problem.xy is None else problem.xy
        users = Users(xy, demand=problem.demand, in_metres=True)
    stem = Path(name.removesuffix(".gz")).stem
    spec = InstanceSpec(
        name=stem if len(problems) == 1 else f"{stem}#{label}",
        users=UsersSpec(file=name),
        fleet=FleetSpec(
            count=problem.p,
            # A solution names a candidate by its position, so those at one place are stacked.
            candidates=np.column_stack([xy, repeats(xy)]).tolist(),
            names=[f"node {node + 1}" for node in range(len(xy))],
            max_users=problem.capacity,
        ),
        radio=RadioSpec(loss_table=name, load_cost="constant", noise=1.0),
    )
    return spec, Reading(users, losses=problem.distances)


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


def _require_applicable(flags: InstanceSpec, is_graph: bool) -> None:
    for section in (flags, flags.users, flags.fleet, flags.radio):
        for key in section.given():
            if key not in INSTANCE_FLAGS:
                continue
            flag = INSTANCE_FLAGS[key].first_name
            if key in _OF_THE_NODES:
                raise InputError(f"{flag} does not apply: a p-median file has its own nodes")
            if key == "loss_unit" and flags.radio.loss_table is None:
                raise InputError(f"{flag} does not apply: a p-median file has its own distances")
            if key in _OF_THE_GROUND and is_graph:
                raise InputError(f"{flag} does not apply: a graph has no true coordinates")
