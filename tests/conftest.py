from pathlib import Path

import pytest
from hypothesis import settings

import otmodel

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout. Its tests skip when it is absent."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no ../shared folder")
    return folder


@pytest.fixture
def default_bound():
    """Asks for `solve` as it is, with its quick bound on free positions."""


@pytest.fixture(autouse=True)
def _no_bound_unless_asked(request, monkeypatch):
    """Hundreds of solves test something else, and each would spend a second on that bound."""
    if "default_bound" not in request.fixturenames:
        monkeypatch.setitem(otmodel.solve.__kwdefaults__, "prove", False)


def pytest_make_parametrize_id(val, argname):
    """Keep raw bytes out of test names.

    Parallel workers must collect the same names, and a gzip or zip file holds the time of day.
    """
    return argname if isinstance(val, bytes) else None
