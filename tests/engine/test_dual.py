"""The dual function against enumeration: every oracle and every kind of row, under either ascent.

No tree and no incumbent stand between these bounds and the truth.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.engine.ascent import BundleAscent
from otmodel.engine.candidates import Candidates
from otmodel.engine.columns import no_columns
from otmodel.engine.dual import DualFunction
from otmodel.engine.proximal import DualState
from otmodel.engine.rows import Rows
from otmodel.engine.subgradient import SubgradientAscent
from otmodel.oracles.knapsacks import KnapsackOracle
from otmodel.oracles.median import MedianOracle, ranked
from otmodel.oracles.shortlists import ShortlistOracle
from otmodel.oracles.site import SiteOracle, Wholeness
from tests.poor_starts import job_for

SITES, COUNT, POINTS, SEEDS = 4, 2, 6, range(8)


def selection(rng, load_cost="shannon", **equipment):
    users = otmodel.Users(rng.uniform(0, 900, (POINTS, 2)), rng.uniform(1, 3, POINTS))
    fleet = otmodel.Fleet.among(rng.uniform(0, 900, (SITES, 2)), COUNT, bandwidth=8e6, **equipment)
    instance = otmodel.Instance(users, fleet, otmodel.Radio("free-space", load_cost, noise=1e-6))
    return Candidates.of(instance, job_for().workers)


def all_plans(problem):
    """Who flies, x and the powers of every plan that keeps the limits, best first."""
    plans = []
    for chosen in itertools.combinations(range(SITES), COUNT):
        for uavs in itertools.product(chosen, repeat=POINTS):
            x = 1.0 * (np.arange(SITES)[:, None] == uavs)
            loads = x @ problem.weights
            powers = problem.cost.power(loads, (x * problem.loss) @ problem.weights)
            if (loads <= problem.max_load).all() and (powers <= problem.max_power).all():
                plans.append((np.isin(np.arange(SITES), chosen), x, powers))
    return sorted(plans, key=lambda plan: plan[2].sum())


def binding_row(rng, kind, plans):
    """A row that the best plan breaks, and the least power of the plans that keep it."""
    (flies, x, powers), rows = plans[0], Rows.counting(np.zeros((1, SITES)), [0, 0], POINTS)
    uav = int(powers.argmax())
    if kind == "count":
        rows = replace(rows, offset=1.0 * flies[None])
    elif kind == "power":
        rows = replace(rows, by_power=np.eye(SITES)[[uav]] / powers[uav])
    else:
        entries = np.zeros(POINTS, np.int64), np.full(POINTS, uav), np.arange(POINTS)
        values = dict(zip(("row", "uav", "point"), entries, strict=True))
        rows = replace(rows, **values, value=x[uav] * rng.uniform(0.5, 1, POINTS))
    sign = rng.choice([1, -1])  # the same row, with an upper or a lower limit
    activity = np.array([rows.activities(x, powers)[0] @ flies for flies, x, powers in plans])
    limit = activity[0] / 2
    changes = {name: sign * getattr(rows, name) for name in ("offset", "by_power", "value")}
    rows = replace(rows, **changes, limits=np.sort([[-sign * np.inf, sign * limit]]))
    return rows, plans[np.argmax(activity <= limit)][2].sum()


def by_bundle(dual, oracle, size):
    scaling = np.r_[np.full(POINTS, size / dual.weights.sum()), np.full(len(dual.rows), size)]
    start = DualState(0 * scaling, scaling, 0.5, no_columns(len(scaling)))
    ascent = BundleAscent(dual, oracle, start, 1e-6 * size, job_for().clock)
    for _ in range(80):
        ascent.step()
    return ascent.value


def by_subgradients(dual, oracle, size):
    ascent = SubgradientAscent(dual, oracle, np.full(POINTS, size / dual.weights.sum()), size)
    for _ in range(2):
        ascent.run(400, 1.5 * size, np.inf, job_for().clock)
        ascent.prove()
    return ascent.value


def site_oracle(candidates):
    job = job_for()
    return SiteOracle(candidates.problem, np.arange(SITES), Wholeness(), job.clock, job.workers)


def bounds(seed, kind, oracle_of=site_oracle, ascents=(by_bundle, by_subgradients), **problem):
    """Each ascent's bound, and the optimum without the row, as shares of the optimum with it."""
    rng = np.random.default_rng(seed)
    candidates = selection(rng, **problem)
    plans = all_plans(candidates.problem)
    rows, least = binding_row(rng, kind, plans)
    # The bundle method proposes prices only for the rows that it is told of.
    counted = rows.with_count(np.ones(SITES, bool), COUNT, COUNT)
    found = []
    for ascent in ascents:
        own = counted if ascent is by_bundle else rows
        dual = DualFunction(candidates.problem.weights, candidates.branch, own)
        found.append(ascent(dual, oracle_of(candidates), least))
    return np.array([*found, plans[0][2].sum()]) / least


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["count", "x", "power"])
def test_both_ascents_reach_one_valid_bound_under_any_row(kind):
    bundle, subgradients, unconstrained = np.array([bounds(seed, kind) for seed in SEEDS]).T
    assert max(bundle.max(), subgradients.max()) <= 1
    assert subgradients == pytest.approx(bundle, abs=0.02)
    assert (bundle > 1.01 * unconstrained).sum() >= 3  # only the row can lift it so far


def test_a_cap_and_a_row_on_the_power_add_up():
    assert max(bounds(seed, "power", max_power=2.0)[:2].max() for seed in SEEDS) <= 1


@pytest.mark.parametrize(
    ("problem", "oracle_of"),
    [
        ({}, lambda c: ShortlistOracle(c, c.branch, job_for(), whole=False)),
        (
            {"load_cost": "constant"},
            lambda c: MedianOracle(c.problem.weights, c.branch, ranked(c.table, job_for().clock)),
        ),
        (
            {"load_cost": "constant", "max_users": 9},
            lambda c: KnapsackOracle(c, c.branch, job_for().clock),
        ),
    ],
    ids=["shortlists", "median", "knapsacks"],
)
def test_each_quick_oracle_is_valid_and_as_tight_as_the_site_oracle(problem, oracle_of):
    for seed in SEEDS:
        quick = bounds(seed, "count", oracle_of, [by_subgradients], **problem)[0]
        assert bounds(seed, "count", ascents=[by_bundle], **problem)[0] - 0.02 <= quick <= 1


def test_an_oracle_that_cannot_take_a_row_is_refused():
    with pytest.raises(AssertionError):
        bounds(0, "x", lambda c: ShortlistOracle(c, c.branch, job_for(), False), [by_subgradients])


@pytest.mark.parametrize("kind", ["count", "x"])
def test_these_tests_notice_a_row_whose_limit_is_taken_too_tightly(kind, monkeypatch):
    terms = Rows.constant_terms
    monkeypatch.setattr(
        Rows, "constant_terms", lambda *given: terms(*given) + abs(terms(*given)) / 4
    )
    assert sum(bounds(seed, kind, ascents=[by_bundle])[0] > 1 for seed in SEEDS) >= 3
