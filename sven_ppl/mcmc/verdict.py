"""Whether a sampler's probabilities can be trusted, and what to do if not."""

import numpy as np

from sven_ppl.export.models import WeightedModels
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import MAX_MODEL_SIZE
from sven_ppl.posterior.mass import missed_share
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.phrases import quote

LEAST_DRAWS = 100


def judge(
    model: SpikeSlab, errors: Floats, tolerance: float, models: WeightedModels, draws: Ints, length: int
) -> tuple[bool, str]:
    """The verdict and its reason. `length` is the number of draws that each chain could have given."""
    labels, capped = model.labels, model.space.largest > MAX_MODEL_SIZE
    worst = f"the largest Monte Carlo error is {errors.max():.4f} (for {quote(labels[int(errors.argmax())])})"
    if (model.terms.size[:-1] == -np.inf).any():
        return False, "the prior forbids some sizes between allowed ones, and the chains may not cross them"
    if capped and models.weight[models.sizes == MAX_MODEL_SIZE].sum() > tolerance:
        return False, f"the chains reach the limit of {MAX_MODEL_SIZE} features, which cuts the posterior off"
    if errors.max() > tolerance:
        return False, f"{worst}, above the tolerance of {tolerance:g}"
    if length < LEAST_DRAWS:
        return False, "the chains are too short for their errors to be estimated"
    if (missed := missed_share(models.log_posterior, draws)) > tolerance:
        return False, f"the chains never drew known models that hold about {missed:.0%} of the posterior"
    return True, f"{worst}, within the tolerance of {tolerance:g}"
