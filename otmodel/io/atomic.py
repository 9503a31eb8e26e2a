"""Write a file so that a kill at any moment leaves the earlier one whole."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from otmodel.problem.errors import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary path with the same extension. It replaces `path` if the block ends well."""
    with _draft(Path(path)) as (draft, target):
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def write_text(path: str | Path, text: str) -> None:
    """Write `text` atomically, as UTF-8."""
    with atomic_path(path) as draft:
        draft.write_bytes(text.encode(errors="replace"))


def require_extension(path: Path, extensions: Sequence[str]) -> None:
    if path.suffix.lower() not in extensions:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(extensions)}")


def require_writable(path: str | Path) -> None:
    """Raise now what writing `path` would raise later."""
    with _draft(Path(path)):
        pass


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """An empty file beside the one that `path` leads to, and that one."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.tmp{path.suffix}")
    try:
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only, or not a file")
        draft.touch(exist_ok=False)
        try:
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
