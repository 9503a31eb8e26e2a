"""Open a user's file, in any encoding and within the size limit, and say what is wrong with it."""

import gzip
import hashlib
import json
import logging
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io import archives
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError, InputWarning

MOST_BYTES = 1_000_000_000
DEFAULT_ENCODING = "cp1252"
# charset_normalizer's own limit on the disorder of a text, for an encoding that is only a guess.
_MOST_CHAOS = 0.2
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]

_GZIP_MARK = b"\x1f\x8b"


def extension(path: Path) -> str:
    """Return the extension in lower case, looking through a last `.gz` or into a zip archive."""
    if archives.is_archive(path) and path.is_file():
        with archives.opened(path) as archive:
            return Path(archives.data_member(archive).lower()).suffix
    return Path(path.name.lower().removesuffix(".gz")).suffix


def require_file(path: Path, most_bytes: float = MOST_BYTES) -> None:
    """Refuse what is not a readable file of at most `most_bytes`."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        path.open("rb").close()
        require_size(path, path.stat().st_size, most_bytes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def require_size(path: Path, size: int, most_bytes: float = MOST_BYTES) -> None:
    if size > most_bytes:
        raise InputError(f"{path}: it holds over {most_bytes / 1e6:,.0f} MB, the most that is read")


def is_packed(path: Path) -> bool:
    """Tell whether the file is a zip archive or gzipped."""
    with path.open("rb") as stream:
        return archives.is_archive(path) or stream.read(2) == _GZIP_MARK


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """Read the content, unzipped if it is packed."""
    require_file(path, most_bytes)
    if archives.is_archive(path):
        with archives.opened(path) as archive:
            member = archive.getinfo(archives.data_member(archive))
            require_size(path, member.file_size, most_bytes)
            return archive.read(member)
    data = path.read_bytes()
    if not data.startswith(_GZIP_MARK):
        return data
    with archives.as_damage(f"{path}: the gzip file is damaged", OSError, EOFError, zlib.error):
        with gzip.open(path) as stream:
            # Measured first, so that a file which swells is refused before it takes the memory.
            require_size(path, stream.seek(most_bytes + 1), most_bytes)
        return gzip.decompress(data)


def read_utf8(
    path: Path,
    most_bytes: int = MOST_BYTES,
    encoding: str | None = None,
    *,
    is_padded: bool = False,
) -> bytes:
    """Read the text in UTF-8, with no byte order mark and with LF at the line ends.

    `encoding` is that of a file which is not in Unicode. One that `is_padded` may end in NUL bytes,
    which in any other are a sign of damage.
    """
    raw = read_bytes(path, most_bytes)
    text = _decoded(raw, encoding)
    if text is None:
        if b"\0" not in raw:
            doubt(
                f"its text is neither in Unicode nor in {encoding or 'Windows-1252'}",
                "name its encoding with --encoding, such as gbk, shift_jis, cp1250 or cp1251",
                path,
            )
        text = raw.decode(encoding or DEFAULT_ENCODING, errors="replace")
    data = text.encode(errors="replace").rstrip(b"\x1a\0" if is_padded else b"\x1a")
    if b"\0" in data:
        raise InputError(f"{path}: not a text file, or a damaged one: it has NUL bytes")
    if not data or data.isspace():
        raise InputError(f"{path}: the file is empty")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def parse_json(text: bytes, **hooks: Any) -> Any:
    """Parse JSON with these `hooks` of `json.loads`, or raise an InputError."""
    with archives.as_damage("not valid JSON", ValueError, RecursionError):
        return json.loads(text, **hooks)


def peek(path: Path, size: int = 4096) -> str:
    """Read the first whole lines, to tell a format by. A file that cannot be read has none."""
    try:
        require_file(path)
        with path.open("rb") as stream:
            data = stream.read(size)
        if archives.is_archive(path):
            with archives.opened(path) as archive:
                data = archive.open(archives.data_member(archive)).read(size)
        if data.startswith(_GZIP_MARK):
            with gzip.open(path) as unzipped:
                data = unzipped.read(size)
    except (InputError, OSError, EOFError, zlib.error):
        return ""
    lines = (_decoded(data, None) or "").rstrip("\x1a\0").splitlines()
    return "\n".join(lines if len(data) < size else lines[:-1])


def count_lines(data: bytes) -> int:
    """Count the line ends in blocks with numpy, which is five times as fast as `bytes.count`."""
    codes, step = np.frombuffer(data, np.uint8), 1 << 18
    return sum(int(np.count_nonzero(codes[i : i + step] == 10)) for i in range(0, len(data), step))


def sha256(path: Path) -> str:
    require_file(path, float("inf"))
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def blaming(place: str | Path) -> Iterator[None]:
    """Put `place` before the message of an InputError that does not start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(place)):
            raise
        raise InputError(f"{place}: {error}") from None


def printable(text: str) -> str:
    """Put a user's text on one line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in text)


def warn(message: str) -> None:
    """Issue an InputWarning."""
    warnings.warn(message, InputWarning, stacklevel=3)


def note(message: str) -> None:
    """Log what needs no warning."""
    logging.getLogger("otmodel").info(message)


def _decoded(data: bytes, encoding: str | None) -> str | None:
    """Return the text, or None if no encoding fits.

    Left to try all encodings, the library misreads.
    """
    import charset_normalizer

    choices = _WIDE if b"\0" in data[:4] else ["utf_8", "utf_16", encoding or DEFAULT_ENCODING]
    fitting = charset_normalizer.from_bytes(data, cp_isolation=choices, threshold=1)
    # It ranks by how much a text looks like prose, which can put garbled UTF-8 above the true one.
    best = next((match for match in fitting if match.encoding == "utf_8"), fitting.best())
    is_guess = best is not None and encoding is None and best.encoding == DEFAULT_ENCODING
    return None if best is None or (is_guess and best.chaos > _MOST_CHAOS) else str(best)
