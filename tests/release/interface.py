"""A description of the public interface, taken through that interface alone."""

import contextlib
import dataclasses
import inspect
import io
import os
import re
from unittest import mock

import otmodel
from otmodel.cli import main

COMMANDS = ("solve", "check", "compare", "sweep", "export", "generate", "bench", "plot", "list")
LISTS = ("instances", "methods", "formulations", "channels")
PLAIN = (type(None), bool, int, float, str, tuple)


def output_of(*arguments):
    with (
        mock.patch.dict(os.environ, COLUMNS="400"),
        contextlib.redirect_stdout(io.StringIO()) as out,
    ):
        assert main(list(arguments)) == 0
    return re.sub(r"\x1b\[[\d;]*m", "", out.getvalue())


def flags(command):
    """Whether each flag that the help lists is required."""
    rows = re.findall(
        r"^[│| *]+((?:--[\w-]+[ /]+)+)(.*)", output_of(*command.split(), "--help"), re.M
    )
    return {
        flag: "[required]" in rest for names, rest in rows for flag in re.findall(r"[\w-]+", names)
    }


def listed(kind):
    return [line.split()[0] for line in output_of("list", kind).splitlines()]


def parameters(function):
    """Each as "name KIND default". The default is `required`, a plain value, or `optional`."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return "optional" if parameter.kind.name.startswith("VAR") else "required"
        return repr(parameter.default) if isinstance(parameter.default, PLAIN) else "optional"

    found = inspect.signature(function).parameters.values()
    return [f"{parameter.name} {parameter.kind.name} {default(parameter)}" for parameter in found]


def members(value):
    """The public attributes of an object, with the parameters of those that are its own methods."""
    kind = value if isinstance(value, type) else type(value)
    names = {*dir(value), *getattr(kind, "__annotations__", ())}
    names -= {*dir(tuple), *dir(Exception)} - {*vars(kind), *getattr(kind, "__annotations__", ())}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return {
        name: parameters(getattr(kind, name))
        if inspect.isfunction(getattr(kind, name, 0))
        else None
        for name in sorted(names)
        if not name.startswith("_") or name in ("__call__", "__len__", "_repr_html_")
    }


def tiny(fleet=None):
    users = otmodel.Users([[0, 0], [90, 10], [400, 0], [520, 30]])
    return otmodel.Instance(users, fleet or otmodel.Fleet.fixed([[0, 0], [500, 0]], bandwidth=2e6))


def objects():
    """The public classes, and an object of each class that the interface hands out."""
    instance, handed = tiny(), {}

    class Spy(otmodel.Formulation):
        name, kind, linear = "spy", "exact", True

        def size(self, problem):
            return 1

        def build(self, problem, settings):
            handed.update(problem=problem, settings=settings)
            raise StopIteration

    with contextlib.suppress(StopIteration):
        otmodel.build(instance, Spy())
    result = otmodel.solve_model(instance, otmodel.build(instance))
    solution = result.solution
    public = {name: getattr(otmodel, name) for name in otmodel.__all__}
    return {name: value for name, value in public.items() if isinstance(value, type)} | {
        "Proof": result.proof,
        "ModelStats": result.model,
        "Lemma1Check": result.lemma1,
        "Options": result.options,
        "Progress": result.history[0],
        "Shares": solution.shares,
        "LoadCost": instance.load_cost,
        "Evaluation": otmodel.evaluate(instance, solution.positions, solution.assignment),
        "Study": otmodel.compare(instance, ["voronoi"]),
        "Sweep": otmodel.sweep(tiny(otmodel.Fleet.free(1)), [1], method="voronoi"),
        "Settings": handed["settings"],
    }


def components(formulation):
    """The components of a built model that the docs promise."""
    model = otmodel.build(tiny(), formulation)
    return [name for name in ("x", "users", "loss", "watts_per_unit") if hasattr(model, name)]


def signature_of(name):
    value = getattr(otmodel, name)
    is_exception = isinstance(value, type) and issubclass(value, Exception)
    return [] if is_exception or name == "Formulation" else parameters(value)


def describe():
    found = objects()
    return {
        "signatures": {name: signature_of(name) for name in otmodel.__all__},
        "members": {name: members(value) for name, value in found.items()},
        "columns": {name: list(found[name].table.columns) for name in ("Study", "Sweep")},
        "components": {name: components(name) for name in listed("formulations")},
        "flags": {command: flags(command) for command in ("", *COMMANDS)},
        "names": {kind: listed(kind) for kind in LISTS},
    }
