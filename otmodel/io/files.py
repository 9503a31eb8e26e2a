"""Open a user's file, in any encoding and within the size limit, and say what is wrong with it."""

import codecs
import gzip
import hashlib
import logging
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from otmodel.io import archives
from otmodel.problem.errors import InputError, InputWarning

MOST_BYTES = 1_000_000_000
DEFAULT_ENCODING = "cp1252"

_GZIP_MARK = b"\x1f\x8b"
# Other scripts, read as Windows-1252: three accents in a row, or a symbol inside a word.
_GARBLED = re.compile(rb"[\x80-\x9f\xa1-\xff]{3,12}|[a-z]+[\xa3\xa5\xb3\xb9\xbe\xbf][a-z]+")
_GARBLED_SAMPLE = 1 << 16
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def extension(path: Path) -> str:
    """In lower case, and looking through a last `.gz` or into a zip archive."""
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
    """Whether it is a zip archive or gzipped."""
    with path.open("rb") as stream:
        return archives.is_archive(path) or stream.read(2) == _GZIP_MARK


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """The content, unzipped if it is packed."""
    require_file(path, most_bytes)
    if archives.is_archive(path):
        with archives.opened(path) as archive:
            member = archive.getinfo(archives.data_member(archive))
            require_size(path, member.file_size, most_bytes)
            return archive.read(member)
    data = path.read_bytes()
    if not data.startswith(_GZIP_MARK):
        return data
    try:
        with gzip.open(path) as stream:
            # Measured first, so that a file which swells is refused before it takes the memory.
            require_size(path, stream.seek(most_bytes + 1), most_bytes)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged: {error}") from None


def read_utf8(path: Path, most_bytes: int = MOST_BYTES, encoding: str | None = None) -> bytes:
    """The text in UTF-8, with no byte order mark and with LF at the line ends.

    `encoding` is that of a file which is not in Unicode.
    """
    raw = read_bytes(path, most_bytes)
    with blaming(path):
        data = _as_utf8(raw, encoding)
    is_guessed = data is not raw and encoding is None and _wide_encoding(raw) is None
    if is_guessed and b"\0" not in raw and (word := _GARBLED.search(raw, 0, _GARBLED_SAMPLE)):
        warn(
            f"{path}: it is not in UTF-8, and Windows-1252 gives text such as "
            f"{word[0].decode(DEFAULT_ENCODING, 'replace')!r}: name its encoding with "
            "--encoding, such as gbk, shift_jis, cp1250 or cp1251"
        )
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    if b"\0" in data:
        raise InputError(f"{path}: not a text file, or a damaged one: it has NUL bytes")
    if not data or data.isspace():
        raise InputError(f"{path}: the file is empty")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def peek(path: Path, size: int = 4096) -> str:
    """The first whole lines, to tell a format by. Empty if the file cannot be read."""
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
    lines = _as_utf8(data).decode().removeprefix("\ufeff").rstrip("\x1a").splitlines()
    return "\n".join(lines if len(data) < size else lines[:-1])


def count_lines(data: bytes) -> int:
    """In blocks, with numpy, which is five times as fast as `bytes.count`."""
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


def warn(message: str) -> None:
    """Issue an InputWarning."""
    warnings.warn(message, InputWarning, stacklevel=3)


def note(message: str) -> None:
    """Log what needs no warning."""
    logging.getLogger("otmodel").info(message)


def _as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    wide = _wide_encoding(data)
    if wide is not None:
        return data.decode(wide, errors="replace").encode()
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return _decoded(data.removeprefix(codecs.BOM_UTF8), encoding).encode(errors="replace")
    return data


def _decoded(data: bytes, encoding: str | None) -> str:
    if encoding is None:
        return data.decode(DEFAULT_ENCODING, errors="replace")
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not in the encoding {encoding}") from None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:8:2], data[1:8:2]
    if all(even) and not any(odd) and odd:
        return "utf-16-le"
    return "utf-16-be" if all(odd) and not any(even) and odd else None
