"""Other makers' solvers, really run. Free editions will do. Each skips if it is absent."""

import pytest

import otmodel
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls
from tests.commands import shell  # noqa: F401
from tests.solvers.models import market_split
from tests.solvers.test_registry import need

COMMERCIAL = ["gurobi", "cplex", "xpress"]
SMALL, LARGE = "city-n50-k2-e2-s1", "city-n2000-k5-e2-s1"


@pytest.mark.parametrize("way", ["--no-reduce", "--formulation product", ""])
@pytest.mark.parametrize("name", [*COMMERCIAL, "cbc", "glpk"])
def test_each_proves_the_optimum_of_the_default(shell, name, way):  # noqa: F811
    need(name)
    best = otmodel.solve(otmodel.generate(SMALL), gap=1e-9).power
    run = shell(f"solve {SMALL} --method milp --solver {name} {way} --out plan.json")
    assert (run.status, run.result["status"], run.result["proof"]["by"]) == (0, "optimal", "milp")
    assert run.result["lower_bound"] <= best * (1 + 1e-9)
    assert run.result["power"] <= best * (1 + 1e-4)
    assert "warning" not in run.err
    assert shell(f"check {SMALL} plan.json").status == 0


@pytest.mark.parametrize(
    ("name", "model"),
    [*((name, LARGE) for name in COMMERCIAL), ("gurobi", f"{SMALL} --formulation minlp")],
)
def test_a_refused_model_is_one_line_and_the_best_solution(shell, name, model):  # noqa: F811
    need(name)
    run = shell(f"solve {model} --no-reduce --solver {name} --out plan.json")
    if run.result["status"] == "optimal":
        pytest.skip("this licence takes the model")
    (warning,) = (line for line in run.err.splitlines() if line.startswith("warning"))
    assert "refused a model" in warning
    assert (run.status, run.result["status"]) == (0, "feasible")
    assert shell(f"check {model.split()[0]} plan.json").status == 0


@pytest.mark.parametrize("name", [*COMMERCIAL, "cbc", "glpk"])
def test_each_ends_at_its_time_limit_with_a_valid_bound(name):
    model, _ = market_split()
    for slack in model.miss.values():
        slack.fix(0)  # No solution is found now, and some limits would wait for one.
    assert need(name)(model, Controls(), Clock(0.3)).bound <= 1
