"""The exact score under a family that is not Gaussian: the Laplace approximation, summed over λ and θ."""
