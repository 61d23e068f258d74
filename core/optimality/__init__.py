"""Whether a point is an answer: its stationarity, its multipliers, and proofs of infeasibility."""
