"""Hot loops, compiled by numba and cached on disk."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


# No fast-math: the safety margins of the bounds assume IEEE arithmetic.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use. A kernel releases the GIL, so that plain threads run it in parallel."""
    function.__qualname__ += f"_{_fingerprint()}"
    compiled = partial(numba.njit, nogil=True, **_OPTIONS, **options)
    try:
        return cast(Function, compiled(cache=True)(function))
    except RuntimeError:  # no folder is writable, so each process compiles anew
        return cast(Function, compiled()(function))


def routine(function: Function, **options: bool) -> Function:
    """A part of a kernel. It compiles sooner with no entry from Python: such a call would crash.

    Numba would compile it again for each integer constant that it is called with.
    """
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


@cache
def _fingerprint() -> str:
    """Of all files with kernels, for the cache's file names.

    Numba notices a change only in a kernel's own file. After an upgrade it would go on using the
    old version of a routine from another.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    with_kernels = b"".join(source for source in sources if b"runtime.kernels" in source)
    return hashlib.sha256(with_kernels).hexdigest()[:8]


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
