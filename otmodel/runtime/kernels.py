"""Hot loops, compiled by numba and cached on disk."""

import hashlib
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
# No fast-math: the safety margins of the bounds assume IEEE arithmetic.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use. A kernel releases the GIL, so that plain threads run it in parallel."""
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles anew
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def routine(function: Function, **options: bool) -> Function:
    """A part of a kernel. It compiles sooner with no entry from Python: such a call would crash.

    Numba would compile it again for each integer constant that it is called with.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(
        tuple(map(numba.types.unliteral, types)), named
    )
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A routine of an inner loop, which makes no array. Counting references would cost the most."""
    return routine(function, forceinline=True, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """The same, which Python can call too."""
    return kernel(function, forceinline=True, _nrt=False)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A file that cannot be read or written only means that the kernel is compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # Saving reads the index first.
            super().save_overload(signature, compiled)


@cache
def _fingerprint(module: str) -> str:
    """Of a module and all that it imports from the package, for the cache's file names.

    Numba notices a change only in a kernel's own file. After an upgrade it would go on using the
    old version of a routine or a constant from another.
    """
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {name for importer in waiting for name in _source(importer)[1]} - found
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(found))).hexdigest()[:8]


@cache
def _source(module: str) -> tuple[bytes, set[str]]:
    """A module's text, and the modules of the package that it imports at the top."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_bytes() if path.is_file() else b""
    imported = set()
    for origin, names in re.findall(r"\nfrom (otmodel[\w.]*) import (\([^)]*|.*)", text.decode()):
        if _ROOT.joinpath(*origin.split(".")).is_dir():
            imported |= {f"{origin}.{name}" for name in re.findall(r"\w+", names)}
        else:
            imported.add(origin)
    return text, imported


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            logging.getLogger("otmodel").info(
                "Compiling the kernels. This happens once, and is outside the time limit."
            )

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Log a line if a kernel is not in the cache, since the wait would look like a hang."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
