"""Place UAVs over cells that are frozen."""
