"""Hot loops, compiled by numba and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from otmodel.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: the safety margins of the bounds assume IEEE arithmetic.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use. A kernel releases the GIL, so that plain threads run it in parallel."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    return cast(Function, _cached(function, nogil=True, **options))


def routine(function: Function, **options: bool) -> Function:
    """Compile a part of a kernel. It has no entry from Python, so such a call would crash.

    That makes it compile sooner.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _cached(function, no_cpython_wrapper=True, **options)
    # Numba would compile it again for each integer constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(
        tuple(map(numba.types.unliteral, types)), named
    )
    return cast(Function, dispatcher)


def uncounted(function: Function, **options: bool) -> Function:
    """Compile a routine that makes no array, and so need not count references to those it gets."""
    return routine(function, _nrt=False, **options)


def inlined(function: Function) -> Function:
    """Compile an `uncounted` routine of an inner loop into its callers."""
    return uncounted(function, forceinline=True)


def inlined_kernel(function: Function) -> Function:
    """Compile an `inlined` routine that Python can call too."""
    return kernel(function, forceinline=True, _nrt=False)


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = cache = KernelCache(dispatcher)
    dispatcher.compile = cache.compile_once
    return dispatcher
