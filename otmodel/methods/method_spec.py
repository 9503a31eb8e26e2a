"""A method with options of its own, written as `milp+formulation=minlp+solver=scip`."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from otmodel.formulations.registry import find_formulation
from otmodel.methods.registry import METHODS, Heuristic
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.options import OPTION_FLAGS, Options
from otmodel.runtime import plugins

# What a method may set for itself. The runs of a study share the other options.
_KINDS = {
    name: flag.kind
    for name, flag in OPTION_FLAGS.items()
    if name not in ("method", "seed", "loads", "tee", "solver_options")
} | {"label": str}


@dataclass(frozen=True)
class MethodSpec:
    """`label` names it in tables. `options` are arguments of `solve`, the method among them."""

    label: str
    options: dict[str, Any] = field(hash=False)


def method_specs(methods: Iterable[str | Heuristic]) -> list[MethodSpec]:
    """Parse and check them all, so that a slip shows before anything is solved."""
    is_one = isinstance(methods, str) or not isinstance(methods, Iterable)
    specs = [_spec(method) for method in ([methods] if is_one else methods)]
    require_distinct("method", [spec.label for spec in specs])
    return specs


def require_options(options: dict[str, Any]) -> None:
    """Refuse what would fail on any instance and any machine."""
    formulation = Options(**options).formulation
    if formulation is not None:
        find_formulation(formulation)


def require_distinct(kind: str, labels: list[str]) -> None:
    for index, label in enumerate(labels):
        if label in labels[:index]:
            raise InputError(f"the {kind} '{label}' comes twice: each needs a name of its own")


def _spec(method: object) -> MethodSpec:
    if callable(method):
        return MethodSpec(getattr(method, "__name__", type(method).__name__), {"method": method})
    if not isinstance(method, str):
        raise InputError(f"a method must be a name or a function, not {type(method).__name__}")
    name, *settings = (part.strip() for part in method.split("+"))
    if ":" in name:
        plugins.load(name)
    elif name not in METHODS:
        raise unknown_name("method", name, METHODS)
    options: dict[str, Any] = dict(map(_setting, settings), method=name)
    label = options.pop("label", method.strip())
    require_options(options)
    return MethodSpec(label, options)


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    name = name.replace("-", "_")
    if name not in _KINDS:
        raise unknown_name("method option", name, _KINDS)
    with suppress(KeyError, ValueError):
        if _KINDS[name] is bool:
            return name, {"false": False, "true": True}[value.lower()]
        if value:
            return name, _KINDS[name](value)
    raise InputError(
        f"cannot read the method option '{text}': write it as reduce=false, pieces=8 or solver=scip"
    )
