"""Named benchmark instances, the families that generate them, and their best known values."""

from otmodel.library.catalogue import load_instance
from otmodel.library.catalogue import names as instance_names
from otmodel.library.families import from_name as generate

__all__ = ["generate", "instance_names", "load_instance"]
