"""How an instance takes an objective, and what each is worth."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.methods.most_served import MostServed
from otmodel.problem.outcome import Outcome
from otmodel.serving.tightest import tightest
from tests.poor_starts import job_for

USERS = otmodel.Users([[0, 0], [30, 40], [900, 0]], [1, 2, 3], demand=[2, 1, 1])
SITES = [[0, 0, 100], [1000, 0, 100]]
FLEET = otmodel.Fleet.fixed(SITES, max_power=1.0)
PLAIN = otmodel.Radio("free-space", "constant", noise=1)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("served", 4),
        ("uavs", 1),
        ("max-range", 50),
        ("max-loss", 12_500),
        ("max-power", 35_000),
        (otmodel.Utility(lambda loss: 1e4 / loss), 1 + 2 * 0.8),
    ],
)
def test_a_solution_is_scored_by_the_objective(objective, value):
    instance = otmodel.Instance(
        USERS, otmodel.Fleet.fixed(SITES), PLAIN, serve=0.5, objective=objective
    )
    assert otmodel.evaluate(instance, SITES, [0, 0, -1]).objective == pytest.approx(value)


@pytest.mark.parametrize("radio", [otmodel.Radio(), otmodel.Radio(frequency=2e9)])
def test_the_highest_rate_just_keeps_the_caps(radio):
    rate = otmodel.evaluate(
        otmodel.Instance(USERS, FLEET, radio, objective="rate"), SITES, [0, 0, 1]
    )
    at_rate = otmodel.Instance(USERS, FLEET, replace(radio, rate=rate.objective))
    assert otmodel.evaluate(at_rate, SITES, [0, 0, 1]).powers.max() == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"objective": "serve"}, "did you mean 'served'"),
        ({"objective": np.log}, "a name or an otmodel.Utility"),
        ({"objective": "rate", "radio": PLAIN}, "Shannon"),
        ({"objective": "rate", "fleet": otmodel.Fleet.fixed(SITES)}, "--max-power"),
        ({"objective": otmodel.Utility(lambda loss: loss)}, "must not rise"),
        ({"objective": otmodel.Utility(lambda loss: -loss)}, "0 or more"),
    ],
)
def test_an_objective_that_makes_no_sense_is_refused(fields, words):
    with pytest.raises(otmodel.InputError, match=words):
        otmodel.solve(otmodel.Instance(**{"users": USERS, "fleet": FLEET} | fields))


def test_a_population_too_large_for_any_power_can_still_be_covered():
    instance = otmodel.Instance(
        USERS.scaled_to(6e6), otmodel.Fleet.fixed(SITES), max_range=60, objective="served"
    )
    result = otmodel.solve(instance)
    assert (result.status, result.objective.value, result.power) == ("optimal", 4e6, np.inf)


def test_of_the_plans_that_serve_all_one_of_little_power_is_returned():
    city = otmodel.load_instance("city-n200-k5-e2-s1")
    least, tied = (otmodel.solve(replace(city, objective=name)) for name in ("power", "served"))
    assert tied.objective.value == 200
    assert tied.power < 1.05 * least.power


def test_the_progress_of_a_maximum_rises_under_a_bound_that_falls():
    city = otmodel.load_instance("city-n50-k2-e2-s1")
    fleet = replace(city.fleet, max_power=np.full(2, 5e-5))
    result = otmodel.solve(replace(city, fleet=fleet, objective="served"))
    _, values, bounds = np.array(result.history, dtype=float).T
    assert 0 < result.objective.value == values[-1] == np.nanmax(values) < 50
    assert result.objective.bound == bounds[-1] == np.nanmin(bounds)


def test_a_search_whose_answers_prove_nothing_claims_no_bound():
    instance = otmodel.Instance(USERS, otmodel.Fleet.fixed(SITES), objective="max-range")
    outcome = tightest(job_for(instance), lambda job: Outcome(MostServed()(job).solution))
    assert outcome.bound is None
    assert outcome.solution.assignment.tolist() == [0, 0, 1]
