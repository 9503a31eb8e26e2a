"""Each addition alone, and random combinations, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.engine.posing import pose
from otmodel.engine.subproblem import knapsack
from otmodel.engine.subproblem.pricing import subproblems
from otmodel.methods.among import select
from otmodel.methods.plans import Planner
from otmodel.oracles.site import Wholeness
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from tests.poor_starts import SEARCH_OFF, job_for, searched
from tests.rules import fault, optimum, ruled_instance, site_sets, true_powers, whole_tables


def faults(seeds, kinds=None, **options):
    found = {s: fault(ruled_instance(s, **kinds or {}), **options) for s in seeds}
    return {seed: text for seed, text in found.items() if text}


def test_given_sites():
    assert faults(range(130)) == {}


@pytest.mark.slow
def test_candidates():
    assert faults(range(36, 100), {"choose": True}) == {}


def test_split_points_need_no_more_than_whole_ones():
    assert faults(range(36, 80), {"split": True}) == {}
    assert faults(range(36, 56), {"split": True, "choose": True}, gap=1e-2) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "milp"},
        {"reduce": False},
        {"method": "milp", "formulation": "piecewise", "strengthen": True},
        {"method": "milp", "formulation": "minlp", "solver": "scip"},
    ],
    ids=["priced", "full", "strengthened", "minlp"],
)
def test_pyomo_models(options):
    assert faults(range(36, 72), **options) == {}


@pytest.mark.parametrize("options", [{"method": "milp"}, {"reduce": False}], ids=["priced", "full"])
def test_pyomo_models_among_candidates(options):
    assert faults(range(44, 62), {"choose": True}, **options) == {}


def worst_solution(instance, sites):
    x = whole_tables(instance)
    powers = true_powers(instance, sites, x).sum(axis=1)
    if powers.min() == np.inf:
        return None
    table = x[np.where(powers < np.inf, powers, -1).argmax()]
    return otmodel.Solution(instance.fleet.sites[list(sites)], table)


@pytest.mark.slow
@pytest.mark.parametrize("additions", [None, {"cap"}, {"breakpoints"}, {"serve", "demand"}])
def test_bounds_hold_from_the_worst_solution_with_no_search(additions):
    solved = 0
    for seed in range(48, 88):
        instance = ruled_instance(seed, additions)
        job, start = job_for(instance, gap=1e-7), worst_solution(instance, *site_sets(instance))
        if start is not None:
            posed, least = pose(instance, start.positions, job.workers), optimum(instance)[0]
            cells = Cells.of(posed.problem, posed.shares(start))
            found = searched(posed.problem, cells, job, replace(SEARCH_OFF, model_points=0))
            assert least * (1 - 2e-6) <= found.bound <= least * (1 + 1e-12), seed
            solved += 1
    assert solved >= 10


def test_selections_hold_from_the_worst_solution_with_no_search():
    solved = 0
    for seed in range(48, 90):
        instance = ruled_instance(seed, choose=True)
        starts = (worst_solution(instance, sites) for sites in site_sets(instance))
        if start := next(filter(None, starts), None):
            bound = select(job_for(instance), start, params=SEARCH_OFF).bound
            least = optimum(instance)[0]
            assert least * (1 - 1e-4) <= bound <= least * (1 + 1e-12), seed
            solved += 1
    assert solved >= 15


def capped_cells(seed):
    """One UAV's subproblem, with a cap that its best cell breaks, and the least value within it."""
    rng, instance = (
        np.random.default_rng(seed),
        ruled_instance(seed, {"demand"} if seed % 2 else ()),
    )
    problem = pose(instance, instance.fleet.sites, job_for().workers).problem
    x = (np.arange(2**problem.point_count)[:, None] >> np.arange(problem.point_count)) & 1
    loads = x @ problem.weights
    powers = problem.cost[0].power(loads, x @ (problem.weights * problem.loss[0]))
    prices = rng.uniform(0.5, 2, problem.point_count) * powers.mean() / loads.mean()
    values = np.where(loads <= problem.max_load[0], powers - x @ (problem.weights * prices), np.inf)
    cap = float(powers[values.argmin()] * rng.uniform(0.3, 1)) or 1.0
    return subproblems(problem, prices)[0], cap, values[powers <= cap].min()


@pytest.mark.parametrize("whole", [False, True])
def test_pricing_under_a_cap_equals_enumeration(whole):
    exact = 0
    for seed in range(150):
        sub, cap, least = capped_cells(seed)
        home = np.zeros(len(sub.weights), dtype=np.bool_)
        wholeness = Wholeness(10.0 * cap * whole, under_caps=whole)
        found = wholeness.price(sub, home, 1e-9 * cap, cap, Clock(np.inf))
        assert found.lower <= least, seed
        assert found.column.power <= cap * (1 + 2 * knapsack.CAP_MARGIN), seed
        exact += found.lower >= least - 1e-6 * cap
    # The enumeration stops half a cap above the bound, which a few heavy points can exceed.
    assert exact >= 60 if whole else exact < 30


def test_a_full_model_keeps_to_the_candidates_that_it_chose():
    instances = [ruled_instance(seed, {"cap"}, choose=True) for seed in range(20)]
    assert not any(fault(instance, reduce=False) for instance in instances)


@pytest.mark.parametrize("split", [False, True])
def test_a_nearly_flat_load_cost_keeps_its_kink(split):
    radio = otmodel.Radio(
        otmodel.LossTable([[1, 1], [1 + 1.2e-6] * 2]), [(0, 1), (5.25, 1), (10, 1 + 9e-7)], noise=1
    )
    users, fleet = otmodel.Users(np.zeros((2, 2)), [4.75, 5.25]), otmodel.Fleet.fixed(SITES)
    instance = otmodel.Instance(users, fleet, radio, split=split)
    result = otmodel.solve(instance, method="milp", reduce=False, gap=1e-7)
    assert result.lower_bound <= 10 + 4.75 * 1.2e-6


def test_a_share_to_serve_never_leaves_a_solve_with_no_time_empty_handed():
    for seed in range(40):
        instance = ruled_instance(seed, {"serve"})
        fleet = otmodel.Fleet.free(1, existing=otmodel.Fleet.fixed(instance.fleet.sites[:1]))
        assert otmodel.solve(replace(instance, fleet=fleet), time_limit=0).solution, seed


def test_a_cap_that_no_cells_keep_is_proved_without_a_start():
    instance = otmodel.generate("city-n200-k5-e2-s1")
    mean = otmodel.solve(instance).power / 5
    instance = replace(instance, fleet=replace(instance.fleet, max_power=np.full(5, 0.99 * mean)))
    job = job_for(instance)
    problem = pose(instance, instance.fleet.sites, job.workers).problem
    assert (
        Planner.of(job_for().options)
        .cells(problem, Cells.of(problem, Shares.whole([0] * 200)), job)
        .bound
        == np.inf
    )


USERS = otmodel.Users([[0, 0], [100, 0], [900, 0]], [1, 1, 2])
SITES, NAMES = [[0, 0, 100], [200, 0, 100]], ["Harbour", "School"]
# The power is then the sum of the users' squared distances.
PLAIN = otmodel.Radio("free-space", "constant", noise=1)


@pytest.mark.parametrize(
    ("equipment", "rules", "words"),
    [
        ({}, {"max_range": 500}, "point 2 is 700 m from the nearest, UAV 1 (School), beyond the"),
        ({}, {"max_range": 500, "serve": 0.9}, "--serve can be at most 0.5"),
        (
            {},
            {"max_loss": 50},
            "point 2 has a path loss of 56.99 dB without the carrier at best, to UAV 1 (School)",
        ),
        ({"max_power": 9e5}, {}, "point 2 alone needs 1e+06 W from UAV 1 (School), over its cap"),
        ({"max_power": [2e4, 1.005e6]}, {}, "no cells keep the power caps"),
        ({"max_users": [1, 3]}, {"max_range": 150, "serve": 0.5}, None),
        ({"max_users": [0, 4]}, {"max_range": 150, "serve": 0.5}, "within each point's reach"),
    ],
)
def test_the_reason_names_the_rule_and_who_breaks_it(equipment, rules, words):
    fleet = otmodel.Fleet.fixed(SITES, names=NAMES, **equipment)
    result = otmodel.solve(otmodel.Instance(USERS, fleet, PLAIN, as_given=True, **rules))
    if words is None:
        assert (result.power, result.solution.assignment.tolist()) == (3e4, [0, 1, -1])
    else:
        assert result.status == "infeasible"
        assert words in result.reason


def test_too_few_candidates_for_a_range_are_proved_too_few():
    fleet = otmodel.Fleet.among([[0, 0], [450, 0], [900, 0]], 1)
    result = otmodel.solve(otmodel.Instance(USERS, fleet, max_range=400))
    assert (result.status, result.reason) == (
        "infeasible",
        "no 1 of the candidates can keep the greatest range. The best plan serves 50% of the "
        "load: --objective served finds who can be served",
    )


def test_voronoi_cells_say_that_they_break_a_cap():
    fleet = otmodel.Fleet.fixed(SITES, max_power=[2e4, 1.03e6])
    instance = otmodel.Instance(USERS, fleet, PLAIN)
    assert otmodel.solve(instance).power == 1.03e6
    with pytest.raises(otmodel.InputError, match=r"voronoi cannot keep max_power.*UAV 0 needs"):
        otmodel.solve(instance, method="voronoi")


@pytest.mark.parametrize("rule", ["cap", "serve", "both", "range", "demand"])
def test_the_optimum_of_split_points_agrees_with_lemma_1(rule):
    instance = otmodel.generate("city-n200-k5-e2-s2-w-split")
    free = otmodel.solve(instance)
    if rule in ("serve", "both"):
        instance = replace(instance, serve=0.9)
    if rule == "range":
        instance = replace(instance, max_range=350, serve=0.9)
    if rule == "demand":
        users = instance.users
        demand = np.resize([0.5, 1, 1.5], len(users))
        instance = replace(instance, users=otmodel.Users(users.xy, users.weights, demand=demand))
    if rule in ("cap", "both"):
        cells = otmodel.solve(instance).solution
        powers = otmodel.evaluate(instance, cells.positions, cells.shares).powers
        caps = np.full(5, 0.9 * powers.max())
        instance = replace(instance, fleet=replace(instance.fleet, max_power=caps))
    result = otmodel.solve(instance, method="lemma1")
    assert result.power != pytest.approx(free.power, rel=1e-3)
    assert result.lemma1.agreement > 0.98
