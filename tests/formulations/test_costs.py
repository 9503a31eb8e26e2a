"""Opening costs, congestion and penalties in every model, against enumeration."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.formulations.levels import Levels
from otmodel.formulations.protocol import Settings
from otmodel.formulations.registry import choose_formulation
from otmodel.methods.build import full_problem
from otmodel.milp.answers import read_shares
from otmodel.milp.narrowing import narrowed, with_load_ranges
from tests import costs
from tests.costed_models import NAMES, cells_fault, instance_for
from tests.milp.test_export import in_highs, in_scip


class Normalised(Levels):
    """A user's formulation that divides by each station's losses, as the tutorial's does."""

    name = "normalised"

    def build(self, problem, settings):
        model = super().build(problem, settings)
        most = problem.base_loss + problem.loss @ problem.weights
        model.share = pyo.Expression(range(len(most)), rule=lambda m, i: m.loss[i] / most[i])
        return model


def facilities(split, **equipment):
    rng = np.random.default_rng(0)
    users = otmodel.Users(rng.uniform(0, 900, (6, 2)), [1, 2, 3, 1, 2, 3])
    fleet = otmodel.Fleet.fixed(rng.uniform(0, 900, (3, 2)), max_users=8, **equipment)
    radio = otmodel.Radio(otmodel.LossTable(rng.uniform(1, 9, (3, 6))), "constant", noise=1)
    return otmodel.Instance(users, fleet, radio, split=split, as_given=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_model_alone_reaches_the_optimum_from_a_poor_start(name):
    if name == "minlp":
        pytest.importorskip("pyscipopt")
    for seed in (0, 1, 2, 3, 4, 21, 23):
        gap = 0.05 if instance_for(seed, name).split else 1e-4
        assert cells_fault(seed, name, gap) is None, seed


@pytest.mark.parametrize("formulation", [None, "product", Normalised])
@pytest.mark.parametrize("way", [{"method": "milp", "strengthen": True}, {"reduce": False}])
def test_each_way_to_a_model_counts_the_costs(formulation, way):
    for seed in (0, 1, 3, 22):
        instance = instance_for(seed, "levels")
        assert costs.fault(instance, formulation=formulation, **way) is None, seed


@pytest.mark.parametrize("split", [False, True])
def test_facility_location_gets_the_textbook_model(split):
    model = otmodel.build(facilities(split, opening_cost=5))
    variables = {v.name for v in model.component_objects(pyo.Var)}
    assert variables == {"x", "flies", "power_of.share"}
    assert (len(model.only_if_flying), len(model.room_if_flying)) == (18, 3)


@pytest.mark.parametrize(
    ("name", "congestion", "is_exact"),
    [
        ("levels", (2, 0), True),
        ("levels", [(0, 0), (2.5, 1), (4, 6), (5, 20)], True),
        ("levels", (2, 0.7), False),
        ("minlp", (2, 0.7), True),
    ],
)
def test_an_exported_model_has_the_optimum_or_a_close_bound(tmp_path, name, congestion, is_exact):
    instance = facilities(False, opening_cost=[5, 30, 9], congestion=congestion)
    instance = replace(instance, users=instance.users.but(penalty=[30, 4, 30, np.inf, 30, 9]))
    path, read = (tmp_path / "m.nl", in_scip) if name == "minlp" else (tmp_path / "m.lp", in_highs)
    otmodel.export(instance, path, name, pieces=5)
    ratio = read(path) / costs.optimum(instance)
    assert ratio == pytest.approx(1, rel=1e-6) if is_exact else 0.98 < ratio < 1 - 1e-6
    kind = otmodel.build(instance, name).origin.formulation.kind
    assert kind == ("exact" if is_exact else "relaxation")


def test_a_tiny_share_at_a_grounded_uav_opens_nothing():
    problem = with_load_ranges(full_problem(facilities(True, opening_cost=5)))
    model = choose_formulation(None, problem).build(problem, Settings())
    for (i, j), share in model.x.items():
        share.value = [(1 - 1e-8) * (j < 3), (1 - 1e-8) * (j >= 3), 1e-8][i]
    model.flies.set_values({0: 1, 1: 1, 2: 1e-8}, skip_validation=True)
    assert problem.loads(read_shares(model, problem)).tolist() == [6, 6, 0]


@pytest.mark.parametrize("split", [False, True])
def test_the_ceiling_grounds_a_uav_that_costs_more(split):
    problem = full_problem(facilities(split, opening_cost=[5, 5, 500]))
    assert narrowed(replace(problem, ceiling=400)).allowed.any(axis=1).tolist() == [1, 1, 0]


def test_who_flies_cannot_be_loosened():
    instance = facilities(True, opening_cost=5)
    model = otmodel.build(instance)
    model.flies[1].domain = pyo.UnitInterval
    with pytest.raises(otmodel.InputError, match=r"flies\[1\] is no longer binary"):
        otmodel.solve_model(instance, model)
    model.only_if_flying[0, 2].deactivate()
    with pytest.raises(otmodel.InputError, match=r"only_if_flying\[0, 2\].*opening cost"):
        otmodel.solve_model(instance, model)
