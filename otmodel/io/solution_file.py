"""A bare solution in JSON, as any program can write it. A result file adds to its keys."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictFloat, model_validator

from otmodel.check.certificate import with_certificate
from otmodel.check.claims import CheckReport, check_claims
from otmodel.io.geo.points import onto_plane
from otmodel.io.source import Source
from otmodel.io.spec import InstanceSpec, Whole
from otmodel.problem.arrays import Floats, coordinates
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users

# The keys of a position, in the order of a UAV that is given as a list.
POSITION = ("x", "y", "altitude")
# Metres within which `east` and `north` are taken for the exact form of `x` and `y`.
_SAME_PLACE = 1e-5

_Numbers = Annotated[list[StrictFloat], Field(fail_fast=True)]


class Record(BaseModel):
    """Unknown keys pass, since other programs write these files too."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class StoredUav(Record):
    x: float
    y: float
    altitude: float
    users: float | None = None
    power: float | None = None
    east: float | None = None
    north: float | None = None
    flies: Any = None

    @model_validator(mode="before")
    @classmethod
    def _from_row(cls, uav: Any) -> Any:
        is_row = isinstance(uav, list) and len(uav) == 3
        return dict(zip(POSITION, uav, strict=True)) if is_row else uav


class _Part(Record):
    point: Whole
    uav: Whole
    fraction: float


class StoredSolution(Record):
    """What any program can write. `power` is a claim, if it is there."""

    uavs: list[StoredUav]
    assignment: Annotated[_Numbers | list[_Numbers], Field(union_mode="left_to_right")]
    shared: list[_Part] | None = None
    power: float | None = None

    def solution(self, users: Users) -> Solution:
        """Lay the solution on the plane of `users`."""
        if not self.uavs:
            raise InputError("it holds no solution")
        positions = self._positions(users)
        solution = Solution(positions, self.assignment, sites=self._sites(), flies=self._flies())
        if solution.point_count != len(users):
            raise InputError(
                f"it assigns {solution.point_count} points, and the input has {len(users)}"
            )
        return _with_parts(solution, self.shared) if self.shared else solution

    def as_posed(self, spec: InstanceSpec, flags: InstanceSpec) -> InstanceSpec:
        """Apply the `flags` to `spec`. Unless it places the UAVs, they are where this file says."""
        if self.uavs and not spec.fleet.given().keys() & {"count", "sites", "candidates"}:
            sites = [[uav.x, uav.y, uav.altitude] for uav in self.uavs]
            spec = spec.model_copy(update={"fleet": spec.fleet.model_copy(update={"sites": sites})})
        return spec.overridden_by(flags)

    def warn_if_changed(self, source: Source) -> None:
        """Warn of nothing, since a bare solution does not say what it was made for."""

    def check(self, instance: Instance, certificate: Path | None = None) -> CheckReport:
        """Test the solution, and what the file says of it. A `certificate` must prove its bound."""
        claims = self.model_dump(exclude={"assignment", "shared", "instance"}, exclude_unset=True)
        solution = self.solution(instance.users)
        report = check_claims(instance, solution, claims)
        if certificate is None:
            return report
        return with_certificate(report, instance, solution.positions, certificate)

    def named_crs(self) -> str | None:
        """Name no CRS, since a bare solution is in the coordinates of its users."""
        return None

    def _sites(self) -> list[int] | None:
        """Name no sites, since a bare solution may use any key in its own way."""
        return None

    def _flies(self) -> list[bool] | None:
        """List which UAVs fly, if each one says so. Otherwise that is left to the assignment."""
        flies = [uav.flies for uav in self.uavs if isinstance(uav.flies, bool)]
        return flies if len(flies) == len(self.uavs) else None

    def _positions(self, users: Users) -> Floats:
        given = coordinates([(uav.x, uav.y, uav.altitude) for uav in self.uavs], "UAV", (3,))
        plane = onto_plane(given[:, :2], users, "UAV", self.named_crs())
        exact = np.array([(uav.east, uav.north) for uav in self.uavs], dtype=np.float64)
        plane = np.where(np.abs(exact - plane) <= _SAME_PLACE, exact, plane)
        return np.column_stack([plane, given[:, 2]])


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
    joined = replace(joined, size=whole.point_count)
    return Solution(whole.positions, joined, flies=whole.stated_flies)
