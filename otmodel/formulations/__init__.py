"""Pyomo models of the association problem, one per file, behind one protocol."""
