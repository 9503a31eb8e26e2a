"""Good cells, fast and with no proof: local search guided by the prices of Lemma 1."""
