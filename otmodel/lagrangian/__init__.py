"""The Lagrangian relaxation of "each point is served once": pricing, dual ascent and fixing."""
