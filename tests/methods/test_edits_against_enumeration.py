"""Edited models: no false bound and no broken row, at any scale."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.engine.rows import Rows
from otmodel.methods import plans
from tests.edited_models import KINDS, fault
from tests.enumeration import all_assignments
from tests.evaluator import loss_table


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1000, 1080, 20))
def test_seeded_edits_equal_enumeration(first):
    assert [fault(seed) for seed in range(first, first + 20)] == [None] * 20


@pytest.mark.parametrize("seed", [161, 357, 378])
def test_a_row_does_not_force_a_pair_of_a_grounded_candidate(seed):
    assert fault(seed) is None


def test_nonlinear_edits_equal_enumeration():
    pytest.importorskip("pyscipopt")
    assert [fault(seed, (*KINDS[:3], "nonlinear")) for seed in range(1100, 1108)] == [None] * 8


def test_rows_with_a_big_m_equal_enumeration():
    assert [fault(seed, ["big M"]) for seed in range(8)] == [None] * 8


def test_squares_that_are_variables_equal_enumeration():
    pytest.importorskip("pyscipopt")
    assert [fault(seed, ["square"]) for seed in (1, 2, 3, 5)] == [None] * 4


@pytest.fixture
def search_off(monkeypatch):
    priced = replace(plans.DEFAULT.priced, core_pairs=())
    monkeypatch.setattr(plans, "DEFAULT", replace(plans.DEFAULT, priced=priced, local_search=False))


def test_they_equal_enumeration_with_the_search_off(search_off):
    assert [fault(seed) for seed in range(1200, 1230)] == [None] * 30


def test_these_tests_notice_rows_that_are_priced_too_high(search_off, monkeypatch):
    terms = Rows.constant_terms

    def overpriced(rows, multipliers):
        return abs(terms(rows, multipliers)) + 2 * abs(multipliers) * rows.sizes

    monkeypatch.setattr(Rows, "constant_terms", overpriced)
    assert any("false bound" in (fault(seed, ["loss"]) or "") for seed in range(1200, 1230))


def test_an_optimum_within_the_full_models_tolerances_is_not_cut_off():
    """This model's columns cost up to a million times its optimum."""
    xy = [
        [362.88665673, 2387.99355647],
        [784.95960795, 1065.62106317],
        [2083.5393587, 1030.0590001],
        [1383.46803321, 69.37334444],
        [1896.78542866, 1354.64450889],
        [830.01915696, 1984.67692065],
        [763.21901719, 1141.57030421],
    ]
    sites = [
        [2309.07319349, 99.66540817],
        [1330.59451887, 1156.2660284],
        [156.94985509, 1614.38721133],
    ]
    fleet = otmodel.Fleet.fixed(sites, altitude=503.45120923, bandwidth=1.1e6)
    instance = otmodel.Instance(otmodel.Users(xy, [8, 2, 4, 4, 8, 2, 5]), fleet)
    model = otmodel.build(instance, formulation="product")
    model.cap = pyo.Constraint(expr=model.loss[0] <= 0.008944374438397594)
    result = otmodel.solve_model(instance, model, gap=0.1)
    assert result.status == "optimal"
    assert result.lower_bound <= 16.94381 <= result.power * (1 + 1e-6)
    assert result.lower_bound <= 16.94382  # the optimum, by enumeration
    assert result.power >= 16.9438


@pytest.mark.parametrize("objective", ["the power", "another"])
def test_a_row_far_below_the_solvers_tolerance_holds(objective):
    xy = np.random.default_rng(0).uniform(0, 20, (8, 2))
    fleet = otmodel.Fleet.fixed([[5, 10, 6], [15, 10, 6]], bandwidth=2e6)
    instance = otmodel.Instance(otmodel.Users(xy), fleet, otmodel.Radio(noise=1e-14, as_given=True))
    loss, (assignments, powers) = loss_table(instance, fleet.sites)[0], all_assignments(instance)
    cap = 0.3 * loss[assignments[powers.argmin()] == 0].sum()
    model = otmodel.build(instance)
    model.cap = pyo.Constraint(expr=model.loss[0] <= cap)
    if objective == "another":
        model.own = pyo.Var(bounds=(0, 1))
        model.power.expr = 2 * model.power.expr + model.own
    result = otmodel.solve_model(instance, model)
    assert result.status == "optimal"
    assert loss[result.solution.assignment == 0].sum() <= cap
    assert result.power == pytest.approx(
        powers[(assignments == 0) @ loss <= cap].min(), rel=1e-4, abs=0
    )
