"""From INPUT and the flags to an instance. This loads the readers, so commands import it late."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from otmodel.cli.options import InstanceFlags, numbers
from otmodel.io.files import extension
from otmodel.io.instance_file import assemble, gather_users, read_spec
from otmodel.io.spec import InstanceSpec, Source, UsersSpec, describe, validate
from otmodel.library import catalogue
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.users import Users


def load(
    name: str,
    flags: InstanceFlags,
    adjust: Callable[[InstanceSpec], InstanceSpec] = lambda spec: spec,
) -> tuple[Instance, Source]:
    """The instance that INPUT poses, changed first by `adjust` and then by the `flags`."""
    overrides = _spec_of(flags)
    base, known = _open(name)
    spec = adjust(base).overridden_by(overrides)
    reading = gather_users(spec.users, known)
    source = Source.of_file(name, spec, reading.links) if known is None else Source(name, spec)
    return assemble(spec, reading.users), source


def _open(name: str) -> tuple[InstanceSpec, Users | None]:
    """What INPUT says; and its users, if it is a library instance."""
    path = Path(name)
    if name in catalogue.names() and not path.is_file():
        instance = catalogue.load(name)
        return describe(instance), instance.users
    if not path.suffix and path.name == name and not path.exists():
        raise unknown_name("file or instance", name, catalogue.names())
    if extension(path) == ".toml":
        return read_spec(path), None
    return InstanceSpec(users=UsersSpec(file=name)), None


def _spec_of(flags: InstanceFlags) -> InstanceSpec:
    def named(*names: str) -> dict[str, Any]:
        return {name: getattr(flags, name) for name in names}

    users = named("weight", "x", "y", "crs", "layer", "resolution", "skip_invalid") | {
        "total": flags.users,
        "bbox": _sized("--bbox", flags.bbox, "X_MIN,Y_MIN,X_MAX,Y_MAX"),
    }
    fleet = named("common_altitude") | {
        "count": flags.uavs,
        "sites": flags.sites and str(flags.sites),
        "candidates": flags.candidates and str(flags.candidates),
        "altitude": _altitude(flags.altitude),
        "bandwidth": _one_or_more("--bandwidth", flags.bandwidth),
        "max_users": _one_or_more("--max-users", flags.max_users),
    }
    radio = named("channel", "exponent", "averaging", "load_cost", "rate", "noise")
    if "," in (flags.channel or ""):
        radio["channel"] = _sized("--channel", flags.channel, "C,D,LOS_DB,NLOS_DB")
    document = {"split": flags.split, "users": users, "fleet": fleet, "radio": radio}
    return validate(InstanceSpec, document)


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
