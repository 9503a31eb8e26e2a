"""The parts that all proofs share: the subproblem, the dual function, its ascents and the tree."""
