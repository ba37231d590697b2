"""Whether a sampler's probabilities can be trusted, and what to do if not."""

import numpy as np
import pandas as pd

from sven_ppl.posterior.mass import missed_share
from sven_ppl.posterior.models import Models
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.messages import quote

LEAST_DRAWS = 100


def judge(
    errors: Floats,
    labels: pd.Index,
    tolerance: float,
    models: Models,
    draws: Ints,
    size_terms: Floats,
    length: int,
) -> tuple[bool, str]:
    """The verdict and its reason. `length` is the number of draws that each chain could have given."""
    worst = f"the largest Monte Carlo error is {errors.max():.4f} (for {quote(labels[int(errors.argmax())])})"
    if (size_terms[:-1] == -np.inf).any():
        return False, "the prior forbids some sizes between allowed ones, and the chains may not cross them"
    if errors.max() > tolerance:
        return False, f"{worst}, above the tolerance of {tolerance:g}"
    if length < LEAST_DRAWS:
        return False, "the chains are too short for their errors to be estimated"
    if (missed := missed_share(models.log_posterior, draws)) > tolerance:
        return False, f"the chains never drew known models that hold about {missed:.0%} of the posterior"
    return True, f"{worst}, within the tolerance of {tolerance:g}"
