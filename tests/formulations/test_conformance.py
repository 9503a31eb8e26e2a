import pytest

import otmodel
from otmodel.formulations.levels import Levels
from otmodel.formulations.registry import FORMULATIONS


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMULATIONS)
def test_ours_conform(name):
    if name == "minlp":
        pytest.importorskip("pyscipopt")
    otmodel.check_formulation(name, cases=6 if name in ("piecewise", "minlp") else 16)


def spoilt(edit, declared="exact"):
    class Spoilt(Levels):
        kind = declared

        def build(self, problem, settings):
            model = super().build(problem, settings)
            edit(model)
            return model

    return Spoilt()


def scaled_by(factor):
    return lambda model: model.power.set_value(factor * model.power.expr)


@pytest.mark.parametrize(
    ("formulation", "fault"),
    [
        (spoilt(scaled_by(1.001), "relaxation"), "1.001 times the true power"),
        (spoilt(scaled_by(0.999)), "0.999 times the true power"),
        (spoilt(lambda model: model.uav[:].y[0].fix(1)), "cut off a solution"),
    ],
)
def test_a_broken_promise_is_caught(formulation, fault):
    with pytest.raises(AssertionError, match=fault):
        otmodel.check_formulation(formulation)
