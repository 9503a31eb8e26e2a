import gc
from pathlib import Path

import pytest
from hypothesis import settings

from otmodel.methods.warm_up import warm_up_all

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data beside the checkout. Its tests skip when it is absent."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no ../shared folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """Compile first, or the progress would reach whichever test solves first and reads stderr."""
    warm_up_all()
    gc.freeze()  # A full collection would take a second over all that is loaded by now.


def pytest_make_parametrize_id(val, argname):
    """Keep raw bytes out of test names.

    Parallel workers must collect the same names, and a gzip or zip file holds the time of day.
    """
    return argname if isinstance(val, bytes) else None
