"""A method followed by the proof of its bound, as a certificate."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from otmodel.certificate.writer import certify
from otmodel.check.evaluation import score
from otmodel.check.rules import formation_rules
from otmodel.io.atomic import atomic_path, require_extension, require_writable
from otmodel.methods.plans import Planner
from otmodel.methods.registry import PROVING_METHODS
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance, without_formation
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job

# The solve's share of the time, since its proof takes about as long. With free positions the proof
# is only of the last cells.
SOLVE_SHARE, FREE_SOLVE_SHARE = 0.5, 0.85


def require_certifiable(path: object, method: object, instance: Instance) -> Path:
    """Raise before a solve whatever would keep its certificate from being written."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a certificate is the path of a file, not {type(path).__name__}")
    if method not in PROVING_METHODS:
        raise InputError("a certificate needs a method that proves a bound: exact or milp")
    if not instance.criterion.is_cost:
        raise InputError(
            f"a certificate covers the least power or cost, and not {instance.criterion.name}"
        )
    require_extension(Path(path), [".npz"])
    require_writable(Path(path))
    return Path(path)


def write_certificate(
    job: Job, outcome: Outcome, objective: float, claim: float, path: Path
) -> float:
    """Write a proof of the gap, or else of the bound `claim`. Return the bound that it verifies."""
    job = replace(job, instance=without_formation(job.instance))
    arrays, bound = certify(job, outcome, objective, claim, Planner.of(job.options).selection_bound)
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    return bound


def run_and_prove(run: Callable[[Job], Outcome], path: Path, job: Job) -> Outcome:
    """Run the method, and replace its bound with the one that a certificate proves.

    If the certificate cannot be written, the outcome stays as it is.
    """
    is_free = job.instance.fleet.altitude is not None
    outcome = run(job.within(FREE_SOLVE_SHARE if is_free else SOLVE_SHARE))
    if (solution := outcome.solution) is None or job.clock.interrupted:
        return outcome
    objective = score(job.instance, solution).objective
    claim = (outcome.association_bound if is_free else outcome.bound) or 0.0
    try:
        bound = write_certificate(job, outcome, objective, claim, path)
    except InputError as error:
        warnings.warn(f"the bound is not verified: {error}", InputWarning, stacklevel=3)
        return outcome
    if bound < min(claim, objective * (1 - job.options.gap)) * (1 - 1e-9):
        gaps = f"{1 - bound / objective:.2g}, and the solver claimed {1 - claim / objective:.2g}"
        warnings.warn(f"the certificate proves a gap of {gaps}", InputWarning, stacklevel=3)
    if is_free:
        return replace(outcome, association_bound=bound, verified=True)
    ignored = formation_rules(job.instance)
    return replace(
        outcome, bound=bound, association_bound=bound, verified=True, bound_ignores=ignored
    )
