"""Where an instance came from, so that a result can name it and give its rows back."""

from dataclasses import dataclass, replace
from pathlib import Path

from otmodel.io.files import sha256
from otmodel.io.spec import InstanceSpec
from otmodel.io.users import RowLinks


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
