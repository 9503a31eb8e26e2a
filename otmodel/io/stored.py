"""Reading back a result file, or a bare solution of someone's own."""

import json
import warnings
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    field_validator,
    model_validator,
)

from otmodel.io.files import blaming, read_utf8
from otmodel.io.schema import Whole, require_format, validate
from otmodel.io.sites import onto_plane
from otmodel.io.source import Source
from otmodel.io.spec import InstanceSpec, ReadingSpec
from otmodel.problem.arrays import Floats, coordinates
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.result import (
    Lemma1Check,
    ModelStats,
    Progress,
    Proof,
    Result,
    Status,
    StoppedBy,
)
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users

FORMAT = 1

# Metres within which `east` and `north` are taken for the exact form of `x` and `y`.
_SAME_PLACE = 1e-5

_SOLVE_MODEL_OPTIONS = {"method": "milp", "reduce": False, "formulation": None}

_Numbers = Annotated[list[StrictFloat], Field(fail_fast=True)]


class _Record(BaseModel):
    """Unknown keys pass, since other programs write these files too."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class StoredUav(_Record):
    x: float
    y: float
    altitude: float
    users: float | None = None
    power: float | None = None
    east: float | None = None
    north: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_row(cls, uav: Any) -> Any:
        is_row = isinstance(uav, list) and len(uav) == 3
        return dict(zip(("x", "y", "altitude"), uav, strict=True)) if is_row else uav


class _Part(_Record):
    point: Whole
    uav: Whole
    fraction: float


class StoredInput(_Record):
    path: str
    sha256: str | None
    users_sha256: str | None = None


class _Step(_Record):
    seconds: float
    power: float | None
    bound: float | None


class StoredSolution(_Record):
    """What any program can write. `power` is a claim, if it is there."""

    uavs: list[StoredUav]
    assignment: Annotated[_Numbers | list[_Numbers], Field(union_mode="left_to_right")]
    shared: list[_Part] | None = None
    power: float | None = None

    def solution(self, users: Users) -> Solution:
        """On the plane of `users`."""
        if not self.uavs:
            raise InputError("it holds no solution")
        solution = Solution(self._positions(users), self.assignment)
        if solution.point_count != len(users):
            raise InputError(
                f"it assigns {solution.point_count} points, and the input has {len(users)}"
            )
        return _with_parts(solution, self.shared) if self.shared else solution

    def as_posed(self, spec: InstanceSpec) -> InstanceSpec:
        """`spec`, with the UAVs where this file has them if it says nothing of them."""
        if spec.fleet.given().keys() & {"count", "sites", "candidates"} or not self.uavs:
            return spec
        sites = [[uav.x, uav.y, uav.altitude] for uav in self.uavs]
        return spec.model_copy(update={"fleet": spec.fleet.model_copy(update={"sites": sites})})

    def warn_if_changed(self, source: Source) -> None:
        """A bare solution does not say what it was made for."""

    def claims(self) -> dict[str, Any]:
        """What the file says of its solution, under the file's own keys."""
        return self.model_dump(exclude={"assignment", "shared", "instance"}, exclude_unset=True)

    def _positions(self, users: Users) -> Floats:
        given = coordinates([(uav.x, uav.y, uav.altitude) for uav in self.uavs], "UAV", (3,))
        plane = onto_plane(given[:, :2], users, "UAV")
        exact = np.array([(uav.east, uav.north) for uav in self.uavs], dtype=np.float64)
        plane = np.where(np.abs(exact - plane) <= _SAME_PLACE, exact, plane)
        return np.column_stack([plane, given[:, 2]])


class StoredResult(StoredSolution):
    """All that `write_result` writes."""

    # In strict mode, pydantic would not make a dataclass from a JSON object.
    model_config = ConfigDict(strict=False)

    status: Status
    stopped_by: StoppedBy
    power: float | None = Field()
    lower_bound: float | None
    gap: float | None
    association_gap: float | None
    proof: Proof | None
    seconds: float
    lemma1: Lemma1Check | None
    history: list[_Step]
    options: Options
    instance: InstanceSpec
    input: StoredInput | None = None
    model: ModelStats | None = None
    voronoi_power: float | None = None
    reason: str | None = None
    edited: StrictBool

    @model_validator(mode="before")
    @classmethod
    def _infer_edited(cls, document: dict[str, Any]) -> dict[str, Any]:
        """Release 1.0 has no `edited`. Any file that its `solve_model` could have made counts."""
        options = document.get("options")
        could_be = isinstance(options, dict) and _SOLVE_MODEL_OPTIONS.items() <= options.items()
        return {"edited": could_be and document.get("input") is None} | document

    @field_validator("options", mode="before")
    @classmethod
    def _without_nulls(cls, options: Any) -> Any:
        """JSON has no inf, so no time limit is stored as null."""
        if not isinstance(options, dict):
            return options
        return {name: value for name, value in options.items() if value is not None}

    def as_posed(self, spec: InstanceSpec) -> InstanceSpec:
        """The users of `spec`, read as they were for this result; and its fleet and radio."""
        recorded = self.instance.users.given().items()
        reading = {name: value for name, value in recorded if name in ReadingSpec.model_fields}
        return self.instance.model_copy(update={"users": spec.users.model_copy(update=reading)})

    def warn_if_changed(self, source: Source) -> None:
        """If `source` is not the input that was solved."""
        hashes = (source.sha256, source.users_sha256)
        if self.input is not None and hashes != (self.input.sha256, self.input.users_sha256):
            message = f"{source.name} is not the input of this result, or has changed since"
            warnings.warn(message, InputWarning, stacklevel=2)

    def result(self, instance: Instance) -> Result:
        """With the file's claims taken on trust."""
        copied = {name: value for name, value in self if name in Result.__dataclass_fields__}
        copied["history"] = tuple(Progress(**dict(step)) for step in self.history)
        copied["solution"] = self.solution(instance.users) if self.uavs else None
        copied["instance"] = instance
        return Result(**copied)

    def input_name(self, path: Path) -> str:
        """The recorded input or, if that is gone, its namesake beside the result at `path`."""
        if self.input is None:
            raise InputError(f"{path} does not name its input: give --input")
        recorded = Path(self.input.path)
        if self.input.sha256 is None or recorded.is_file():
            return self.input.path
        beside = path.parent / PureWindowsPath(self.input.path).name
        if not beside.is_file():
            raise InputError(f"the input of {path} is no longer at {recorded}: give --input")
        return str(beside)


def read_stored(path: Path) -> StoredSolution:
    """A `StoredResult` if the file has more to say than a solution and its power."""
    with blaming(path):
        text = read_utf8(path)
        try:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        if not isinstance(document, dict):
            raise InputError("it must be a JSON object with the keys 'uavs' and 'assignment'")
        if "format" in document:
            require_format(document["format"], FORMAT)
        if not document.keys() & {"lower_bound", "gap", "association_gap", "instance"}:
            return validate(StoredSolution, document)
        return validate(StoredResult, document)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise InputError(f"the key {name!r} comes twice")
        table[name] = value
    return table


def _with_parts(whole: Solution, parts: list[_Part]) -> Solution:
    """Replace the entries of split points with their parts."""
    for index, part in enumerate(parts):
        if not (0 <= part.point < whole.point_count and 0 <= part.uav < len(whole.positions)):
            raise InputError(f"shared[{index}]: there is no such point or UAV")
    point, uav, fraction = (np.array([dict(part)[k] for part in parts]) for k in _Part.model_fields)
    largest, assigned = np.zeros((2, whole.point_count))
    np.maximum.at(largest, point, fraction)
    np.add.at(assigned, point, fraction * (uav == whole.assignment[point]))
    for index in np.flatnonzero(assigned < largest - 1e-9)[:1]:
        raise InputError(f"assignment[{index}] is not the UAV with the largest share of the point")
    rest = np.delete(np.arange(whole.point_count), point)
    shares = Shares(
        np.concatenate([rest, point]),
        np.concatenate([whole.assignment[rest], uav]),
        np.concatenate([np.ones(len(rest)), fraction]),
    )
    return Solution(whole.positions, shares)
