"""Result files in JSON, and the bare solutions that other programs write."""

import json
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, model_validator

from otmodel.check.claims import CheckReport, check_claims
from otmodel.io.files import blaming, read_utf8, sha256, warn
from otmodel.io.geo.points import onto_plane
from otmodel.io.source import SideFile, Source
from otmodel.io.spec import InstanceSpec, ReadingSpec, Whole, require_format
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats, coordinates
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.result import (
    EditedObjective,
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


class _ResultUav(StoredUav):
    """A bare solution may use these keys in its own way."""

    name: str | None = None
    site: Whole | None = None
    existing: bool | None = None
    load: float | None = None
    power_dbm: float | None = None


class _Part(_Record):
    point: Whole
    uav: Whole
    fraction: float


class StoredInput(_Record):
    path: str
    sha256: str | None
    users_sha256: str | None = None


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

    def warn_if_changed(self, source: Source) -> bool:
        """A bare solution does not say what it was made for."""
        return False

    def check(self, instance: Instance) -> CheckReport:
        """Test the solution, and what the file says of it."""
        claims = self.model_dump(exclude={"assignment", "shared", "instance"}, exclude_unset=True)
        return check_claims(instance, self.solution(instance.users), claims)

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

    uavs: list[_ResultUav]  # type: ignore[assignment]
    status: Status
    stopped_by: StoppedBy
    power: float | None = Field()
    lower_bound: float | None
    gap: float | None
    association_gap: float | None
    proof: Proof | None
    seconds: float
    lemma1: Lemma1Check | None
    history: tuple[Progress, ...]
    options: Options
    instance: InstanceSpec
    input: StoredInput | None = None
    model: ModelStats | None = None
    voronoi_power: float | None = None
    reason: str | None = None
    edited: StrictBool
    objective: EditedObjective | None = None
    served: float | None = None
    bound_ignores: tuple[str, ...] = ()
    verified: StrictBool = False
    # Apart from `instance`, where release 1.0 would refuse a file that it can read well.
    site_names: list[str] | None = None
    side_files: dict[str, SideFile] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, document: dict[str, Any]) -> dict[str, Any]:
        """Read a null option as its default, and supply `edited`, which release 1.0 lacks.

        Any file that its `solve_model` could have written counts as edited.
        """
        if not isinstance(options := document.get("options"), dict):
            return document
        edited = _SOLVE_MODEL_OPTIONS.items() <= options.items() and document.get("input") is None
        given = {name: value for name, value in options.items() if value is not None}
        return {"edited": edited} | document | {"options": given}

    def solution(self, users: Users) -> Solution:
        if not self.uavs:
            ending = f"status {self.status}, stopped_by {self.stopped_by}"
            raise InputError(f"it holds no solution ({ending})")
        return super().solution(users)

    def as_posed(self, spec: InstanceSpec) -> InstanceSpec:
        """The users of `spec`, read as they were for this result; and its fleet and radio."""
        recorded = self.instance.users.given().items()
        reading = {name: value for name, value in recorded if name in ReadingSpec.model_fields}
        fleet, radio = self.instance.fleet, self.instance.radio
        changes: dict[str, Any] = {} if radio.frequency is None else {"noise": None}
        table = self.side_files.get("loss_table")
        is_the_input = table and self.input and table.sha256 == self.input.sha256
        if radio.loss_table is not None and (is_the_input or not _is_file(radio.loss_table)):
            changes["loss_table"] = spec.radio.loss_table or radio.loss_table
        sections = {
            "users": spec.users.model_copy(update=reading),
            "fleet": fleet.model_copy(update={"names": self.site_names or fleet.names}),
            "radio": radio.model_copy(update=changes),
        }
        return self.instance.model_copy(update=sections)

    def warn_if_changed(self, source: Source) -> bool:
        """If `source` is not the input that was solved. Returns whether the instance may differ."""
        hashes, differs = (source.sha256, source.users_sha256), False
        if self.input is not None and hashes != (self.input.sha256, self.input.users_sha256):
            warn(f"{source.name} is not the input of this result, or has changed since")
            differs = True
        for key, then in self.side_files.items():
            now = source.side_files.get(key)
            if now is not None and now.sha256 != then.sha256:
                warn(f"{now.path} is not the {key} of this result, or has changed since")
                differs = True
            elif now is None and _has_changed(then):
                warn(f"{then.path} has changed since; the result keeps the {key} that it had")
        return differs

    def result(self, instance: Instance) -> Result:
        """With the file's claims taken on trust."""
        copied = {name: value for name, value in self if name in Result.__dataclass_fields__}
        copied["solution"] = self.solution(instance.users) if self.uavs else None
        copied["instance"] = instance
        return Result(**copied)

    def input_name(self, path: Path) -> str:
        """The input of the result at `path`."""
        if self.input is None:
            raise InputError(f"{path} does not name its input: give --input")
        if self.input.sha256 is not None and not _is_file(self.input.path):
            raise InputError(f"the input of {path} is no longer at {self.input.path}: give --input")
        return self.input.path


def _is_file(path: str | Path) -> bool:
    """False too for a name that is too long, or in a folder that may not be read."""
    return os.path.isfile(path)  # noqa: PTH113


def _has_changed(file: SideFile) -> bool:
    return _is_file(file.path) and sha256(Path(file.path)) != file.sha256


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
            require_format(document["format"])
        is_result = document.keys() & {"lower_bound", "gap", "association_gap", "instance"}
        stored = validate(StoredResult if is_result else StoredSolution, document)
    return _with_files_found(stored, path) if isinstance(stored, StoredResult) else stored


def _with_files_found(stored: StoredResult, path: Path) -> StoredResult:
    """With paths that hold in the working folder."""
    files = {key: replace(f, path=_found(f.path, path)) for key, f in stored.side_files.items()}
    changes: dict[str, Any] = {"side_files": files}
    if stored.input is not None and stored.input.sha256 is not None:
        changes["input"] = stored.input.model_copy(update={"path": _found(stored.input.path, path)})
    if (table := stored.instance.radio.loss_table) is not None:
        radio = stored.instance.radio.model_copy(update={"loss_table": _found(table, path)})
        changes["instance"] = stored.instance.model_copy(update={"radio": radio})
    return stored.model_copy(update=changes)


def _found(name: str, result: Path) -> str:
    """A file is at its recorded path or, if that is gone, beside the result.

    The path is relative to the result. Release 1.0 wrote absolute ones.
    """
    recorded = Path(os.path.normpath(result.resolve().parent / name))
    beside = result.absolute().parent / PureWindowsPath(name).name
    return str(beside if not _is_file(recorded) and _is_file(beside) else recorded)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {name!r} comes twice")
    return dict(pairs)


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
    shares = whole.all_shares()
    rest = shares.only(~np.isin(shares.point, point))
    joined = Shares.joined(rest, Shares(point, uav, fraction))
    return Solution(whole.positions, replace(joined, size=whole.point_count))


def read_solution(path: str | Path, instance: Instance) -> Solution:
    """The solution in a result file, or in any JSON file with `uavs` and `assignment`."""
    require_type("the instance", instance, Instance)
    with blaming(path):
        return read_stored(Path(path)).solution(instance.users)
