"""A result or a check in plain words, as text or as HTML: the answer first, then the problem."""

from collections.abc import Iterator

import numpy as np

from otmodel.check.certificate import cells_claim, left_out
from otmodel.check.claims import CheckReport
from otmodel.check.evaluation import Evaluation
from otmodel.io.files import printable
from otmodel.io.source import Source
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result, relative_gap
from otmodel.report.grid import Grid
from otmodel.report.objective import (
    headline,
    objective_figure,
    objective_name,
    phrases,
    uncounted_costs,
)
from otmodel.report.plan import Plan, shown_powers
from otmodel.report.proof import cell_facts, gap_words, ignoring, proof_facts
from otmodel.report.saving import saving_facts
from otmodel.report.tables import as_grid, station_table
from otmodel.report.wording import (
    AS_GIVEN,
    NO_POWER,
    Fact,
    capitalised,
    cost_parts,
    counted,
    counts_costs,
    in_unit,
    instance_facts,
    lemma1_words,
    named,
    numbered,
    people_served,
    percent,
    power_name,
    station_noun,
    uav_noun,
    users_and_people,
    watts_and_dbm,
)

_ENDINGS = {
    "gap": "reached the gap",
    "time": "stopped by the time limit",
    "interrupt": "interrupted",
    "converged": "converged",
    "unfinished": "unfinished",
}


def summary(result: Result, source: Source | None = None) -> str:
    """Describe a result as text: its facts, and then a table of its stations."""
    plan = None if result.solution is None else Plan.of(result)
    text = Grid.of_facts(*_sections(result, plan, source)).text()
    return text if plan is None else f"{text}\n\n{as_grid(station_table(plan)).text()}"


def result_html(result: Result) -> str:
    """Render the facts and the table of stations as HTML for a notebook."""
    from otmodel.report.html import render

    plan = None if result.solution is None else Plan.of(result)
    stations = None if plan is None else as_grid(station_table(plan))
    name = result.instance.name
    return render("notebook.html", name=name, facts=facts(result, plan), stations=stations)


def facts(result: Result, plan: Plan | None, source: Source | None = None) -> list[Fact]:
    """List labels and sentences for any medium. `plan` is the result's, if it has a solution."""
    return [fact for section in _sections(result, plan, source) for fact in section]


def _sections(result: Result, plan: Plan | None, source: Source | None) -> list[list[Fact]]:
    """Group the facts into the answer, its details, and the problem as posed."""
    details = [] if plan is None else [*_details(result, plan)]
    return [
        [*_answer(result, plan, source)],
        [*details, ("Status", _status(result))],
        [*_posed(result.instance)],
    ]


def _answer(result: Result, plan: Plan | None, source: Source | None) -> Iterator[Fact]:
    """State what was found, how good it is proved to be, and what it saves."""
    instance, objective = result.instance, result.objective
    if plan is None:
        is_proved = result.status == "infeasible"
        yield "Answer", "no plan keeps all the rules" if is_proved else "no plan was found"
        if result.reason:
            yield "Reason", result.reason
    else:
        yield "Answer", headline(plan)
        yield from _people(instance, plan.scored)
    if objective is not None and objective.name == "edited" and objective.value is not None:
        yield "Objective", f"the edited one is {objective.value:.7g}"
    yield from _doubts(instance)
    yield from proof_facts(result)
    if source is not None and source.spec.users.merge:
        merged = f"the points merged at {source.spec.users.resolution:g} m, not the input's own"
        yield "Resolution", f"the {objective_name(instance)} and the proof are about {merged}"
    # A solve has no Voronoi cells if they say nothing of its objective, or if its time is up.
    has_baseline = result.voronoi_power is not None and not _is_p_median(instance, source)
    if plan is not None and has_baseline:
        yield from saving_facts(plan, result.edited)


def _details(result: Result, plan: Plan) -> Iterator[Fact]:
    yield from _totals(result.instance, plan.scored)
    yield from _stations_in_use(plan)
    if len(plan.left_out):
        missed = users_and_people(result.instance, plan.unserved.sum())
        yield "Left out", f"{missed} at {counted(len(plan.left_out), 'point')}"
    yield from cell_facts(result)
    yield from _lemma1(result)


def _status(result: Result) -> str:
    status: str = result.status
    if status == "feasible" and result.gap is not None:
        status += f", since optimal needs a gap of {gap_words(result.options.gap)}"
    ending = f"{_ENDINGS[result.stopped_by]} after {result.seconds:.2f} s"
    return f"{status}; method {result.options.method}, {ending}"


def _people(instance: Instance, scored: Evaluation) -> Iterator[Fact]:
    if words := people_served(instance, scored):
        yield "People", words


def _doubts(instance: Instance) -> list[Fact]:
    return [(AS_GIVEN, finding) for finding in instance.doubts]


def _posed(instance: Instance) -> Iterator[Fact]:
    """State any objective but the usual one, and then the rest of the problem."""
    if not instance.criterion.is_cost:
        yield "Objective", phrases(instance).aim
    yield from instance_facts(instance)
    if words := uncounted_costs(instance):
        yield "Costs", words


def _is_p_median(instance: Instance, source: Source | None) -> bool:
    """Tell whether the loss table holds distances, so that the map's Voronoi cells mean nothing."""
    if instance.radio.is_geometric:
        return False
    table = source and source.spec.radio.loss_table
    return instance.radio.load_cost == "constant" or (source is not None and table == source.name)


def _totals(instance: Instance, scored: Evaluation, remark: str = "") -> Iterator[Fact]:
    """State the objective, with any parts, and the power."""
    if (name := objective_name(instance)) != "power":
        parts = f" = {cost_parts(instance, scored)}" if counts_costs(instance) else ""
        yield capitalised(name), f"{objective_figure(instance, scored.objective)}{parts}{remark}"
    if instance.has_radio and np.isnan(shown_powers(instance, scored)).any():
        yield "Power", NO_POWER
    elif instance.has_radio:
        yield "Power", watts_and_dbm(scored.power).replace(" W", f" W{remark}")


def _stations_in_use(plan: Plan) -> Iterator[Fact]:
    instance, fleet, noun = plan.instance, plan.instance.fleet, uav_noun(plan.instance)
    if fleet.has_opening_costs and instance.objective != "uavs":
        flying, most = np.count_nonzero(plan.scored.flies[fleet.new]), fleet.count - fleet.new.start
        yield "Flying" if instance.has_radio else "Open", f"{flying} of {counted(most, noun)}"
    if plan.is_idle.any():
        yield "Idle", numbered(instance, np.flatnonzero(plan.is_idle))
    if plan.is_relay.any():
        yield "Relays", f"{numbered(instance, np.flatnonzero(plan.is_relay))}, with no users"
    formation = fleet.formation
    if formation and (pair := formation.nearest_pair(plan.solution.positions, plan.scored.flies)):
        yield "Nearest", f"{noun}s {pair[0]} and {pair[1]} are {pair[2]:,.1f} m apart"
    if plan.hops:
        yield "Backhaul", f"the longest hop is {max(hop.metres for hop in plan.hops):,.1f} m"


def _lemma1(result: Result) -> Iterator[Fact]:
    if (check := result.lemma1) is not None:
        words = lemma1_words(result.instance, check.agreement, check.exchange_test)
        if check.power is not None:
            words += f"; its own partition needs {in_unit(result.instance, check.power)}"
        yield "Lemma 1", words


def check_text(instance: Instance, report: CheckReport) -> str:
    """Describe a check as text: its verdict, the recomputed figures, and the problem."""
    scored = report.evaluation
    facts = [*_doubts(instance), *_totals(instance, scored, ", recomputed")]
    facts += [*_people(instance, scored), *_checked_bound(instance, report)]
    if not np.isnan(shown_powers(instance, scored)).any():
        facts.append(_most_power(instance, scored))
    if instance.leaves_out and instance.objective != "served":
        facts.append(("Served", f"{percent(scored.served)} of the load"))
    if report.agreement is not None:
        facts.append(("Lemma 1", lemma1_words(instance, report.agreement, report.exchange_test)))
    faults = [f"FAILED: {printable(fault)}" for fault in report.faults]
    passed = "OK: the solution keeps every rule, and the figures that can be recomputed are right"
    return "\n".join([*(faults or [passed]), "", Grid.of_facts(facts, _posed(instance)).text()])


def _checked_bound(instance: Instance, report: CheckReport) -> Iterator[Fact]:
    """Say what bound is claimed, and how much of it a certificate has verified."""
    if (bound := report.bound) is not None and report.verified is None:
        side = "above" if instance.criterion.is_maximised else "below"
        doubt = f"check looks for a solution {side} it, but cannot prove the bound again"
        doubt += " without a certificate" * (report.verified_cells is None)
        if report.claims["edited"]:
            doubt = "it is about an edited model, whose rules check does not know, and is untested"
        doubt += ignoring(report.claims.get("bound_ignores") or ())
        yield "Bound", f"{objective_figure(instance, bound)} is claimed; {doubt}"
    if report.verified is not None:
        words = _verified(instance, report, report.verified, report.bound)
        yield "Bound", words + ignoring(left_out(instance))
    elif report.verified_cells is not None:
        words = _verified(instance, report, report.verified_cells, cells_claim(report, instance))
        where = f"; the certificate covers only the {station_noun(instance)}s where they are"
        yield "Cells", words + where


def _most_power(instance: Instance, scored: Evaluation) -> Fact:
    """Name the station that is the nearest to its cap, or with no caps needs the most."""
    fleet = instance.fleet.equipped(scored.sites)
    worst = int((scored.powers / fleet.max_power.clip(max=1e300)).argmax())
    name = dict(enumerate(fleet.names)).get(int(scored.sites[worst]), "")
    words, power = named(instance, worst, name), scored.powers[worst]
    words += f" needs {watts_and_dbm(power) if instance.has_radio else in_unit(instance, power)}"
    if fleet.max_power[worst] == np.inf:
        return f"Most {power_name(instance)}", words
    return "Nearest cap", f"{words}, and its cap is {in_unit(instance, fleet.max_power[worst])}"


def _verified(instance: Instance, report: CheckReport, bound: float, claim: float | None) -> str:
    if not np.isfinite(bound):
        return "the certificate proves none"
    gap = relative_gap(report.evaluation.objective, bound)
    words = f"{objective_figure(instance, bound)} is verified, a gap of {gap_words(gap or 0.0)}"
    return words + ("" if claim is None else f"; {objective_figure(instance, claim)} is claimed")
