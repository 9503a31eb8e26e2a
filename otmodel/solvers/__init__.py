"""Running a Pyomo model: in HiGHS, in SCIP, or in any other solver that Pyomo finds."""
