"""The oracle of a UAV that may be anywhere in a box of positions and loads."""
