"""Instance files in TOML, and the instance that a spec describes."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from otmodel.io.atomic import write_text
from otmodel.io.files import blaming, read_utf8
from otmodel.io.geo.points import Points, Reading, lay_out, onto_plane, require_on_earth
from otmodel.io.geo.projection import to_map
from otmodel.io.spec import (
    DensitySpec,
    FleetSpec,
    InstanceSpec,
    RadioSpec,
    UsersSpec,
    describe,
    require_format,
    validate,
)
from otmodel.problem.arguments import require_type
from otmodel.problem.channel import Channel
from otmodel.problem.density import Density, Gaussian, Uniform, users_from_density
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import DEFAULT_ALTITUDE, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

FORMAT = 1

# TOML is parsed in pure Python, so many points belong in a file of their own.
MOST_TOML_BYTES = 50_000_000
MOST_INLINE_POINTS = 20_000

_PATH_KEYS = (("users", "file"), ("fleet", "sites"), ("fleet", "candidates"))

_FILE_KEYS = ("weight", "x", "y", "layer")
_DENSITY_KEYS = ("density", "grid", "equal_weight_points")


def read_instance(path: str | Path) -> Instance:
    """Read an instance file. Paths in it are relative to its folder."""
    spec = read_spec(Path(path))
    with blaming(path):
        return assemble(spec, gather_users(spec.users).users)


def read_spec(path: Path) -> InstanceSpec:
    """The keys of an instance file, checked, with its paths made usable from here."""
    with blaming(path):
        text = read_utf8(path, MOST_TOML_BYTES).decode()
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        if "format" in document:
            require_format(document["format"], FORMAT)
        validate(InstanceSpec, document)
        require_format(document.get("format"), FORMAT)
        for section, name in _PATH_KEYS:
            if isinstance(document.get(section, {}).get(name), str):
                document[section][name] = str(path.parent / document[section][name])
        return validate(InstanceSpec, {"name": path.stem} | document)


def write_instance(instance: Instance, path: str | Path) -> None:
    """Write an instance file. Over 20,000 points go beside it, into NAME.points.csv."""
    require_type("the instance", instance, Instance)
    path = Path(path)
    document = describe(instance).model_dump(exclude_none=True)
    del document["users"]
    sections = {name: document.pop(name) for name in ("fleet", "radio")}
    sections["users"] = _users_section(instance.users, path.with_suffix(".points.csv"))
    text = tomli_w.dumps({"format": FORMAT} | document)
    for name, section in sections.items():
        text += f"\n[{name}]\n" + "".join(_entry(*item) for item in section.items())
    write_text(path, text)


def _users_section(users: Users, beside: Path) -> dict[str, Any]:
    section: dict[str, Any] = {} if users.frame is None else {"crs": users.frame.crs}
    rows = np.column_stack([to_map(users.xy, users.frame), users.weights])
    if len(rows) <= MOST_INLINE_POINTS:
        return section | {"points": rows.tolist()}
    write_text(beside, "x,y,weight\n" + "".join(f"{x},{y},{w}\n" for x, y, w in rows.tolist()))
    return section | {"file": beside.name}


def _entry(name: str, value: object) -> str:
    """tomli-w gives each number of an array its own line; a point reads better on one."""
    if not isinstance(value, list):
        return tomli_w.dumps({name: value})
    if not isinstance(value[0], list):
        return f"{name} = {value}\n"
    return f"{name} = [\n" + "".join(f"    {row},\n" for row in value) + "]\n"


def assemble(spec: InstanceSpec, users: Users) -> Instance:
    """The instance of `spec` for these `users`."""
    fleet = _fleet(spec.fleet, users, spec.users)
    return Instance(users, fleet, _radio(spec.radio), bool(spec.split), spec.name or "")


def gather_users(spec: UsersSpec, known: Users | None = None) -> Reading:
    """The users of `spec`. With `known` ones, it only crops, merges and scales them."""
    given = spec.given()
    if known is None and sum(name in given for name in ("file", "points", "area")) != 1:
        raise InputError("[users] needs one of file, points, or area with a density")
    for name in given:
        if name in _FILE_KEYS and spec.file is None:
            raise InputError(f"'{name}' applies only to users from a file")
        if name in _DENSITY_KEYS and spec.area is None:
            raise InputError(f"'{name}' applies only to users in an area")
    if spec.file is not None:
        from otmodel.io.users import read_file  # the readers load pandas

        reading = read_file(Path(spec.file), spec)
    else:
        reading = _adjusted(known or _inline_users(spec), spec)
    if spec.total is None or np.isclose(spec.total, reading.users.total, rtol=1e-12, atol=0):
        return reading
    return replace(reading, users=reading.users.scaled_to(spec.total))


def _inline_users(spec: UsersSpec) -> Users:
    if spec.points is not None:
        rows = np.array([[*row, 1.0][:3] for row in spec.points]).reshape(-1, 3)
        return Users(rows[:, :2], rows[:, 2])
    if spec.total is None:
        raise InputError("users in an area need a total")
    if spec.crs is not None:
        raise InputError("an area is in plain metres, and takes no crs")
    return users_from_density(
        [Uniform()] if spec.density is None else [_density(part) for part in spec.density],
        _as_tuple(spec.area),
        spec.total,
        grid=_as_tuple(spec.grid),
        equal_weight_points=spec.equal_weight_points,
    )


def _adjusted(users: Users, spec: UsersSpec) -> Reading:
    if not spec.given().keys() & {"points", "crs", "bbox", "resolution"}:
        return Reading(users)
    points = Points(users.xy, users.weights, spec.crs, np.arange(len(users)), "point {}".format)
    require_on_earth(points.xy, points.crs, points.place)
    return Reading(lay_out(points, spec.bbox, spec.resolution).users)


def _density(spec: DensitySpec) -> Density:
    share = 1.0 if spec.share is None else spec.share
    if spec.kind == "uniform" and spec.centre is None and spec.sigma is None:
        return Uniform(share)
    if spec.kind == "uniform" or spec.centre is None or spec.sigma is None:
        raise InputError("a gaussian density needs a centre and a sigma; a uniform one has neither")
    return Gaussian(_as_tuple(spec.centre), _as_tuple(spec.sigma), share)


def _fleet(spec: FleetSpec, users: Users, reading: UsersSpec) -> Fleet:
    settings = _fleet_settings(spec)
    if spec.sites is not None and spec.candidates is not None:
        raise InputError("give --sites or --candidates, not both")
    if spec.sites is None and spec.count is None:
        raise InputError("say how many UAVs there are with --uavs K, or where with --sites FILE")
    given = spec.candidates if spec.sites is None else spec.sites
    choose = None if spec.candidates is None else spec.count
    if choose is not None and settings.pop("common_altitude", False):
        raise InputError("candidates have their own altitudes, so there is no common one to find")
    if given is None:
        return Fleet.free(spec.count or 0, **settings)
    if isinstance(given, str):
        from otmodel.io.sites import read_fleet

        fleet = read_fleet(given, users, choose=choose, x=reading.x, y=reading.y, **settings)
    elif choose is None:
        fleet = Fleet.fixed(_positions(given, users), **settings)
    else:
        fleet = Fleet.among(_positions(given, users), choose, **settings)
    if choose is None and spec.count not in (None, fleet.count):
        raise InputError(
            f"there are {fleet.count} sites, and --uavs is {spec.count}: "
            "to choose among the sites, give them as --candidates"
        )
    return fleet


def _fleet_settings(spec: FleetSpec) -> dict[str, Any]:
    """The keyword arguments of `Fleet`'s constructors."""
    given = spec.model_dump(exclude={"count", "sites", "candidates"}, exclude_none=True)
    if isinstance(spec.max_users, list):
        given["max_users"] = [np.inf if limit is None else limit for limit in spec.max_users]
    return {name: _as_tuple(value) for name, value in given.items()}


def _positions(rows: Sequence[list[float]], users: Users) -> Any:
    table = np.array([[*row, DEFAULT_ALTITUDE][:3] for row in rows]).reshape(-1, 3)
    return np.column_stack([onto_plane(table[:, :2], users, "site"), table[:, 2]])


def _radio(spec: RadioSpec) -> Radio:
    settings = spec.given()
    named = settings.pop("channel", "paper")
    channel = Channel.named(named) if isinstance(named, str) else Channel(*named)
    shape = {name: settings.pop(name) for name in ("exponent", "averaging") if name in settings}
    return Radio(replace(channel, **shape), **settings)


def _as_tuple(value: Any) -> Any:
    """A list of the schema as the tuple that the model takes."""
    return tuple(value) if isinstance(value, list) else value
