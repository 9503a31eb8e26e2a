"""Where an instance came from: its files, as they were when they were read."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from otmodel.io.files import sha256
from otmodel.io.geo.points import RowLinks
from otmodel.io.spec import AREAS, InstanceSpec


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
