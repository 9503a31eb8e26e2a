"""The schema of an instance, which instance files, flags and result files share, and its source."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from otmodel.io.files import sha256
from otmodel.io.geo.points import RowLinks
from otmodel.problem.errors import InputError, unknown_name

# Of instance files and result files alike.
NEWEST_FORMAT = 2

# The channel of a file that could not hold it, since it was a function in Python.
OWN_CHANNEL = "function"

LINK_BUDGET = ("frequency", "noise_figure", "antenna_gain", "margin")
FORMULA = ("channel", "exponent", "averaging")
AREAS = ("no_fly", "fly_within")

Model = TypeVar("Model", bound=BaseModel)

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Four = Annotated[list[float], Field(min_length=4, max_length=4)]
Rows = list[Annotated[list[float], Field(min_length=2, max_length=3)]]
Ring = Annotated[list[Pair], Field(min_length=1)]
Areas = Ring | Annotated[list[Ring | list[Ring]], Field(min_length=1)] | str


def _as_whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_as_whole)]


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"{name!r:.40} is unknown: try such as gbk, shift_jis or cp1251") from None
    return name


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
                for home, section in _HOMES.items() if cls in _HOMES.values() else ():
                    if name in section.model_fields:
                        raise InputError(f"the key '{name}' belongs {home}")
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


def require_format(version: object) -> None:
    newest = NEWEST_FORMAT
    if isinstance(version, int | float) and version > newest:
        raise InputError(f"format {version} is newer than this otmodel reads ({newest}): upgrade")
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(f"it needs the key 'format', set to 1 or {newest}; got {version!r:.40}")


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
    """How users are read, cropped, merged and scaled.

    `demand` names a column, or has a number for each point that is left after all this.
    """

    weight: str | None = None
    demand: str | list[float] | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    skip_invalid: bool | None = None
    bbox: Four | None = None
    resolution: float | None = None
    total: float | None = None

    def for_sites(self) -> "ReadingSpec":
        """What also holds for the files of sites and losses that go with these users."""
        return ReadingSpec(x=self.x, y=self.y, encoding=self.encoding)


class UsersSpec(ReadingSpec):
    file: str | None = None
    points: list[Annotated[list[float], Field(min_length=2, max_length=4)]] | None = None
    area: Four | None = None
    density: list[DensitySpec] | None = None
    grid: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    equal_weight_points: Whole | None = None


class SitesSpec(Section):
    """In JSON, which has no inf, a UAV without a limit or a cap has null in that list."""

    sites: Rows | str | None = None
    names: list[str] | None = None
    bandwidth: float | list[float] | None = None
    max_users: float | list[float | None] | None = None
    max_power: float | str | list[float | str | None] | None = None


class FleetSpec(SitesSpec):
    """`count` and `names` leave out the existing stations."""

    count: Whole | None = None
    candidates: Rows | str | None = None
    altitude: float | Pair | None = None
    common_altitude: bool | None = None
    existing: SitesSpec | Rows | str | None = None
    no_fly: Areas | None = None
    fly_within: Areas | None = None

    @property
    def stations(self) -> SitesSpec | None:
        """`existing`, in its longest form."""
        is_short = isinstance(self.existing, list | str)
        return SitesSpec(sites=self.existing) if is_short else self.existing  # type: ignore

    def overridden_by(self, flags: "FleetSpec") -> "FleetSpec":
        """Flags that pose another kind of problem also clear what belongs to this kind."""
        cleared: list[str] = []
        if flags.sites is not None:
            cleared = ["count", "candidates", "existing", "names"]
        elif flags.candidates is not None or flags.count is not None:
            keeps_candidates = flags.candidates is None and self.sites is None
            cleared = ["sites"] if keeps_candidates else ["sites", "names"]
        newly_placed = flags.candidates is not None or (flags.sites and self.sites is None)
        if newly_placed and isinstance(self.altitude, list):
            cleared += ["altitude", "common_altitude"]
        return self.model_copy(update=dict.fromkeys(cleared) | flags.given())


class RadioSpec(Section):
    channel: str | Four | None = None
    exponent: float | None = None
    averaging: str | None = None
    loss_table: str | None = None
    loss_unit: str | None = None
    load_cost: str | list[Pair] | None = None
    rate: float | None = None
    noise: float | None = None
    frequency: float | None = None
    noise_figure: float | None = None
    antenna_gain: float | None = None
    margin: float | None = None

    @property
    def is_per_hertz(self) -> bool:
        """Whether the noise is in W/Hz."""
        return self.load_cost == "shannon-density" or self.frequency is not None

    def overridden_by(self, flags: "RadioSpec") -> "RadioSpec":
        """Flags that give the losses or the noise in another way clear the old way."""
        implied: dict[str, Any] = {}
        if flags.loss_table is not None:
            implied |= dict.fromkeys(FORMULA)
        elif flags.channel is not None:
            implied |= dict.fromkeys(("loss_table", "loss_unit"))
        if flags.frequency is not None:
            implied |= dict.fromkeys(("noise", "load_cost"))
        elif flags.load_cost is not None and flags.is_per_hertz != self.is_per_hertz:
            # The noise changes its unit, so the old number means nothing.
            implied |= dict.fromkeys(("noise", *LINK_BUDGET))
        elif flags.noise is not None and self.frequency is not None:
            implied |= dict.fromkeys(LINK_BUDGET) | {"load_cost": "shannon-density"}
        return self.model_copy(update=implied | flags.given())


class InstanceSpec(Section):
    """Everything is optional, so that one spec can be laid over another."""

    format: Whole | None = None
    name: str | None = None
    split: bool | None = None
    serve: float | str | None = None
    max_range: float | None = None
    max_loss: float | None = None
    users: UsersSpec = Field(default_factory=UsersSpec)
    fleet: FleetSpec = Field(default_factory=FleetSpec)
    radio: RadioSpec = Field(default_factory=RadioSpec)

    def overridden_by(self, flags: "InstanceSpec") -> "InstanceSpec":
        sections = {
            "users": self.users.model_copy(update=flags.users.given()),
            "fleet": self.fleet.overridden_by(flags.fleet),
            "radio": self.radio.overridden_by(flags.radio),
        }
        return self.model_copy(update=flags.given() | sections)

    def without_names(self) -> "InstanceSpec":
        """The same problem: the sites' names change no solution."""
        return self.model_copy(update={"fleet": self.fleet.model_copy(update={"names": None})})

    @property
    def oldest_format(self) -> int:
        """2 if it uses anything that release 1.0 does not know, and 1 otherwise."""
        users, fleet, radio = self.users, self.fleet, self.radio
        added: list[object] = [self.serve, self.max_range, self.max_loss, users.demand]
        added += [fleet.names, fleet.max_power, fleet.existing, fleet.no_fly, fleet.fly_within]
        added += [users.encoding]
        is_newer = (
            any(value is not None for value in [*added, radio.loss_table, radio.frequency])
            or radio.channel == OWN_CHANNEL
            or radio.load_cost not in (None, "shannon", "shannon-density", "constant")
        )
        return 2 if is_newer else 1


_HOMES: dict[str, type[Section]] = {
    "at the top, above the first [table]": InstanceSpec,
    "in [users]": UsersSpec,
    "in [fleet]": FleetSpec,
    "in [radio]": RadioSpec,
}


@dataclass(frozen=True)
class SideFile:
    """A loss table or a file of areas, as it was when it was read."""

    path: str
    sha256: str

    @staticmethod
    def all_of(spec: InstanceSpec) -> dict[str, "SideFile"]:
        """By the key that names each."""
        named = {"loss_table": spec.radio.loss_table} | {k: getattr(spec.fleet, k) for k in AREAS}
        paths = {key: Path(name) for key, name in named.items() if isinstance(name, str)}
        return {key: SideFile(str(path.resolve()), sha256(path)) for key, path in paths.items()}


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
    side_files: dict[str, SideFile] = field(default_factory=dict)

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
        named: list[object] = [
            self.spec.users.file,
            self.spec.fleet.sites,
            self.spec.fleet.candidates,
        ]
        named += [self.spec.fleet.stations and self.spec.fleet.stations.sites]
        named += [file.path for file in self.side_files.values()]
        named += [self.name] if self.is_file else []
        return [Path(name) for name in named if isinstance(name, str)]
