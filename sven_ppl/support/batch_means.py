"""Monte Carlo errors from the batch means of several chains."""

import numpy as np

from sven_ppl.support.compiled import Floats


def standard_errors(means: Floats, lengths: Floats) -> Floats:
    """For `means` of chains by batches by quantities, where only the last batch may be shorter.

    Autocorrelations among batches are summed by Geyer's initial positive sequence. As in Vehtari
    et al. (2021), they are taken about the mean of all chains, so chains that disagree get a large
    error however steady each one is.
    """
    chains, batches, _ = means.shape
    share = lengths / lengths.sum()
    centred = (means - np.einsum("cbj,b->j", means, share) / chains) * (share * batches)[:, None]
    spectrum = abs(np.fft.rfft(centred, 2 * batches, axis=1)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=0), axis=0)[: batches + batches % 2] / batches
    pairs = np.minimum.accumulate(np.maximum(covariances[0::2] + covariances[1::2], 0), axis=0)
    variance = np.maximum(2 * pairs.sum(axis=0) - covariances[0], covariances[0]) / (chains * batches)
    # Centring removes the variance of the grand mean itself, which matters with few effective batches.
    effective = covariances[0] / np.maximum(variance, 1e-300)
    return np.sqrt(variance * (1 + 1 / np.maximum(effective - 1, 1)))
