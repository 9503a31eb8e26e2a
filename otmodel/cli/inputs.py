"""From INPUT and the flags to an instance. This loads the readers, so commands import it late."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from otmodel.cli.options import InstanceFlags, numbers
from otmodel.io.assembly.instance import assemble
from otmodel.io.assembly.users import gather_users
from otmodel.io.description import describe
from otmodel.io.files import extension
from otmodel.io.instance_file import read_spec
from otmodel.io.p_median import pose, problems_in
from otmodel.io.source import SideFile, Source
from otmodel.io.spec import AREAS, LINK_BUDGET, InstanceSpec, UsersSpec
from otmodel.io.validation import validate
from otmodel.library import catalogue
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable


def load(
    name: str,
    flags: InstanceFlags,
    posed: Callable[[InstanceSpec, InstanceSpec], InstanceSpec] = InstanceSpec.overridden_by,
) -> tuple[Instance, Source]:
    """The instance that INPUT poses with the `flags`. `posed` makes one spec of the two."""
    overrides = _spec_of(flags)
    base, known = _open(name)
    spec = posed(base, overrides)
    if base.users.file == name and (problems := problems_in(Path(name), spec.users)):
        base, reading = pose(name, problems, spec.users.layer, overrides)
        spec = posed(base, overrides)
    else:
        reading = gather_users(spec, None if known is None else known.users)
    if spec.users.resolution is not None:
        users = spec.users.model_copy(update={"merge": reading.is_merged})
        spec = spec.model_copy(update={"users": users})
    if known is not None and isinstance(known.radio.channel, LossTable):
        reading = replace(reading, losses=known.radio.channel.losses)
    instance, links = assemble(spec, reading), reading.links
    if links is not None and links.load_share is not None and spec.radio.is_per_hertz:
        # Noise per hertz makes a row's part of the power grow with its demand.
        links = replace(links, share=links.load_share)
    source = Source.of_file(name, spec, links) if known is None else Source(name, spec)
    return instance, replace(source, side_files=SideFile.all_of(spec))


def _open(name: str) -> tuple[InstanceSpec, Instance | None]:
    """What INPUT says; and the instance, if it is a named one."""
    path = Path(name)
    if catalogue.is_name(name) and not path.is_file():
        instance = catalogue.named(name)
        return describe(instance), instance
    if not path.suffix and path.name == name and not path.exists():
        raise unknown_name("file or instance", name, catalogue.names())
    if extension(path) == ".toml":
        return read_spec(path), None
    return InstanceSpec(users=UsersSpec(file=name)), None


def _spec_of(flags: InstanceFlags) -> InstanceSpec:
    def named(*names: str) -> dict[str, Any]:
        return {name: getattr(flags, name) for name in names}

    def paths(*names: str) -> dict[str, Any]:
        return {name: _as_text(given) for name, given in named(*names).items()}

    users = named("weight", "demand", "x", "y", "crs", "layer", "resolution", "skip_invalid") | {
        "encoding": flags.encoding,
        "total": flags.users,
        "bbox": _sized("--bbox", flags.bbox, "X_MIN,Y_MIN,X_MAX,Y_MAX"),
    }
    fleet = named("common_altitude") | paths("sites", "candidates", "existing", *AREAS)
    fleet |= {
        "count": flags.uavs,
        "columns": _columns(flags.column or []) or None,
        "altitude": _altitude(flags.altitude),
        "bandwidth": _one_or_more("--bandwidth", flags.bandwidth),
        "max_users": _one_or_more("--max-users", flags.max_users),
        "max_power": flags.max_power,
    }
    if "," in (flags.max_power or ""):
        fleet["max_power"] = str(flags.max_power).split(",")
    radio = named("channel", "exponent", "averaging", "load_cost", "rate", "noise", *LINK_BUDGET)
    radio |= named("loss_unit") | paths("loss_table")
    if "," in (flags.channel or ""):
        radio["channel"] = _sized("--channel", flags.channel, "C,D,LOS_DB,NLOS_DB")
    rules = named("as_given", "split", "serve", "max_range", "max_loss")
    return validate(InstanceSpec, rules | {"users": users, "fleet": fleet, "radio": radio})


def _as_text(given: Path | list[Path] | None) -> str | list[str] | None:
    """The path of a flag, or its paths if it is repeated. A file that comes twice counts once."""
    if not isinstance(given, list):
        return None if given is None else str(given)
    paths = list({path.resolve(): str(path) for path in given}.values())
    return paths[0] if len(paths) == 1 else paths or None


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        role, _, name = (part.strip() for part in pair.partition("="))
        if not (role and name):
            raise InputError(f"--column takes ROLE=NAME, as in altitude=height; got {pair!r}")
        if columns.setdefault(role.replace("-", "_"), name) != name:
            raise InputError(f"--column gives two columns for {role}: choose one")
    return columns


def _altitude(text: str | None) -> float | list[float] | None:
    if text is not None and text.count(":") > 1:
        raise InputError(f"--altitude takes H or MIN:MAX; got {text!r}")
    return _one_or_more("--altitude", text, ":")


def _one_or_more(flag: str, text: str | None, separator: str = ",") -> float | list[float] | None:
    if text is None:
        return None
    values = numbers(flag, text, separator)
    return values[0] if len(values) == 1 else values


def _sized(flag: str, text: str | None, form: str) -> list[float] | None:
    if text is not None and text.count(",") != form.count(","):
        raise InputError(f"{flag} takes {form}; got {text!r}")
    return None if text is None else numbers(flag, text)
