"""Random effects: y ~ N(Cα + X_γβ, σ²(I + τK)), where the share h = τ/(1 + τ) is integrated out.

`effects` are what the user declares, and each becomes one of `kernels`. Their sum K has one `spectrum`, in
which any τ is a set of weights. `shares` lists the values of τ to sum over, `covariance` holds all of that,
and `whitened` shows X as a plain design at any one τ.
"""
