"""Compiled kernels and routines on disk, each in one file that is named by all that it is made of.

Numba's own cache will not do. It reads no folder that it cannot write, it misses a change to a
routine or a constant in another file, and processes that write at once can mix up its index.
"""

import hashlib
import itertools
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import bytecode, caching, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.misc.appdirs import user_cache_dir

from otmodel.runtime.locks import claiming

BESIDE_THE_SOURCE = Path(__file__).parents[1] / "__pycache__" / "kernels"

# Seconds to wait for another process that compiles the same function. It may be suspended.
PATIENCE = 120.0

# This is called whenever a function is in no cache, before the wait for it begins.
on_miss: ContextVar[Callable[[], None]] = ContextVar("on_miss", default=lambda: None)

# Numba tells its symbols apart by a counter. Code from several processes is linked together here,
# so they must not count alike.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


def folders() -> list[Path]:
    """List the places of the cache. All are read, and the first that can be written is."""
    named = [Path(numba.config.CACHE_DIR, "otmodel").absolute()] if numba.config.CACHE_DIR else []
    of_user = Path(user_cache_dir("numba", appauthor=False), "otmodel")
    # With no home, the user's folder begins with a literal "~".
    return [*named, BESIDE_THE_SOURCE, *([of_user] if of_user.is_absolute() else [])]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # `tempfile` would try for ever in a folder that Windows refuses.
            (probe := folder / f"{secrets.token_hex(8)}.tmp").touch()
            probe.unlink()
            return folder
    return None


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one function. If a file cannot be read or written, it is compiled again."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._compile = dispatcher, dispatcher.compile
        # The file is read now, since it may be edited before the function is first called.
        code = dispatcher.py_func.__code__
        self.source = code.co_code
        with suppress(OSError):
            self.source = hashlib.sha256(Path(code.co_filename).read_bytes()).digest()

    def compile_once(self, signature: Any) -> Any:
        """Load or compile the function. If another process is compiling it, wait for that."""
        with global_compiler_lock:
            name = self._name(signature)
            if any(os.access(folder / f"{name}.nbc", os.R_OK) for folder in folders()):
                return self._compile(signature)
            on_miss.get()()
            with claiming(writable_folder(), name, PATIENCE):
                return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in folders():
            with suppress(Exception):  # A damaged pickle can raise anything.
                parts = pickle.loads((folder / f"{self._name(signature)}.nbc").read_bytes())
                return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A dynamic global is an address in this process.
        if compiled.library.has_dynamic_globals or (folder := writable_folder()) is None:
            return
        draft = folder / f"{secrets.token_hex(8)}.tmp"
        with suppress(Exception):  # Beside OSError, numba has errors for code that it cannot save.
            try:
                draft.write_bytes(serialize.dumps(compiled._reduce()))
                draft.replace(folder / f"{self._name(signature)}.nbc")
            finally:
                draft.unlink(missing_ok=True)

    def _name(self, signature: Any) -> str:
        key = repr((self._fingerprint, _described(signature))).encode()
        return f"{self._dispatcher.__name__}-{hashlib.sha256(key).hexdigest()[:20]}"

    @cached_property
    def _fingerprint(self) -> bytes:
        """Hash the compiler, and the files and constants of all the functions that this reaches."""
        versions = sys.implementation.cache_tag, numba.__version__, np.__version__
        settings = numba.config.OPT, numba.config.BOUNDSCHECK
        parts = [versions, settings, self._dispatcher.targetctx.codegen().magic_tuple()]
        for dispatcher in (reached := [self._dispatcher]):
            function = dispatcher.py_func
            parts += [function.__module__, function.__qualname__, dispatcher._cache.source]
            options = tuple(sorted(dispatcher.targetoptions.items()))
            parts.append(_described((options, function.__defaults__)))
            for value in _globals_of(function.__code__, function.__globals__):
                if not numba.extending.is_jitted(value):
                    parts.append(_described(value))
                elif value not in reached:
                    reached.append(value)
        return hashlib.sha256(repr(parts).encode()).digest()


def _globals_of(code: CodeType, space: dict[str, Any]) -> Iterator[Any]:
    """Yield the globals that `code` names, also as attributes of a module."""
    for value in (space[name] for name in code.co_names if name in space):
        yield value
        if isinstance(value, ModuleType) and not value.__name__.startswith("numpy"):
            yield from (vars(value)[name] for name in code.co_names if name in vars(value))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_of(inner, space)


def _described(value: Any) -> Any:
    """Describe a constant or a type by all that compiled code can depend on, and by no address."""
    names = [getattr(value, key, None) for key in ("__name__", "fields", "_fields", "__members__")]
    if isinstance(value, tuple | numba.types.BaseTuple):
        return names, [*map(_described, value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.tolist()
    if isinstance(value, set):
        return sorted(value)
    is_plain = isinstance(value, int | float | str | np.generic | np.dtype | numba.types.Type)
    return value if is_plain else names
