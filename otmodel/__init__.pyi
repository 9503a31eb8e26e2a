# The public interface. `__init__.py` reads this list, and loads each name on first use.

from .check.certificate import verify as verify
from .check.evaluation import evaluate as evaluate
from .formulations.assignment import assignment_model as assignment_model
from .formulations.protocol import Formulation as Formulation
from .io.areas import read_areas as read_areas
from .io.instance_file import read_instance as read_instance
from .io.instance_file import write_instance as write_instance
from .io.loss_table import read_loss_table as read_loss_table
from .io.result_file import read_solution as read_solution
from .io.sites import read_fleet as read_fleet
from .io.users import read_users as read_users
from .library import generate as generate
from .library import instance_names as instance_names
from .library import load_instance as load_instance
from .methods.build import build as build
from .methods.compare import compare as compare
from .methods.edited import solve_model as solve_model
from .methods.export import export as export
from .methods.prices import price as price
from .methods.solve import solve as solve
from .methods.sweep import sweep as sweep
from .milp.conformance import check_formulation as check_formulation
from .problem.cells import CellProblem as CellProblem
from .problem.channel import Channel as Channel
from .problem.density import Gaussian as Gaussian
from .problem.density import Uniform as Uniform
from .problem.density import users_from_density as users_from_density
from .problem.errors import InputError as InputError
from .problem.errors import InputWarning as InputWarning
from .problem.fleet import Fleet as Fleet
from .problem.instance import Instance as Instance
from .problem.losses import LossTable as LossTable
from .problem.objectives import Utility as Utility
from .problem.radio import Radio as Radio
from .problem.result import Result as Result
from .problem.solution import Solution as Solution
from .problem.users import Users as Users
from .report.map import plot_map as plot_map
from .report.outputs import save as save

__version__: str
