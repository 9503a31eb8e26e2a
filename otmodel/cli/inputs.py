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
    adjust: Callable[[InstanceSpec], InstanceSpec] = lambda spec: spec,
) -> tuple[Instance, Source]:
    """The instance that INPUT poses, changed first by `adjust` and then by the `flags`."""
    overrides = _spec_of(flags)
    base, known = _open(name)
    spec = adjust(base).overridden_by(overrides)
    if base.users.file == name and (problems := problems_in(Path(name), spec.users)):
        base, reading = pose(name, problems, spec.users.layer, overrides)
        spec = adjust(base).overridden_by(overrides)
    else:
        reading = gather_users(spec.users, None if known is None else known.users)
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
        return {name: path and str(path) for name, path in named(*names).items()}

    users = named("weight", "demand", "x", "y", "crs", "layer", "resolution", "skip_invalid") | {
        "encoding": flags.encoding,
        "total": flags.users,
        "bbox": _sized("--bbox", flags.bbox, "X_MIN,Y_MIN,X_MAX,Y_MAX"),
    }
    fleet = named("common_altitude") | paths("sites", "candidates", "existing", *AREAS)
    fleet |= {
        "count": flags.uavs,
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
    rules = named("split", "serve", "max_range", "max_loss")
    return validate(InstanceSpec, rules | {"users": users, "fleet": fleet, "radio": radio})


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
