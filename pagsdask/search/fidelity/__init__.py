"""The search over a `Fidelity`: it chooses the point and the level of each trial."""
