"""Read a result file, or a bare solution in its place, and find the files that it names."""

import math
import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field, StrictBool, model_validator

from otmodel.check.claims import CheckReport
from otmodel.io.files import blaming, parse_json, read_utf8, sha256, warn
from otmodel.io.geo.projection import parse_crs, to_plane
from otmodel.io.solution_file import Record, StoredSolution, StoredUav
from otmodel.io.source import SideFile, Source
from otmodel.io.spec import InstanceSpec, ReadingSpec, Whole, require_format
from otmodel.io.validation import validate
from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.result import (
    Lemma1Check,
    ModelStats,
    Objective,
    Progress,
    Proof,
    Result,
    Status,
    StoppedBy,
)
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users

# Results of earlier formats do not say which files gave their sites.
FIRST_TO_NAME_ALL_FILES = 3
_SOLVE_MODEL_OPTIONS = {"method": "milp", "reduce": False, "formulation": None}


class _ResultUav(StoredUav):
    """A bare solution may use these keys in its own way."""

    name: str | None = None
    site: Whole | None = None
    existing: bool | None = None
    flies: bool | None = None
    load: float | None = None
    power_dbm: float | None = None


class StoredInput(Record):
    path: str
    sha256: str | None
    users_sha256: str | None = None


class StoredResult(StoredSolution):
    """A result file, with every key that `write_result` writes."""

    # In strict mode, pydantic would not make a dataclass from a JSON object.
    model_config = ConfigDict(strict=False)

    format: Whole = 1
    uavs: list[_ResultUav]  # type: ignore[assignment]
    crs: str | None = None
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
    objective: Objective | None = None
    served: float | None = None
    people_per_user: float | None = None
    bound_ignores: tuple[str, ...] = ()
    verified: StrictBool = False
    verified_anywhere: StrictBool = False
    doubts: list[str] = Field(default_factory=list)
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
        if isinstance(objective := document.get("objective"), dict) and "name" not in objective:
            document = document | _as_edited(objective, document, given.get("gap", Options.gap))
        return {"edited": edited} | document | {"options": given}

    def solution(self, users: Users) -> Solution:
        if not self.uavs:
            ending = f"status {self.status}, stopped_by {self.stopped_by}"
            raise InputError(f"it holds no solution ({ending})")
        return super().solution(users)

    def check(self, instance: Instance, certificate: Path | None = None) -> CheckReport:
        """Check the result for users in its own CRS, in which it records its sites and areas."""
        crs, frame = self.named_crs(), instance.users.frame
        if self.uavs and frame is not None and crs is not None and crs != frame.crs:
            # One CRS has many spellings, so the two are compared by their effect.
            xy = np.array([(uav.x, uav.y) for uav in self.uavs])
            if not np.allclose(to_plane(xy, frame, crs), to_plane(xy, frame), 0, MAP_TOLERANCE):
                then, now = parse_crs(crs).name, parse_crs(frame.crs).name
                raise InputError(f"it was made in the CRS '{then}', but the users are in '{now}'")
        return super().check(instance, certificate)

    def named_crs(self) -> str | None:
        """Name the CRS of x and y. Releases 1.0 and 1.1 recorded only one given as a flag."""
        return self.crs or self.instance.users.crs

    def _sites(self) -> list[int] | None:
        sites = [uav.site for uav in self.uavs if uav.site is not None and uav.site >= 0]
        return sites if len(sites) == len(self.uavs) else None

    def as_posed(self, spec: InstanceSpec, flags: InstanceSpec) -> InstanceSpec:
        """Pose this result's problem for the users of `spec`, and then apply the `flags`."""
        posed = self._as_recorded(spec)
        changed, then = posed.overridden_by(flags), self.side_files.get("loss_table")
        now = flags.radio.loss_table
        has_moved = now and then and _is_file(now) and sha256(Path(now)) == then.sha256
        if has_moved and posed.inherits("loss_table"):
            return changed.model_copy(
                update={"inherited": [*(changed.inherited or ()), "loss_table"]}
            )
        return changed

    def _as_recorded(self, spec: InstanceSpec) -> InstanceSpec:
        posed = self.instance.migrated(self.format)
        recorded = posed.users.given().items()
        reading = {name: value for name, value in recorded if name in ReadingSpec.model_fields}
        fleet, radio = posed.fleet, posed.radio
        changes: dict[str, Any] = {} if radio.frequency is None else {"noise": None}
        table = self.side_files.get("loss_table")
        is_the_input = table and self.input and table.sha256 == self.input.sha256
        if radio.loss_table is not None and (is_the_input or not _is_file(radio.loss_table)):
            changes["loss_table"] = spec.radio.loss_table or radio.loss_table
        names = self.site_names or fleet.names
        sections = {
            "users": spec.users.model_copy(update=reading),
            "fleet": fleet.model_copy(update={"names": names, "columns": None}),
            "radio": radio.model_copy(update=changes),
            "doubts": self.doubts,
            "as_given": posed.as_given or spec.as_given,
        }
        if spec.inherits("users") and not posed.inherits("users"):
            sections["inherited"] = [*(posed.inherited or ()), "users"]
        return posed.model_copy(update=sections)

    def warn_if_changed(self, source: Source) -> None:
        """Warn if `source` is not the input that was solved, or if a side file has changed."""
        hashes = source.sha256, source.users_sha256
        if self.input is not None and hashes != (self.input.sha256, self.input.users_sha256):
            warn(f"{source.name} is not the input of this result, or has changed since")
        for key, then in self.side_files.items():
            now = source.side_files.get(key)
            if now is not None and now.sha256 != then.sha256:
                warn(f"{now.path} is not the {key} of this result, or has changed since")
            elif now is None and _has_changed(then):
                warn(f"{then.path} has changed since; the result keeps the {key} that it had")

    def result(self, instance: Instance) -> Result:
        """Rebuild the result for `instance`, with the file's claims taken on trust."""
        copied = {name: value for name, value in self if name in Result.__dataclass_fields__}
        copied["solution"] = self.solution(instance.users) if self.uavs else None
        copied["instance"] = instance
        if self.uavs and self.power is None:
            copied["power"] = math.inf  # JSON has null for it.
        return Result(**copied)

    def input_name(self, path: Path) -> str:
        """Name the input of the result at `path`."""
        if self.input is None:
            raise InputError(f"{path} does not name its input: give --input")
        if self.input.sha256 is not None and not _is_file(self.input.path):
            raise InputError(f"the input of {path} is no longer at {self.input.path}: give --input")
        return self.input.path


def _as_edited(objective: dict[str, Any], document: dict[str, Any], wanted: Any) -> dict[str, Any]:
    """Name the objective of release 1.1, and make the status and the gap about it.

    That release stored only an edited objective, and kept those two keys for the power.
    """
    keys: dict[str, Any] = {"objective": {"name": "edited", "unit": ""} | objective}
    if (document.get("status"), document.get("gap")) == ("feasible", None):
        with suppress(TypeError):  # The schema names the fault.
            keys["gap"] = gap = Objective(**keys["objective"]).gap
            keys["status"] = "optimal" if gap is not None and gap <= wanted else "feasible"
    return keys


def _is_file(path: str | Path) -> bool:
    """Tell whether a file exists. A name that is too long, or a closed folder, gives False."""
    return os.path.isfile(path)  # noqa: PTH113


def _has_changed(file: SideFile) -> bool:
    return _is_file(file.path) and sha256(Path(file.path)) != file.sha256


class Document(NamedTuple):
    """The `content` of a JSON file, and the keys that are `repeated` within one of its objects."""

    content: Any
    repeated: list[str]

    @staticmethod
    def parse(text: bytes) -> "Document":
        repeated: list[str] = []

        def noted(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            repeated.extend(key for key, n in Counter(key for key, _ in pairs).items() if n > 1)
            return dict(pairs)

        return Document(parse_json(text, object_pairs_hook=noted), repeated)

    def stored(self, path: Path) -> StoredSolution:
        """Validate the file at `path`, as a `StoredResult` if it claims more than its power."""
        content = self.content
        with blaming(path):
            if self.repeated:
                raise InputError(f"not valid JSON: the key {self.repeated[0]!r:.60} comes twice")
            if not isinstance(content, dict):
                raise InputError("it must be a JSON object with the keys 'uavs' and 'assignment'")
            if "format" in content:
                require_format(content["format"])
            if not content.keys() & {"lower_bound", "gap", "association_gap", "instance"}:
                return validate(StoredSolution, content)
            return _with_files_found(validate(StoredResult, content), path)


def read_stored(path: Path) -> StoredSolution:
    """Read a result file or a bare solution."""
    with blaming(path):
        return Document.parse(read_utf8(path)).stored(path)


def _with_files_found(stored: StoredResult, path: Path) -> StoredResult:
    """Replace the paths that a result records with paths that hold in the working folder."""
    files = {key: replace(f, path=_found(f.path, path)) for key, f in stored.side_files.items()}
    changes: dict[str, Any] = {"side_files": files}
    if stored.input is not None and stored.input.sha256 is not None:
        changes["input"] = stored.input.model_copy(update={"path": _found(stored.input.path, path)})
    if (table := stored.instance.radio.loss_table) is not None:
        radio = stored.instance.radio.model_copy(update={"loss_table": _found(table, path)})
        changes["instance"] = stored.instance.model_copy(update={"radio": radio})
    return stored.model_copy(update=changes)


def _found(name: str, result: Path) -> str:
    """Find a file at its recorded path or, if that is gone, beside the result.

    The path is relative to the result. Release 1.0 wrote absolute ones.
    """
    recorded = Path(os.path.normpath(result.resolve().parent / name))
    beside = result.absolute().parent / PureWindowsPath(name).name
    return str(beside if not _is_file(recorded) and _is_file(beside) else recorded)


def holds_plan(path: Path) -> bool:
    """Tell whether `path` is a result file or a bare solution that has UAVs."""
    try:
        document = parse_json(read_utf8(path))
    except InputError:
        return False
    return isinstance(document, dict) and bool(document.get("uavs"))


def read_solution(path: str | Path, instance: Instance) -> Solution:
    """Read the solution in a result file, or in any JSON file with `uavs` and `assignment`."""
    require_type("the instance", instance, Instance)
    with blaming(path):
        return read_stored(Path(path)).solution(instance.users)
