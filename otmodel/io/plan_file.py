"""A result file or a bare solution as a table of sites, so that a plan can be used again."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otmodel.io.files import extension, read_utf8
from otmodel.io.geo.projection import WGS84, is_geographic, is_plane_of
from otmodel.io.readers.columns import COSTS
from otmodel.io.readers.frames import table_of
from otmodel.io.readers.table import Table
from otmodel.io.result_file import Document, StoredResult
from otmodel.io.solution_file import POSITION, StoredSolution
from otmodel.io.spec import SitesSpec
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.equipment import EQUIPMENT
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame, Users

# The keys of a UAV that say how it did for the plan's own users, or repeat its position.
_FINDINGS = ("users", "load", "power", "power_dbm", "site", "east", "north")


@dataclass(frozen=True, eq=False)
class PlanFile:
    """A plan as it is `stored`, and its `table`, which has a row for each UAV.

    The table has the columns of a file of sites, and perhaps `existing` and `flies`. No column can
    hold congestion by breakpoints, so `breakpoints` has them, or None, for each UAV.
    """

    stored: StoredSolution
    table: Table
    breakpoints: list[Any]

    def crs(self, users: Users) -> str | None:
        """Find the CRS of x and y, or None if they are to be read in the users' coordinates."""
        if not isinstance(self.stored, StoredResult):
            return None
        rows = np.array([(u.x, u.y, u.east, u.north) for u in self.stored.uavs], dtype=np.float64)
        if np.isnan(rows).any():
            _doubt_plain_metres(self.table.path, users)
            return None
        if users.frame is None:
            raise InputError("the plan is on a map, but the users are in plain metres: give --crs")
        return self.stored.named_crs() or _recognised(rows, users.frame, self.table.path)


def read_plan(source: object, encoding: str | None = None) -> PlanFile | None:
    """Read `source` if it is a JSON file with `uavs` and `assignment`, and else return None."""
    if not isinstance(source, str | os.PathLike) or extension(path := Path(source)) != ".json":
        return None
    text = read_utf8(path, encoding=encoding)
    if b'"assignment"' not in text:
        return None
    try:
        document = Document.parse(text)
    except InputError:  # It may have a record on each line.
        return None
    content = document.content
    if not (isinstance(content, dict) and content.keys() >= {"uavs", "assignment"}):
        return None
    stored = document.stored(path)
    if not stored.uavs:
        status = f" (status {stored.status})" if isinstance(stored, StoredResult) else ""
        raise InputError(f"{path}: it holds no solution{status}, and so no positions")
    if isinstance(stored, StoredResult):
        rows = [_recorded(stored, uav) for uav in range(len(stored.uavs))]
    else:
        rows = [
            uav if isinstance(uav, dict) else dict(zip(POSITION, uav, strict=True))
            for uav in content["uavs"]
        ]
    frame = pd.DataFrame(rows).drop(columns=[*_FINDINGS, "breakpoints"], errors="ignore")
    frame = frame.fillna(dict.fromkeys(COSTS, 0.0)).dropna(axis="columns", how="all")
    table = table_of(frame, path, first=0, item="UAV")
    return PlanFile(stored, table, [row.get("breakpoints") for row in rows])


def _recorded(stored: StoredResult, uav: int) -> dict[str, Any]:
    """Make a UAV's row, with its equipment and costs from the fleet that the result records."""
    fleet = stored.instance.fleet
    stations = fleet.existing if isinstance(fleet.existing, SitesSpec) else SitesSpec()
    first, site = len(stations.sites or ()), stored.uavs[uav].site
    # Release 1.0 names no sites, but its candidates are all alike.
    site = uav if site is None else site
    spec, index = (stations, site) if site < first else (fleet, site - first)

    def own(value: Any) -> Any:
        if isinstance(value, list) and not 0 <= index < len(value):
            raise InputError(f"uavs[{uav}]: its site is not in the fleet that the result records")
        entry = value[index] if isinstance(value, list) else value
        return np.inf if entry is None else entry

    given = spec.given()
    found = stored.uavs[uav].model_dump(include={*POSITION, "name", "existing", "flies"})
    found |= {name: own(given[name]) for name in (*EQUIPMENT, "opening_cost") if name in given}
    match spec.congestion:
        case [linear, square]:
            found |= {"congestion_a": own(linear), "congestion_b": own(square)}
        case [*points]:
            found["breakpoints"] = points
    return found


def _recognised(rows: Floats, frame: Frame, path: Path | str) -> str:
    """Find the CRS that an older result does not name, from its rows (x, y, east, north).

    A wrong datum does not take x and y to `east` and `north`. A wrong zone of UTM does, since it
    only turns the Earth about its axis, so a projected CRS stays in doubt.
    """
    remedy = "write it again with `otmodel plot PLAN --out NEW.json`, and give that file"
    for crs in (frame.crs, WGS84):
        if is_plane_of(rows[:, 2:], rows[:, :2], crs):
            if not is_geographic(crs):
                doubt("the plan does not name its CRS, and is read in the users'", remedy, path)
            return crs
    raise InputError(
        f"the plan does not name its CRS, and is neither in degrees nor in the users': {remedy}"
    )


def _doubt_plain_metres(path: Path | str, users: Users) -> None:
    if users.frame is None:
        return
    remedy = "solve it again with the --crs of its own users"
    if is_geographic(users.frame.crs):
        raise InputError(f"the plan is in plain metres, but the users are in degrees: {remedy}")
    doubt("the plan is in plain metres, and is read in the CRS of the users", remedy, path)
