"""The types of a caller's arguments, checked where a slip would pass or fail far from its cause."""

from numbers import Integral, Real

import numpy as np

from otmodel.problem.errors import InputError


def require_type(what: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be of type {kind.__name__}, not {type(value).__name__}")


def require_number(what: str, value: object) -> None:
    is_boxed = isinstance(value, np.ndarray) and value.ndim == 0
    if not isinstance(np.asarray(value).item() if is_boxed else value, Real):
        raise InputError(f"{what} must be a number, not {type(value).__name__}")


def require_flag(what: str, value: object) -> None:
    """Refuse all but True and False, since any text is true to Python, even "no"."""
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{what} must be True or False; got {value!r:.40}")
