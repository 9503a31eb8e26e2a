"""The proof of a method's claims, as a certificate."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from otmodel.certificate.writer import Certificate, certify
from otmodel.check.certificate import left_out, uncovered_because, utility_table
from otmodel.check.evaluation import score
from otmodel.io.atomic import atomic_path, require_extension, require_writable
from otmodel.methods.plans import Planner
from otmodel.methods.starting import with_whole_fleet
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import relative_gap
from otmodel.runtime.job import Job

# The solve's share of the time, since its proof takes about as long. It is more if that proof is
# only of the last cells.
SOLVE_SHARE, FREE_SOLVE_SHARE, CELLS_SOLVE_SHARE = 0.5, 0.6, 0.85
# With free positions, a gap that was not closed may grow by this much without a warning.
WIDER_GAP = 0.01


def require_certifiable(path: object, instance: Instance, options: Options) -> Path:
    """Raise before a solve whatever would keep its certificate from being written.

    Warn if it will cover only the cells of free positions, although those get a bound.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a certificate is the path of a file, not {type(path).__name__}")
    require_extension(Path(path), [".npz"])
    require_writable(Path(path))
    if _covers_positions(instance, options):
        utility_table(instance)
    elif instance.fleet.can_move:
        reason = uncovered_because(instance) or "--no-prove skips their bound"
        if not instance.criterion.is_cost:
            raise InputError(f"no certificate covers these free positions: {reason}")
        if options.prove is not False:
            message = f"the certificate will cover only the cells at the final positions: {reason}"
            warnings.warn(message, InputWarning, stacklevel=3)
    return Path(path)


def solve_share(instance: Instance, options: Options) -> float:
    """Choose the share of the time for a solve that a certificate follows."""
    if not instance.fleet.can_move:
        return SOLVE_SHARE
    return FREE_SOLVE_SHARE if _covers_positions(instance, options) else CELLS_SOLVE_SHARE


def write_certificate(job: Job, outcome: Outcome, value: float | None, path: Path) -> Certificate:
    """Write a proof of the gap of this `value`, or else of the outcome's claim. Raise with none."""
    anywhere, planner = _covers_positions(job.instance, job.options), Planner.of(job.options)
    found = certify(job, outcome, value, anywhere, planner.selection_bound)
    if found.bound is None and found.association_bound is None:
        raise InputError(f"no proof in the checker's steps was found, so {path} is not written")
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez(file, **found.arrays)  # type: ignore[arg-type]
    return found


def certified(job: Job, outcome: Outcome, path: Path) -> Outcome:
    """Replace the outcome's bounds with those that a certificate proves.

    If none can be written, the outcome stays as it is, with a warning.
    """
    instance = job.instance
    solution = outcome.solution and with_whole_fleet(instance.fleet, outcome.solution)
    if solution is not outcome.solution:
        # The UAVs that were added may allow better cells than those that were bounded.
        outcome = replace(outcome, solution=solution, association_bound=None)
    if job.clock.interrupted or (solution is None and outcome.infeasible is None):
        why = "the solve was interrupted" if job.clock.interrupted else "no solution was found"
        return _warned(outcome, f"{path} is not written: {why}")
    value = None if solution is None else score(instance, solution).objective
    try:
        found = write_certificate(job, outcome, value, path)
    except InputError as error:
        return _warned(outcome, f"the solver's claim is not verified: {error}")
    is_anywhere = instance.fleet.can_move and found.bound is not None
    verified = replace(outcome, verified=True, verified_anywhere=is_anywhere)
    if value is None:
        return verified
    if found.association_bound is not None:
        verified = replace(verified, association_bound=found.association_bound)
    if found.bound is not None:
        verified = replace(verified, bound=found.bound, bound_ignores=left_out(instance))
    elif _covers_positions(instance, job.options) and outcome.bound is not None:
        _warned(outcome, "the certificate covers only the cells: time ran out for all positions")
    for shortfall in _shortfalls(job, value, outcome, verified):
        _warned(outcome, shortfall)
    return verified


def _shortfalls(job: Job, value: float, claim: Outcome, verified: Outcome) -> Iterator[str]:
    """Describe each gap of this `value` that is wider in the certificate than in the claim."""
    can_move, wanted = job.instance.fleet.can_move, job.options.gap
    bounds = [("", claim.bound, verified.bound, WIDER_GAP * can_move)]
    if can_move:
        bounds.append((" for the cells", claim.association_bound, verified.association_bound, 0.0))
    for scope, own, checked, leeway in bounds:
        claimed, proved = relative_gap(value, own), relative_gap(value, checked)
        if claimed is None or proved is None:
            continue
        if proved > (claimed + leeway if claimed > wanted else wanted) + 1e-7:
            gap = f"{proved:.2g}{scope}"
            yield f"the certificate proves a gap of {gap}, and the solver claimed {claimed:.2g}"


def _covers_positions(instance: Instance, options: Options) -> bool:
    is_sought = instance.fleet.can_move and options.prove is not False
    return is_sought and uncovered_because(instance) is None


def _warned(outcome: Outcome, message: str) -> Outcome:
    warnings.warn(message, InputWarning, stacklevel=4)
    return outcome
