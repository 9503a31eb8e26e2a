"""Where an instance came from, so that a result can name it and give its rows back."""

from dataclasses import dataclass, field
from pathlib import Path

from otmodel.io.files import sha256
from otmodel.io.spec import InstanceSpec
from otmodel.io.users import RowLinks


@dataclass(frozen=True, eq=False)
class Source:
    """`name` is INPUT as it was given: a path, or else the name of a library instance.

    `spec` is what the input and the flags said together.
    """

    name: str
    is_file: bool = False
    spec: InstanceSpec = field(default_factory=InstanceSpec)
    links: RowLinks | None = None

    @property
    def files(self) -> list[Path]:
        """Every file that was read."""
        named = [self.spec.users.file, self.spec.fleet.sites, self.spec.fleet.candidates]
        named += [self.name] if self.is_file else []
        return [Path(name) for name in named if isinstance(name, str)]

    @property
    def hashes(self) -> tuple[str | None, str | None]:
        """SHA-256 of the input, and of the file of users that an instance file points to."""
        if not self.is_file:
            return None, None
        users = self.spec.users.file
        return sha256(Path(self.name)), None if users in (None, self.name) else sha256(Path(users))
