"""Opening costs, congestion and penalties in every model, against enumeration."""

import pytest

from tests.costed_models import NAMES, cells_fault


@pytest.mark.parametrize("name", NAMES)
def test_a_model_alone_reaches_the_optimum_from_a_poor_start(name):
    if name == "minlp":
        pytest.importorskip("pyscipopt")
    for seed in (0, 1, 2, 3, 4, 21, 22, 23):
        assert cells_fault(seed, name) is None, seed
