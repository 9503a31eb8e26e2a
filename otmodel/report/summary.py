"""A result or a check in plain words, as text or as HTML: what was found, and what was proved."""

from collections.abc import Iterator, Sequence

import numpy as np

from otmodel.check.certificate import cells_claim, left_out
from otmodel.check.claims import CheckReport, bound_name, bound_of
from otmodel.check.evaluation import Evaluation
from otmodel.io.files import printable
from otmodel.io.source import Source
from otmodel.problem.arrays import Ints
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.result import Result, relative_gap
from otmodel.report.grid import Grid
from otmodel.report.objective import (
    beyond,
    objective_figure,
    objective_name,
    phrases,
    uncounted_costs,
)
from otmodel.report.plan import Plan, shown_powers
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
    joined,
    lemma1_words,
    percent,
    power_name,
    rounded,
    served_words,
    uav_noun,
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
    text = Grid.of_facts(facts(result, plan, source)).text()
    return text if plan is None else f"{text}\n\n{as_grid(station_table(plan)).text()}"


def result_html(result: Result) -> str:
    """Render the facts and the table of stations as HTML for a notebook."""
    from otmodel.report.html import render

    plan = None if result.solution is None else Plan.of(result)
    stations = None if plan is None else as_grid(station_table(plan))
    name = result.instance.name
    return render("notebook.html", name=name, facts=facts(result, plan), stations=stations)


def facts(result: Result, plan: Plan | None, source: Source | None = None) -> list[Fact]:
    """Labels and sentences, for any medium. `plan` is the result's, if it has a solution."""
    ending = f"{_ENDINGS[result.stopped_by]} after {result.seconds:.2f} s"
    found = [*_posed(result.instance)]
    found.append(("Status", f"{result.status}; method {result.options.method}, {ending}"))
    if plan is None:
        found.append(("Reason", result.reason or "no solution was found"))
        if result.status == "unknown":
            found.append(("Not proved", "that there is no solution"))
        if result.verified:
            found.append(("Verified", "yes: the checker has derived that there is no solution"))
        return found
    if (objective := result.objective) is not None and objective.name == "edited":
        proved = "no bound" if objective.gap is None else f"a gap of {_gap(objective.gap)}"
        found.append(("Objective", f"the edited one is {objective.value:.7g}, with {proved}"))
    found += _totals(result.instance, plan.scored)
    found += _stations_in_use(plan)
    if len(plan.left_out):
        points = counted(len(plan.left_out), "point")
        if result.instance.objective == "served":
            found.append(
                ("Left out", f"{counted(rounded(plan.unserved.sum()), 'user')} at {points}")
            )
        else:
            found.append(("Served", f"{served_words(plan)}; the others are at {points}"))
    if result.voronoi_power is not None and not _is_p_median(result.instance, source):
        found.append(
            ("Saving", _saving(plan.scored.objective, result.voronoi_power, result.instance))
        )
    found += _lemma1(result)
    found += _proofs(result)
    if source is not None and source.spec.users.merge:
        merged = f"the points merged at {source.spec.users.resolution:g} m, not the input's own"
        name = objective_name(result.instance)
        found.append(("Resolution", f"the {name} and the proof are about {merged}"))
    return found


def _posed(instance: Instance) -> Iterator[Fact]:
    """State any doubts, any objective but the usual one, and then the rest of the problem."""
    yield from ((AS_GIVEN, finding) for finding in instance.doubts)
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
    if fleet.of_sites("opening_cost").any() and instance.objective != "uavs":
        flying, most = np.count_nonzero(plan.scored.flies[fleet.new]), fleet.count - fleet.new.start
        yield "Flying" if instance.has_radio else "Open", f"{flying} of {counted(most, noun)}"
    if len(idle := np.flatnonzero((plan.scored.loads == 0) & ~plan.is_grounded & ~plan.is_relay)):
        yield "Idle", _numbered(noun, idle)
    if plan.is_relay.any():
        yield "Relays", f"{_numbered(noun, np.flatnonzero(plan.is_relay))}, with no users"
    formation = fleet.formation
    if formation and (pair := formation.nearest_pair(plan.solution.positions, plan.scored.flies)):
        yield "Nearest", f"{noun}s {pair[0]} and {pair[1]} are {pair[2]:,.1f} m apart"
    if plan.hops:
        yield "Backhaul", f"the longest hop is {max(hop.metres for hop in plan.hops):,.1f} m"


def _numbered(noun: str, uavs: Ints) -> str:
    return f"{noun}{'s' if len(uavs) > 1 else ''} {', '.join(map(str, uavs))}"


def _lemma1(result: Result) -> Iterator[Fact]:
    if (check := result.lemma1) is not None:
        words = lemma1_words(result.instance, check.agreement, check.exchange_test)
        if check.power is not None:
            words += f"; its own partition needs {in_unit(result.instance, check.power)}"
        yield "Lemma 1", words


def _saving(objective: float, voronoi: float, instance: Instance) -> str:
    cells = f"Voronoi cells at the same positions ({in_unit(instance, voronoi)})"
    if instance.leaves_out:
        cells += ", which serve everyone"
    if objective < voronoi * (1 - 1e-9):
        return f"{percent(1 - objective / voronoi)} less than {cells}"
    limits = {
        "the load limits": instance.fleet.has_limit("max_users"),
        "the power caps": instance.fleet.has_limit("max_power"),
        "the reach": (instance.max_range, instance.max_loss) != (None, None),
    }
    ignored = joined([name for name, is_set in limits.items() if is_set])
    link = " and" if instance.leaves_out else ", which"
    return f"none over {cells}" + (f"{link} ignore {ignored}" if ignored else "")


def _proofs(result: Result) -> Iterator[Fact]:
    gap, cells_gap, is_placed = result.gap, result.association_gap, result.instance.fleet.is_placed
    if cells_gap == 1:
        cells_gap = None  # a bound of 0 says nothing
    instance, bound = result.instance, bound_of(result)
    if gap is not None and bound is not None:
        rivals = "cells" if is_placed else "positions and cells"
        rivals += " within the edits" if result.edited else ""
        claim = f"no choice of {rivals} {beyond(instance, bound)}, a gap of {_gap(gap)}"
        yield (
            "Proved",
            claim + (_means(result) if is_placed else "") + ignoring(result.bound_ignores),
        )
    if cells_gap is not None and (gap is None or not is_placed):
        claim = f"{_in_place(instance)}, the cells are within {_gap(cells_gap)} of the best"
        yield "Proved", claim + _means(result)
    if gap is not None or cells_gap is not None:
        yield "Verified", _verification(result)
    if result.status == "optimal":
        return
    if gap is not None:
        yield "Not proved", f"the gap of {_gap(result.options.gap)} that was asked for"
    elif reason := _unbounded_because(instance):
        yield "Not proved", f"how far this is from the best: no bound is possible, since {reason}"
    elif cells_gap is None:
        yield (
            "Not proved",
            f"how far this is from the best: this run gave no {bound_name(instance.criterion)}",
        )
    elif not is_placed:
        means = "--prove" if result.options.method == "exact" else "the method exact"
        hint = "" if result.options.prove else f"; {means} bounds that"
        yield "Not proved", f"that other positions could not do better{hint}"


def _unbounded_because(instance: Instance) -> str | None:
    """Say why a function of the user's own leaves free positions without a bound, if it does."""
    is_utility = isinstance(instance.objective, Utility)
    if instance.fleet.altitude is None or (is_built_in(instance.radio.channel) and not is_utility):
        return None
    from otmodel.oracles.box.envelope import unbounded_because  # it loads numba
    from otmodel.serving.utility import as_cost

    return unbounded_because(as_cost(instance)[0] if is_utility else instance)


def _in_place(instance: Instance) -> str:
    return f"for the {uav_noun(instance)}s where they are"


def _gap(gap: float) -> str:
    return f"{100 * max(gap, 0):.2g}%" if gap < 0.1 else f"{gap:.0%}"


def _verification(result: Result) -> str:
    if result.edited:
        return "no: the bound is the solver's claim, and an edited model gets no certificate"
    if not result.verified:
        return "no: the bound is the solver's claim; --certificate writes a proof to check"
    if result.is_fully_verified:
        return "yes: the checker has derived the bound from the certificate"
    rest = "" if bound_of(result) is None else "; the bound over all positions is a claim"
    return f"only the bound on the cells, {_in_place(result.instance)}{rest}"


def _means(result: Result) -> str:
    if (proof := result.proof) is None or result.verified:
        return ""
    if proof.by == "bound":
        return " (by the dual bound)"
    return f" (by the {proof.formulation} model, on {counted(proof.open_points, 'open point')})"


def ignoring(names: Sequence[str]) -> str:
    """Return the words that follow a bound which leaves out the rules of these `names`."""
    if not names:
        return ""
    return f"; the bound leaves out {joined(names)}, so it holds but may be loose"


def check_text(instance: Instance, report: CheckReport) -> str:
    scored = report.evaluation
    facts = [*_posed(instance), *_totals(instance, scored, ", recomputed")]
    if not np.isnan(shown_powers(instance, scored)).any():
        facts.append(_most_power(instance, scored))
    if instance.leaves_out and instance.objective != "served":
        facts.append(("Served", f"{percent(scored.served)} of the load"))
    if report.agreement is not None:
        facts.append(("Lemma 1", lemma1_words(instance, report.agreement, report.exchange_test)))
    if (bound := report.bound) is not None and report.verified is None:
        side = "above" if instance.criterion.is_maximised else "below"
        doubt = f"check looks for a solution {side} it, but cannot prove the bound again"
        doubt += " without a certificate" * (report.verified_cells is None)
        if report.claims["edited"]:
            doubt = "it is about an edited model, whose rules check does not know, and is untested"
        doubt += ignoring(report.claims.get("bound_ignores") or ())
        facts.append(("Bound", f"{objective_figure(instance, bound)} is claimed; {doubt}"))
    if report.verified is not None:
        words = _verified(instance, report, report.verified, report.bound)
        facts.append(("Bound", words + ignoring(left_out(instance))))
    elif report.verified_cells is not None:
        words = _verified(instance, report, report.verified_cells, cells_claim(report, instance))
        where = f"; the certificate covers only the {uav_noun(instance)}s where they are"
        facts.append(("Cells", words + where))
    endings = [f"FAILED: {printable(fault)}" for fault in report.faults]
    passed = "OK: the solution keeps every rule, and the figures that can be recomputed are right"
    return "\n".join([Grid.of_facts(facts).text(), "", *(endings or [passed])])


def _most_power(instance: Instance, scored: Evaluation) -> Fact:
    """Name the station that is the nearest to its cap, or with no caps needs the most."""
    fleet = instance.fleet.equipped(scored.sites)
    worst = int((scored.powers / fleet.max_power.clip(max=1e300)).argmax())
    name, power = dict(enumerate(fleet.names)).get(int(scored.sites[worst])), scored.powers[worst]
    words = f"{'station' if worst < len(fleet.existing) else uav_noun(instance)} {worst}"
    words += f" ({name})" if name else ""
    words += f" needs {watts_and_dbm(power) if instance.has_radio else in_unit(instance, power)}"
    if fleet.max_power[worst] == np.inf:
        return f"Most {power_name(instance)}", words
    return "Nearest cap", f"{words}, and its cap is {in_unit(instance, fleet.max_power[worst])}"


def _verified(instance: Instance, report: CheckReport, bound: float, claim: float | None) -> str:
    if not np.isfinite(bound):
        return "the certificate proves none"
    gap = relative_gap(report.evaluation.objective, bound)
    words = f"{objective_figure(instance, bound)} is verified, a gap of {_gap(gap or 0.0)}"
    return words + ("" if claim is None else f"; {objective_figure(instance, claim)} is claimed")
