"""A user's own method or formulation, named as `module:name`."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from otmodel.problem.errors import InputError


def load(spec: str) -> Any:
    """Import `module:name`. The working folder is searched too, as it is by `python -m`."""
    module_name, _, name = spec.partition(":")
    if not all(part.isidentifier() for part in [*module_name.split("."), name]):
        raise InputError(f"'{spec}' is not of the form module:name, such as my_file:my_function")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(f"cannot import '{module_name}' for '{spec}': {error}") from error
    if not hasattr(module, name):
        raise InputError(f"the module '{module_name}' has no '{name}'")
    return getattr(module, name)
