"""Where an instance came from: its files, as they were when they were read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from otmodel.io.files import sha256
from otmodel.io.geo.points import RowLinks
from otmodel.io.spec import AREAS, InstanceSpec, files_in


@dataclass(frozen=True)
class SideFile:
    """A file of sites, losses or areas, as it was when it was read."""

    path: str
    sha256: str

    @staticmethod
    def of(path: Path) -> "SideFile":
        return SideFile(str(path.resolve()), sha256(path))

    @staticmethod
    def all_of(spec: InstanceSpec) -> dict[str, "SideFile"]:
        """Return the files of `spec` by their keys. The second of a key is such as "no_fly 2"."""
        fleet = spec.fleet
        named = {key: getattr(fleet, key) for key in ("sites", "candidates", "gateways", *AREAS)}
        named |= {
            "existing": [s.sites for s in fleet.stations],
            "loss_table": spec.radio.loss_table,
        }
        return {
            key if number == 1 else f"{key} {number}": SideFile.of(Path(name))
            for key, value in named.items()
            for number, name in enumerate(files_in(value), 1)
        }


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
        """Return the source without its links to rows, and with a name that holds in any folder."""
        name = str(Path(self.name).resolve()) if self.is_file else self.name
        return replace(self, name=name, links=None)

    @property
    def is_file(self) -> bool:
        return self.sha256 is not None

    @property
    def files(self) -> list[Path]:
        """The paths of all files that were read."""
        named = [self.spec.users.file, *(file.path for file in self.side_files.values())]
        return [
            Path(name) for name in [*named, self.is_file and self.name] if isinstance(name, str)
        ]

    def with_files(self, others: Mapping[str, SideFile]) -> "Source":
        """Add `others` to the source's side files, unless it has their keys already."""
        return replace(self, side_files={**others, **self.side_files})
