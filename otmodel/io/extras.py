"""Optional packages, and what to say when one is missing."""

from importlib.util import find_spec

from otmodel.problem.errors import InputError

EXTRAS = {
    "bench": ("distributed", "psutil"),
    "excel": ("openpyxl",),
    "gis": ("pyogrio", "shapely"),
    "raster": ("rasterio",),
    "html": ("plotly",),
}


def require_extra(extra: str, purpose: str) -> None:
    missing = [package for package in EXTRAS[extra] if find_spec(package) is None]
    if missing:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}, of otmodel's extra '{extra}': "
            f"pip install {' '.join(missing)}"
        )
