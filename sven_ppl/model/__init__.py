"""The declaration: priors, slabs and the NumPyro model."""
