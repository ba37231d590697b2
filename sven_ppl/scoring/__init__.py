"""Fast scores: the Cholesky state, the Gram cache and the compiled sweeps."""
