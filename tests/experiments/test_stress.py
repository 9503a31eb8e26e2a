"""The long searches for a wrong proof still run, and their first seeds find none."""

import sys
from importlib import import_module

import pytest


@pytest.mark.parametrize(
    ("script", "flag"),
    [("stress", "--instances"), ("candidate_stress", "--instances"), ("edited_stress", "--models")],
)
def test_the_first_seeds(script, flag, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, flag, "10"])
    with pytest.raises(SystemExit) as ending:
        import_module(f"experiments.{script}").main()
    assert not ending.value.code
