"""The schema of an instance, which instance files, flags and result files share, and its source."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from otmodel.io.files import sha256, warn
from otmodel.io.geo.points import RowLinks
from otmodel.io.geo.projection import to_map
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import CHANNELS, Channel, is_built_in
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.radio import Radio
from otmodel.problem.users import Frame

Model = TypeVar("Model", bound=BaseModel)

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Four = Annotated[list[float], Field(min_length=4, max_length=4)]
Rows = list[Annotated[list[float], Field(min_length=2, max_length=3)]]


def _as_whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_as_whole)]


class Section(BaseModel):
    """A table of known keys. Any other key is refused as a likely typo."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for name in table if isinstance(table, dict) else ():
            if name not in cls.model_fields:
                hint = name.lower().strip()
                if hint in cls.model_fields:
                    raise InputError(f"unknown key '{name}': did you mean '{hint}'?")
                raise unknown_name("key", name, cls.model_fields)
        return table

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {name: value for name, value in self if value is not None}


def validate(model: type[Model], document: object) -> Model:
    """`document` as a `model`, or an InputError about its first fault."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        faults = [(_place(document, fault), fault) for fault in error.errors()[:50]]
    # Each branch of a union reports its own fault. The deepest is in the branch that was meant.
    place, fault = max(
        (found for found in faults if found[0].startswith(faults[0][0])),
        key=lambda found: len(found[0]),
    )
    cause = str(fault["ctx"]["error"]) if fault["type"] == "value_error" else _cause(fault)
    raise InputError(f"{place}: {cause}" if place else cause)


def require_format(version: object, newest: int) -> None:
    if isinstance(version, int | float) and version > newest:
        raise InputError(f"format {version} is newer than this otmodel reads ({newest}): upgrade")
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(f"it needs the key 'format', set to {newest}; got {version!r:.40}")


def _place(node: Any, fault: Any) -> str:
    """Such as fleet.sites[2], without the names of union branches that pydantic puts in."""
    place = ""
    for step in fault["loc"]:
        if isinstance(node, dict) and step in node:
            place, node = f"{place}.{step}", node[step]
        elif isinstance(node, list) and isinstance(step, int):
            place, node = f"{place}[{step}]", node[step]
    return place.lstrip(".")


def _cause(fault: Any) -> str:
    if fault["type"] == "missing":
        return f"the key '{fault['loc'][-1]}' is missing"
    rule = "should be a table of keys" if fault["type"] == "model_type" else fault["msg"]
    rule = rule.removeprefix("Input ").replace(" after validation", "")
    return f"{rule[0].lower()}{rule[1:]}; got {fault['input']!r:.60}"


class DensitySpec(Section):
    kind: Literal["uniform", "gaussian"]
    centre: Pair | None = None
    sigma: float | Pair | None = None
    share: float | None = None


class ReadingSpec(Section):
    """How users are read, cropped, merged and scaled."""

    weight: str | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | None = None
    skip_invalid: bool | None = None
    bbox: Four | None = None
    resolution: float | None = None
    total: float | None = None


class UsersSpec(ReadingSpec):
    file: str | None = None
    points: Rows | None = None
    area: Four | None = None
    density: list[DensitySpec] | None = None
    grid: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    equal_weight_points: Whole | None = None


class FleetSpec(Section):
    """In JSON, which has no inf, a UAV without a limit has null in `max_users`."""

    count: Whole | None = None
    sites: Rows | str | None = None
    candidates: Rows | str | None = None
    altitude: float | Pair | None = None
    common_altitude: bool | None = None
    bandwidth: float | list[float] | None = None
    max_users: float | list[float | None] | None = None

    def overridden_by(self, flags: "FleetSpec") -> "FleetSpec":
        """Flags that pose another kind of problem also clear what belongs to this kind."""
        cleared: list[str] = []
        if flags.sites is not None:
            cleared = ["count", "candidates"]
        elif flags.candidates is not None or flags.count is not None:
            cleared = ["sites"]
        newly_placed = flags.candidates is not None or (flags.sites and self.sites is None)
        if newly_placed and isinstance(self.altitude, list):
            cleared += ["altitude", "common_altitude"]
        return self.model_copy(update=dict.fromkeys(cleared) | flags.given())


class RadioSpec(Section):
    channel: str | Four | None = None
    exponent: float | None = None
    averaging: str | None = None
    load_cost: str | None = None
    rate: float | None = None
    noise: float | None = None


class InstanceSpec(Section):
    """Everything is optional, so that one spec can be laid over another."""

    format: Whole | None = None
    name: str | None = None
    split: bool | None = None
    users: UsersSpec = Field(default_factory=UsersSpec)
    fleet: FleetSpec = Field(default_factory=FleetSpec)
    radio: RadioSpec = Field(default_factory=RadioSpec)

    def overridden_by(self, flags: "InstanceSpec") -> "InstanceSpec":
        radio = flags.radio.given()
        per_hertz = [spec.radio.load_cost == "shannon-density" for spec in (self, flags)]
        if flags.radio.load_cost is not None and per_hertz[0] != per_hertz[1]:
            # The noise changes its unit, so the old number means nothing.
            radio.setdefault("noise", None)
        sections = {
            "users": self.users.model_copy(update=flags.users.given()),
            "fleet": self.fleet.overridden_by(flags.fleet),
            "radio": self.radio.model_copy(update=radio),
        }
        return self.model_copy(update=flags.given() | sections)


def describe(instance: Instance) -> InstanceSpec:
    """All of `instance` but its users, with sites in the input's coordinates."""
    return InstanceSpec(
        name=instance.name or None,
        split=bool(instance.split),
        fleet=_describe_fleet(instance.fleet, instance.users.frame),
        radio=_describe_radio(instance.radio),
    )


def _describe_fleet(fleet: Fleet, frame: Frame | None) -> FleetSpec:
    keys: dict[str, Any] = {} if fleet.kind == "fixed" else {"count": fleet.count}
    if fleet.sites is not None:
        rows = np.column_stack([to_map(fleet.sites[:, :2], frame), fleet.sites[:, 2]]).tolist()
        keys["sites" if fleet.kind == "fixed" else "candidates"] = rows
    if fleet.altitude is not None:
        keys["altitude"] = _one_or_each(np.array(fleet.altitude))
    if np.isfinite(fleet.max_users).any():
        keys["max_users"] = _one_or_each(fleet.max_users)
    return FleetSpec(
        common_altitude=fleet.common_altitude or None,
        bandwidth=_one_or_each(fleet.bandwidth),
        **keys,
    )


def _describe_radio(radio: Radio) -> RadioSpec:
    if not is_built_in(radio.channel):
        warn(
            f"a file cannot hold the formula of {type(radio.channel).__name__}: it names Channel's"
        )
    *shape, exponent, averaging = (getattr(radio.channel, f.name) for f in fields(Channel))
    names = [name for name, preset in CHANNELS.items() if preset == Channel(*shape)]
    return RadioSpec(
        channel=names[0] if names else list(map(float, shape)),
        exponent=float(exponent),
        averaging=averaging,
        load_cost=radio.load_cost,
        rate=radio.rate,
        noise=radio.noise,
    )


def _one_or_each(values: Floats) -> Any:
    return float(values[0]) if (values == values[0]).all() else values.tolist()


@dataclass(frozen=True, eq=False)
class Source:
    """`name` is INPUT as it was given: a path, or else the name of a library instance.

    `spec` is what the input and the flags said together. `sha256` is that of the input when it
    was read, and `users_sha256` that of the file of users, which may be the same file.
    """

    name: str
    spec: InstanceSpec
    links: RowLinks | None = None
    sha256: str | None = None
    users_sha256: str | None = None

    @staticmethod
    def of_file(name: str, spec: InstanceSpec, links: RowLinks | None) -> "Source":
        hashes = {file: sha256(Path(file)) for file in {name, spec.users.file or name}}
        return Source(name, spec, links, hashes[name], hashes.get(spec.users.file or ""))

    def portable(self) -> "Source":
        """Without the links to rows, and with a name that holds in any working folder."""
        name = str(Path(self.name).resolve()) if self.is_file else self.name
        return replace(self, name=name, links=None)

    @property
    def is_file(self) -> bool:
        return self.sha256 is not None

    @property
    def files(self) -> list[Path]:
        """Every file that was read."""
        named = [self.spec.users.file, self.spec.fleet.sites, self.spec.fleet.candidates]
        named += [self.name] if self.is_file else []
        return [Path(name) for name in named if isinstance(name, str)]
