"""Lower bounds, by putting a price on each point in place of the rule that it is served."""
