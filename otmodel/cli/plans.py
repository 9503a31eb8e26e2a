"""An earlier plan on the command line: as a start, and against the flags that are given now."""

from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.description import describe
from otmodel.io.files import blaming, note, warn
from otmodel.io.plan_file import PlanFile, read_plan
from otmodel.io.result_file import StoredResult
from otmodel.io.site_file import open_site_files
from otmodel.io.spec import INSTANCE_FLAGS, InstanceSpec, ReadingSpec
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import taking
from otmodel.problem.fleet import DEFAULT_ALTITUDE
from otmodel.problem.instance import Instance
from otmodel.problem.radio import DEFAULT_RATE
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users


def read_start(path: Path, instance: Instance, spec: InstanceSpec) -> Solution | Floats:
    """Read a plan's solution if it could be for these users, and else the file's positions."""
    users, fleet = instance.users, instance.fleet
    reading = ReadingSpec(x=spec.users.x, y=spec.users.y, encoding=spec.users.encoding)
    # A start changes no claim, so nothing in it is worth a doubt.
    with blaming(path), taking(as_given=True):
        (file,) = open_site_files([path], reading, {})
        if file.plan is not None and _could_be_for(file.plan, users):
            return file.plan.stored.solution(users)
        positions, _ = (file.flying() if len(file.table) > fleet.count else file).read(users, {})
        if positions.shape[1] == 2:
            positions = np.insert(positions, 2, DEFAULT_ALTITUDE, axis=1)
        if file.plan is None:
            return positions
        from otmodel.methods.starting import start_positions  # `check` loads no solver

        note(f"{path}: it is a plan for other users, so only its positions are the start")
        return start_positions(Solution(positions, np.full(len(users), -1)), fleet)


def _could_be_for(plan: PlanFile, users: Users) -> bool:
    """Tell whether the plan has as many points as the users, and the same coordinates."""
    rows = plan.stored.assignment
    points = len(rows[0] if rows and isinstance(rows[0], list) else rows)
    return plan.crs(users) in (None, users.frame and users.frame.crs) and points == len(users)


def warn_of_lapsed(spec: InstanceSpec, instance: Instance) -> None:
    """Warn of what a plan that gives the sites was made with, and nothing gives now."""
    given = {*spec.given(), *spec.radio.given()}
    for name in spec.fleet.station_files:
        with taking(as_given=True):
            plan = read_plan(name, spec.users.encoding)
        if plan is None or not isinstance(plan.stored, StoredResult):
            continue
        then, now = _links(plan.stored.instance), _links(describe(instance))
        lapsed = [key for key, value in then.items() if key not in given and value != now.get(key)]
        if lapsed:
            flags = ", ".join(INSTANCE_FLAGS[key].first_name for key in lapsed)
            warn(f"{name} gives only its stations, and not the {flags} that it was made with")
        for finding in plan.stored.doubts:
            warn(f"{name} was made with a doubt taken as given: {finding}")


def _links(spec: InstanceSpec) -> dict[str, Any]:
    """Collect the keys of the radio and of the limits on service, without those that follow."""
    keys = spec.model_dump(include={"serve", "max_range", "max_loss"}) | spec.radio.given()
    implied = ("noise", "load_cost") if spec.radio.frequency else ()
    keys = {key: value for key, value in keys.items() if value and key not in implied}
    return {"rate": DEFAULT_RATE} | keys
