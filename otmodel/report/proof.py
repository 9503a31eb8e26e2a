"""What is proved about a result, in plain words, and whether the checker has verified it."""

from collections.abc import Iterator, Sequence

import numpy as np

from otmodel.check.claims import bound_name, bound_of
from otmodel.methods.registry import PROVING_METHODS
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.result import Result
from otmodel.report.objective import beyond
from otmodel.report.wording import Fact, counted, joined, station_noun

# From this gap on, "within x% of the best" would depend on which of the two x is a share of.
WIDE_GAP = 0.1
WHO_PROVES = f"the methods {joined(PROVING_METHODS)}"


def proof_facts(result: Result) -> Iterator[Fact]:
    """Say in one line how good the answer is proved to be, and in another who vouches for that."""
    if result.edited:
        yield "Edited", "the status and any proof are about the edited model, with its own rules"
    if (claim := _claim(result)) is None:
        yield "Not proved", _unproved(result)
    else:
        yield "Proved", claim
        yield "Verified", _verification(result)


def cell_facts(result: Result) -> Iterator[Fact]:
    """State the proof about the cells alone, if it adds to what `proof_facts` says."""
    proof, instance, means = result.proof, result.instance, ""
    if proof is not None and proof.by == "milp" and not result.verified:
        means = f", by the {proof.formulation} model on {counted(proof.open_points, 'open point')}"
    gap = _cells_gap(result)
    if gap is not None and (means or (gap < (result.gap or 0) and not instance.fleet.is_placed)):
        yield "Cells", f"{_nearness(gap)} {_in_place(instance)}{means}"


def _claim(result: Result) -> str | None:
    """Word the strongest claim of a result, if it makes any."""
    instance, gap, bound = result.instance, result.gap, bound_of(result)
    if result.status == "infeasible":
        return "that there is no solution"
    rivals = "cells" if instance.fleet.is_placed else "positions and cells"
    rivals += " within the edits" * result.edited
    limit = None
    if bound is not None and np.isfinite(bound):
        limit = f"no choice of {rivals} {beyond(instance, bound)}{ignoring(result.bound_ignores)}"
    if gap is not None:
        verdict = "optimal, " * (result.status == "optimal") + _nearness(gap)
        return f"{verdict}: {limit}" if limit else f"{verdict}, for the edited objective"
    if (cells_gap := _cells_gap(result)) is None:
        return limit
    words = f"only about the cells: {_nearness(cells_gap)} {_in_place(instance)}"
    if instance.fleet.is_placed:
        return words
    return f"{words}; other positions may do better{_remedy(result)}"


def _cells_gap(result: Result) -> float | None:
    """Return the association gap, unless it comes from a bound of 0, which says nothing."""
    return None if result.association_gap == 1 else result.association_gap


def _nearness(gap: float) -> str:
    if gap <= 0:
        return "with no gap"
    if gap < WIDE_GAP:
        return f"within {gap_words(gap)} of the best"
    return f"with a gap of {gap_words(gap)} to the bound"


def _unproved(result: Result) -> str:
    if result.solution is None:
        return "that there is no solution"
    name = bound_name(result.instance.criterion)
    return f"how far this is from the best: this run gave no {name}{_remedy(result)}"


def _remedy(result: Result) -> str:
    """Return the words that say how to get a bound on the whole problem, or why there is none."""
    if reason := _unbounded_because(result.instance):
        return f"; no bound is possible, since {reason}"
    if result.options.method not in PROVING_METHODS:
        return f"; {WHO_PROVES} prove a bound"
    can_ask = result.instance.fleet.can_move and not result.options.prove
    return "; --prove asks for a bound on all positions" * can_ask


def _unbounded_because(instance: Instance) -> str | None:
    """Say why a function of the user's own leaves free positions without a bound, if it does."""
    is_utility = isinstance(instance.objective, Utility)
    if not instance.fleet.can_move or (is_built_in(instance.radio.channel) and not is_utility):
        return None
    from otmodel.oracles.box.envelope import unbounded_because  # it loads numba
    from otmodel.serving.utility import as_cost

    return unbounded_because(as_cost(instance)[0] if is_utility else instance)


def _verification(result: Result) -> str:
    if result.edited:
        return "no: that is the solver's claim, and an edited model gets no certificate"
    if not result.verified:
        return "no: that is the solver's claim; --certificate writes a proof to check"
    if result.status == "infeasible":
        return "yes: the checker has derived that there is no solution"
    if result.is_fully_verified:
        return "yes: the checker has derived the bound from the certificate"
    rest = "" if bound_of(result) is None else "; the bound over all positions is a claim"
    return f"only the bound on the cells, {_in_place(result.instance)}{rest}"


def _in_place(instance: Instance) -> str:
    return f"for the {station_noun(instance)}s where they are"


def gap_words(gap: float) -> str:
    return f"{100 * max(gap, 0):.2g}%" if gap < WIDE_GAP else f"{gap:.0%}"


def ignoring(names: Sequence[str]) -> str:
    """Return the words that follow a bound which leaves out the rules of these `names`."""
    if not names:
        return ""
    return f"; the bound leaves out {joined(names)}, so it holds but may be loose"
