"""Write files safely: a kill leaves the earlier file whole, and no CSV cell runs as a formula."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from otmodel.problem.errors import InputError

# A signed number is no formula.
_FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?![\d.,]*(?:[eE][+-]?\d+)?\s*$)")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same extension. It replaces `path` if the block ends well."""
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


def is_among(path: Path, files: Iterable[Path]) -> bool:
    """Tell whether `path` is one of the `files`, by whatever name or link."""
    return path.exists() and any(file.exists() and path.samefile(file) for file in files)


def require_extension(path: Path, extensions: Sequence[str]) -> None:
    if path.suffix.lower() not in extensions:
        raise InputError(f"cannot write {path}: its name must end in {', '.join(extensions)}")


def require_writable(path: str | Path) -> None:
    """Raise now what writing `path` would raise later."""
    with _draft(Path(path)):
        pass


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a new temporary file, and the target beside it: `path` with its links resolved."""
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


def inert(text: str) -> str:
    """Put an apostrophe in front of `text` if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text
