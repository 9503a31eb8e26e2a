"""The method milp and `strengthen`, against enumeration and the default method."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.association import rounding, steps
from otmodel.association.prices import price_problem
from otmodel.engine.reduction import segments
from otmodel.formulations.levels import Levels
from otmodel.methods import at_sites
from otmodel.methods.plans import Planner
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from tests.association.test_poor_starts import with_rules, with_users
from tests.enumeration import all_assignments, least_power, tiny_instance
from tests.milp.problems import cell_problem, enumerated, scanned_optimum
from tests.poor_starts import SEARCH_OFF, job_for, with_short_ascents
from tests.selection.instances import subsets, tiny_selection


class Undeclared(Levels):
    """A user's model, which does not name each UAV's power."""

    def build(self, problem, settings):
        model = super().build(problem, settings)
        model.del_component("uav_power")
        return model


def assert_proved(result, least, gap=1e-4):
    assert result.status == "optimal"
    assert max(step.bound or 0 for step in result.history) <= least * (1 + 1e-12)
    assert result.power <= least * (1 + 2 * gap)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-2, 1e-7])
def test_the_priced_model_equals_enumeration(gap):
    for seed in range(60):
        instance = tiny_instance(seed)
        result = otmodel.solve(instance, method="milp", gap=gap, threads=1)
        if (least := least_power(instance)) == np.inf:
            assert result.status == "infeasible"
        else:
            assert_proved(result, least, gap)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formulation", ["levels", "disaggregated", "product", "piecewise", Undeclared]
)
def test_strengthened_formulations_equal_enumeration(formulation):
    for instance in map(tiny_instance, range(100, 125)):
        if cell_problem(instance).load_step > 0 and (least := least_power(instance)) < np.inf:
            options = {"formulation": formulation, "strengthen": True, "threads": 1}
            assert_proved(otmodel.solve(instance, method="milp", **options), least)


def test_models_alone_equal_enumeration_from_the_worst_start():
    priced = replace(SEARCH_OFF.priced, wide=np.inf, core_pairs=())
    params = with_short_ascents(replace(SEARCH_OFF, priced=priced), 3)
    for seed in range(40):
        problem = with_rules(seed)
        assignments, powers = enumerated(problem)
        if powers.min() < np.inf:
            worst = Shares.whole(assignments[np.where(powers < np.inf, powers, 0).argmax()])
            job = job_for(method="milp")
            found = Planner.of(job.options, params).cells(problem, Cells.of(problem, worst), job)
            assert (1 - 1e-4) * found.cells.objective <= found.bound <= powers.min(), seed


def lost_solutions():
    """How many solutions under a ceiling lie in no segment, and how many points were fixed."""
    lost = fixed = 0
    for seed in range(80):
        instance = with_users(seed)
        assignments, powers = all_assignments(instance)
        if (ceiling := np.sort(powers)[seed % 4]) < np.inf:
            problem = replace(cell_problem(instance), ceiling=ceiling)
            grid = segments.LoadGrid(1 + seed % 9, 1e-5, np.zeros((0, problem.uav_count)))
            kept = segments.priced_segments(problem, price_problem(problem), grid)
            fixed += sum(problem.point_count - len(s.open) for own in kept for s in own)
            for cells in assignments[powers <= ceiling][:, None] == np.arange(len(kept))[:, None]:
                for own, cell in zip(kept, cells, strict=True):
                    load, points = cell @ problem.weights, set(np.flatnonzero(cell))
                    lost += not any(
                        s.low - 1e-12 <= load <= s.high + 1e-12
                        and {*s.taken} <= points <= {*s.taken, *s.open}
                        for s in own
                    )
    return lost, fixed


def test_the_segments_hold_every_solution_under_the_ceiling():
    lost, fixed = lost_solutions()
    assert lost == 0
    assert fixed > 1000  # or the test would be empty


def test_that_test_notices_a_slack_that_is_too_small(monkeypatch):
    monkeypatch.setattr(segments, "SLACK_MARGIN", -0.3)
    assert lost_solutions()[0] > 0


@pytest.mark.parametrize("seed", range(12))
def test_split_points_agree_with_a_scan_of_the_loads(seed):
    instance = tiny_instance(seed, split=True, uavs=2)
    if instance.fleet.capacity.sum() > instance.users.total:
        result = otmodel.solve(instance, method="milp", threads=1)
        assert_proved(result, scanned_optimum(cell_problem(instance)))


def test_candidates_equal_enumeration():
    for instance in map(tiny_selection, range(15)):
        if (least := min(map(least_power, subsets(instance)))) < np.inf:
            assert_proved(otmodel.solve(instance, method="milp", threads=1), least)


@pytest.mark.parametrize(
    "name", ["city-n2000-k10-e2-s7", "city-n500-k5-e2-s7-w", "city-n500-k5-e5-s7-w-split"]
)
def test_real_sizes_are_proved_with_no_lemma_1_search(name, monkeypatch):
    instance = otmodel.generate(name)
    default = otmodel.solve(instance)
    monkeypatch.setattr(at_sites, "lemma1_cells", pytest.fail)
    for module in (steps, rounding):
        monkeypatch.setattr(module, "improve", pytest.fail)
    monkeypatch.setattr(steps, "lemma1_cells", pytest.fail)
    result = otmodel.solve(instance, method="milp", time_limit=600)
    assert_proved(result, default.power)
    assert (result.proof.by, result.proof.formulation) == ("milp", "priced")
    assert result.model.root_bound <= result.lower_bound * (1 + 1e-9)


@pytest.mark.slow
def test_the_papers_scenario_reaches_the_defaults_power():
    instance = otmodel.load_instance("paper")
    result = otmodel.solve(instance, method="milp", time_limit=600)
    assert result.power == pytest.approx(otmodel.solve(instance).power, rel=1e-4)
    assert (result.proof.by, result.association_gap <= 1e-4) == ("milp", True)


@pytest.mark.parametrize("formulation", ["levels", "product", Undeclared])
def test_the_cuts_lift_the_lp_to_the_lagrangian_bound(formulation):
    instance = otmodel.generate("city-n40-k3-e2-s3")
    weak, strong = (
        otmodel.solve_model(
            instance, otmodel.build(instance, formulation, strengthen=cuts), relax=True
        )
        for cuts in (False, True)
    )
    bound = otmodel.price(instance).lower_bound
    assert weak.lower_bound < 0.95 * bound
    assert (1 - 1e-5) * bound <= strong.lower_bound <= otmodel.solve(instance).power


def test_prices_bound_every_cell_and_keep_the_optimum():
    tight = 0
    for seed in range(30):
        instance = tiny_instance(seed)
        assignments, powers = all_assignments(instance)
        if (least := powers.min()) < np.inf:
            prices = otmodel.price(instance)
            total = instance.users.weights @ prices.points + prices.uavs.sum()
            assert 0 < prices.lower_bound <= total <= least * (1 + 1e-9)
            tight += prices.lower_bound > 0.99 * least
            best = assignments[powers.argmin()]
            assert prices.reduced(least).allowed[best, np.arange(len(best))].all()
            assert prices.reduced(0.9 * prices.lower_bound) is None
    assert tight >= 15


def test_a_formulation_that_was_not_needed_gets_a_warning():
    with pytest.warns(otmodel.InputWarning, match="formulation and pieces had no effect"):
        otmodel.solve(otmodel.generate("city-n200-k2-e2-s1"), formulation="product", pieces=3)
