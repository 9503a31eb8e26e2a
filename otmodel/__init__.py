"""Power-efficient cells and positions for UAV base stations, with a proved gap.

The names in `__all__` are the public interface. Each loads on first use, so that importing
otmodel loads no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from otmodel.check.certificate import verify as verify
    from otmodel.check.evaluation import evaluate as evaluate
    from otmodel.formulations.assignment import assignment_model as assignment_model
    from otmodel.formulations.protocol import Formulation as Formulation
    from otmodel.io.areas import read_areas as read_areas
    from otmodel.io.instance_file import read_instance as read_instance
    from otmodel.io.instance_file import write_instance as write_instance
    from otmodel.io.loss_table import read_loss_table as read_loss_table
    from otmodel.io.result_file import read_solution as read_solution
    from otmodel.io.sites import read_fleet as read_fleet
    from otmodel.io.users import read_users as read_users
    from otmodel.library import generate as generate
    from otmodel.library import instance_names as instance_names
    from otmodel.library import load_instance as load_instance
    from otmodel.methods.build import build as build
    from otmodel.methods.compare import compare as compare
    from otmodel.methods.edited import solve_model as solve_model
    from otmodel.methods.export import export as export
    from otmodel.methods.prices import price as price
    from otmodel.methods.solve import solve as solve
    from otmodel.methods.sweep import sweep as sweep
    from otmodel.milp.conformance import check_formulation as check_formulation
    from otmodel.problem.cells import CellProblem as CellProblem
    from otmodel.problem.channel import Channel as Channel
    from otmodel.problem.density import Gaussian as Gaussian
    from otmodel.problem.density import Uniform as Uniform
    from otmodel.problem.density import users_from_density as users_from_density
    from otmodel.problem.errors import InputError as InputError
    from otmodel.problem.errors import InputWarning as InputWarning
    from otmodel.problem.fleet import Fleet as Fleet
    from otmodel.problem.instance import Instance as Instance
    from otmodel.problem.losses import LossTable as LossTable
    from otmodel.problem.radio import Radio as Radio
    from otmodel.problem.result import Result as Result
    from otmodel.problem.solution import Solution as Solution
    from otmodel.problem.users import Users as Users
    from otmodel.report.map import plot_map as plot_map
    from otmodel.report.outputs import save as save

_HOMES = {
    "CellProblem": "problem.cells",
    "Channel": "problem.channel",
    "Fleet": "problem.fleet",
    "Formulation": "formulations.protocol",
    "Gaussian": "problem.density",
    "InputError": "problem.errors",
    "InputWarning": "problem.errors",
    "Instance": "problem.instance",
    "LossTable": "problem.losses",
    "Radio": "problem.radio",
    "Result": "problem.result",
    "Solution": "problem.solution",
    "Uniform": "problem.density",
    "Users": "problem.users",
    "assignment_model": "formulations.assignment",
    "build": "methods.build",
    "check_formulation": "milp.conformance",
    "compare": "methods.compare",
    "evaluate": "check.evaluation",
    "export": "methods.export",
    "generate": "library",
    "instance_names": "library",
    "load_instance": "library",
    "plot_map": "report.map",
    "price": "methods.prices",
    "read_areas": "io.areas",
    "read_fleet": "io.sites",
    "read_instance": "io.instance_file",
    "read_loss_table": "io.loss_table",
    "read_solution": "io.result_file",
    "read_users": "io.users",
    "save": "report.outputs",
    "solve": "methods.solve",
    "solve_model": "methods.edited",
    "sweep": "methods.sweep",
    "users_from_density": "problem.density",
    "verify": "check.certificate",
    "write_instance": "io.instance_file",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("otmodel")
    if name not in _HOMES:
        raise AttributeError(f"module 'otmodel' has no attribute '{name}'")
    return getattr(import_module(f"otmodel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
