"""Global search on free positions."""
