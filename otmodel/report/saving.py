"""What a plan saves over the paper's baseline: Voronoi cells at fixed positions."""

from collections.abc import Iterator

import numpy as np

from otmodel.check.claims import TOLERANCE
from otmodel.check.evaluation import Evaluation, score
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.report.objective import objective_name
from otmodel.report.plan import Plan
from otmodel.report.tables import places
from otmodel.report.wording import Fact, amount, counted, in_unit, joined, percent, span, uav_noun

MOST_LISTED_PLACES = 3


def saving_facts(plan: Plan, is_edited: bool) -> Iterator[Fact]:
    """State the saving, and the baseline with any reason why it is no fair rival."""
    instance, (positions, in_use) = plan.instance, _fixed_positions(plan)
    if not in_use.any():
        return
    baseline = _voronoi_cells(instance, positions, in_use)
    if not np.isfinite(baseline.objective):
        return
    yield "Saving", _saving(plan, baseline, is_edited)
    words = f"each user goes to the nearest station, {_where(instance, positions, in_use)}"
    if baseline.opening_cost:
        paying = int(baseline.flies[instance.fleet.new].sum())
        words += f"; that includes the opening costs of {counted(paying, uav_noun(instance))}"
    yield "Baseline", words
    for violation in baseline.violations[:1]:
        yield "Caveat", f"in the baseline, {violation}"


def _fixed_positions(plan: Plan) -> tuple[Floats, Bools]:
    """Return the baseline's positions, and mark those that get a cell.

    UAVs that can move are held at the paper's start. A choice among sites has no such start, so
    the baseline makes the same choice as the plan.
    """
    from otmodel.location.starts import first_positions  # `check` must not load numba

    if not plan.instance.fleet.can_move:
        return plan.solution.positions, ~plan.is_grounded
    positions = first_positions(plan.instance)
    return positions, np.ones(len(positions), np.bool_)


def _voronoi_cells(instance: Instance, positions: Floats, in_use: Bools) -> Evaluation:
    """Score the cells of the nearest stations `in_use`. An empty one flies only as a relay."""
    from otmodel.engine.posing import nearest  # `check` must not load numba

    assignment = np.flatnonzero(in_use)[nearest(instance.users.xy, positions[in_use])]
    flies = None if instance.fleet.backhaul_range is None else in_use
    return score(instance, Solution(positions, assignment, flies=flies))


def _saving(plan: Plan, baseline: Evaluation, is_edited: bool) -> str:
    instance, own, theirs = plan.instance, plan.scored.objective, baseline.objective
    name = objective_name(instance)
    where = "fixed positions" if instance.fleet.can_move else "the same sites"
    cells = f"Voronoi cells at {where}"
    needs = f"{'need' if name == 'power' else 'cost'} {in_unit(instance, theirs, 4)}"
    if baseline.violations:
        needs += " and break a rule"
    elif is_edited:
        needs += " and ignore the edits"
    if len(plan.left_out):
        return f"not comparable, since this plan leaves users out: to serve all, {cells} {needs}"
    if own >= theirs * (1 - TOLERANCE):
        return f"none over {cells}, which {needs}"
    words = f"{percent(1 - own / theirs)} less {name} than {cells}, which {needs}"
    return (
        f"{amount(float(f'{theirs / own:.3g}'))}-fold: {words}" if 0 < 2 * own <= theirs else words
    )


def _where(instance: Instance, positions: Floats, in_use: Bools) -> str:
    """Say where the baseline has its stations."""
    fleet, new = instance.fleet, positions[instance.fleet.new]
    if not fleet.can_move:
        is_given = fleet.kind == "fixed" and in_use.all()
        return "at the given sites" if is_given else "at the sites that this plan has chosen"
    words = "over the given sites"
    if fleet.kind == "free":
        words = f"at the centres of {len(new)} equal subareas" if len(new) > 1 else "at the centre"
        words += " or the nearest allowed places" * (not fleet.airspace.is_open)
    if fleet.kind == "free" and len(new) <= MOST_LISTED_PLACES:
        pairs = zip(*places(new[:, :2].round(3) + 0.0, instance.users.frame).values(), strict=True)
        words += f", {joined([f'({x}, {y})' for x, y in pairs])}"
    if instance.has_radio:
        words += f", {span(new[:, 2].min(), new[:, 2].max())} m up"
    return f"with the new {uav_noun(instance)}s {words}" if len(fleet.existing) else words
