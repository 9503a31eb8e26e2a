"""Named benchmark instances, the families that generate them, and their best known values."""
