"""What a solve does before its clock starts: refuse what cannot work, and load the kernels."""

import warnings

import numpy as np

from otmodel.check.rules import rules_of
from otmodel.formulations.registry import choose_formulation, is_restriction, require_loads_taken
from otmodel.location.starts import first_positions
from otmodel.methods.registry import PROVING_METHODS
from otmodel.methods.warm_up import warm_up
from otmodel.oracles.box.envelope import unbounded_because
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.options import Options
from otmodel.problem.pairs import require_table_fits
from otmodel.serving.utility import as_cost
from otmodel.solvers.registry import find_solver

# A utility is seen to fall on the links between about this many positions and points.
SAMPLED = 200


def refuse_early(instance: Instance, options: Options) -> None:
    """Raise `InputError` if the options do not suit the instance, or it is too large."""
    require_table_fits(instance)
    if isinstance(instance.objective, Utility):
        instance.objective.require_falling(_some_losses(instance))
    modelled = options.formulation if options.method in PROVING_METHODS else None
    require_loads_taken(modelled, options.loads)
    if is_restriction(modelled) and not instance.fleet.is_placed:
        raise InputError(
            "a restriction, such as transport, needs UAVs at given sites: it cannot choose among "
            "candidates or free positions. For equal loads, use --method equal-loads"
        )
    if (
        options.formulation is None
        and options.solver == "highs"
        and options.method != "milp"
        and not options.solver_options
    ):
        return  # nothing can be wrong, and Pyomo need not be loaded
    points = np.arange(len(instance.users))
    points_alone = CellProblem.of(instance, points, np.broadcast_to(0.0, (1, len(points))))
    formulation = choose_formulation(options.formulation, points_alone)
    find_solver(options.solver, linear=formulation.linear)


def warn_if_unbounded(instance: Instance, options: Options) -> None:
    """Say why a proof that was asked for cannot be given, if a user's function prevents it."""
    if not options.prove or not instance.fleet.can_move:
        return
    posed = as_cost(instance)[0] if isinstance(instance.objective, Utility) else instance
    if reason := unbounded_because(posed):
        message = (
            f"free positions get no bound, since {reason}: give sites or candidates for a proof"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def warm_up_for(instance: Instance, options: Options, certifies: bool) -> None:
    """Load all that this solve may need."""
    fleet, method, criterion = instance.fleet, options.method, instance.criterion
    # Any rule can make a solve ask how much could be served.
    asks = not criterion.is_cost or any(rule.name for rule in rules_of(instance))
    asks &= method in PROVING_METHODS or not criterion.is_cost
    has_caps = fleet.has_limit("max_power") or criterion.name == "max-power"
    is_bounded = asks or (method in PROVING_METHODS and options.prove is not False)
    chooses = fleet.has_choice or (criterion.name == "uavs" and fleet.is_placed)
    chooses |= bool(fleet.formation)
    warm_up(
        free=not fleet.is_placed or method == "kmeans",
        prove=is_bounded and fleet.can_move,
        models=method == "milp" or options.strengthen or (has_caps and method == "exact"),
        candidates=chooses and (method == "exact" or certifies or asks or bool(fleet.formation)),
        certificate=certifies,
        covering=asks,
        annealing=asks and has_caps,
        threads=options.threads,
    )


def _some_losses(instance: Instance) -> Floats:
    """Sample the finite path losses from a few positions that the UAVs may take."""
    sites = first_positions(instance) if instance.fleet.can_move else instance.fleet.sites
    assert sites is not None
    uavs, points = (np.arange(0, n, 1 + n // SAMPLED) for n in (len(sites), len(instance.users)))
    losses = instance.links(sites).allowed_losses(uavs[:, None], points)
    return losses[losses < np.inf]
