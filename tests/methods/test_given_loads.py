"""Given loads are kept, or refused."""

import numpy as np
import pytest

import otmodel

NAME, LOADS = "city-n12-k2-e2-s1", [1, 11]


@pytest.mark.parametrize(
    "use",
    [
        otmodel.solve,
        otmodel.build,
        otmodel.compare,
        lambda *a, **k: otmodel.solve(*a, formulation="levels", **k),
        lambda *a, **k: otmodel.solve(*a, formulation="transport", method="lemma1", **k),
    ],
)
def test_loads_that_nothing_would_keep_are_refused(use):
    with pytest.raises(otmodel.InputError, match="--loads needs --formulation transport"):
        use(otmodel.generate(NAME), loads=LOADS)


@pytest.mark.parametrize("kind", ["free", "cand5"])
@pytest.mark.parametrize("method", ["exact", "milp"])
def test_a_restriction_needs_given_sites(kind, method):
    with pytest.raises(otmodel.InputError, match="needs UAVs at given sites"):
        otmodel.solve(otmodel.generate(f"{NAME}-{kind}"), method=method, formulation="transport")


def test_a_comparison_gives_the_loads_to_the_methods_that_keep_them():
    methods = ["exact+formulation=transport+label=given", "voronoi"]
    study = otmodel.compare(otmodel.generate(NAME), methods, loads=LOADS)
    assert study.table["status"].tolist() == ["feasible", "feasible"]
    assert np.bincount(study.results["given"].solution.assignment).tolist() == LOADS


def test_a_restriction_that_is_stopped_returns_no_other_cells():
    instance = otmodel.generate(NAME)
    result = otmodel.solve(instance, formulation="transport", loads=LOADS, time_limit=0)
    assert (result.status, result.solution) == ("unknown", None)
    assert "stopped before its first solution" in result.reason
