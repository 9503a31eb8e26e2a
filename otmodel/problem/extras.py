"""Optional packages: whether they are there and new enough, and how to install them."""

import sys
from importlib.util import find_spec

from otmodel.problem.errors import InputError

# Each extra's packages and their lowest versions, as in pyproject.toml.
EXTRAS = {
    "bench": {"distributed": "2025.1"},
    "excel": {"openpyxl": "3.1"},
    "gis": {"pyogrio": "0.10", "shapely": "2.1"},
    "html": {"plotly": "6"},
    "parquet": {"pyarrow": "21"},
    "raster": {"rasterio": "1.4"},
    "scip": {"pyscipopt": "6.0"},
}


def require_extra(extra: str, purpose: str) -> None:
    """Raise if a package of `extra` is missing or too old. None of them is imported."""
    from importlib import metadata

    from packaging.version import InvalidVersion, Version

    lowest = EXTRAS[extra]
    if missing := [package for package in lowest if find_spec(package) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}, of otmodel's extra '{extra}': "
            f"{pip_install(*missing)}"
        )
    for package, wanted in lowest.items():
        try:
            found = metadata.version(package)
            is_old = Version(Version(found).base_version) < Version(wanted)
        except (metadata.PackageNotFoundError, InvalidVersion):  # such as a checkout on the path
            continue
        if is_old:
            raise InputError(
                f"{purpose} needs {package} {wanted} or newer, not {found}: "
                f"{pip_install('--upgrade', package)}"
            )


def pip_install(*arguments: str) -> str:
    """Write the command that installs into the running environment, which a bare `pip` may not."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return " ".join([python, "-m pip install", *arguments])
