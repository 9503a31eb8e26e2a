"""Named benchmark instances, the families that generate them, and their best known values."""

from otmodel.library.catalogue import load as load_instance
from otmodel.library.catalogue import names as instance_names

__all__ = ["instance_names", "load_instance"]
