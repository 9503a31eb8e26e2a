"""The long searches for a wrong proof still run, and their first seeds find none."""

import pytest

from experiments.stress.__main__ import main


@pytest.mark.parametrize("kind", ["cells", "candidates", "edited"])
def test_the_first_seeds(kind):
    assert main([kind, "--count", "10"]) == 0
