"""From INPUT and the flags to an instance. This loads the readers, so commands import it late."""

from dataclasses import replace
from pathlib import Path

from otmodel.cli.options import InstanceFlags
from otmodel.io.assembly.instance import assemble
from otmodel.io.assembly.users import gather_users
from otmodel.io.description import describe
from otmodel.io.files import extension
from otmodel.io.instance_file import read_spec
from otmodel.io.location_file import Posing, pose, problems_in
from otmodel.io.source import SideFile, Source
from otmodel.io.spec import InstanceSpec, UsersSpec
from otmodel.library import catalogue
from otmodel.problem.errors import unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable


def load(
    name: str,
    flags: InstanceFlags,
    posed: Posing = InstanceSpec.overridden_by,
) -> tuple[Instance, Source]:
    """Return the instance that INPUT poses with the `flags`. `posed` makes one spec of the two."""
    overrides = flags.spec()
    base, known = _open(name)
    spec = posed(base, overrides)
    if base.users.file == name and (problems := problems_in(Path(name), spec.users)):
        spec, reading = pose(name, problems, spec.users.layer, overrides, posed)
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
    if spec.fleet.station_files:
        from otmodel.cli.plans import warn_of_lapsed  # the readers load pandas

        warn_of_lapsed(spec, instance)
    source = Source.of_file(name, spec, links) if known is None else Source(name, spec)
    return instance, replace(source, side_files=SideFile.all_of(spec))


def _open(name: str) -> tuple[InstanceSpec, Instance | None]:
    """Return the spec that INPUT gives, and the instance too if INPUT names one."""
    path = Path(name)
    if catalogue.is_name(name) and not path.is_file():
        instance = catalogue.named(name)
        return describe(instance), instance
    if not path.suffix and path.name == name and not path.exists():
        raise unknown_name("file or instance", name, catalogue.names())
    if extension(path) == ".toml":
        return read_spec(path), None
    return InstanceSpec(users=UsersSpec(file=name)), None
