"""Monte Carlo errors from the batch means of several chains."""

import numpy as np

from sven_ppl.support.compiled import Floats

#: Keeps a quantity that never varies from dividing 0 by 0.
_LEAST_VARIANCE = 1e-300


def standard_errors(means: Floats, lengths: Floats) -> Floats:
    """For `means` of chains by batches by quantities, where only the last batch may be shorter.

    Autocorrelations among batches are summed by Geyer's initial positive sequence. As in Vehtari
    et al. (2021), they are taken about the mean of all chains, so chains that disagree get a large
    error however steady each one is.
    """
    chains, batches, _ = means.shape
    share = lengths / lengths.sum()
    grand_mean = np.einsum("cbj,b->j", means, share) / chains
    covariances = _autocovariances((means - grand_mean) * (share * batches)[:, None])
    batch_variance = covariances[0]

    # For a reversible chain, the sums of neighbouring lags are positive and fall. The rest is noise.
    pairs = np.maximum(covariances[0::2] + covariances[1::2], 0)
    pairs = np.minimum.accumulate(pairs, axis=0)
    long_run_variance = np.maximum(2 * pairs.sum(axis=0) - batch_variance, batch_variance)
    variance = long_run_variance / (chains * batches)

    # Centring removes the variance of the grand mean itself, which matters with few effective batches.
    effective_batches = batch_variance / np.maximum(variance, _LEAST_VARIANCE)
    return np.sqrt(variance * (1 + 1 / np.maximum(effective_batches - 1, 1)))


def _autocovariances(centred: Floats) -> Floats:
    """An even number of lags by quantities, averaged over the chains."""
    batches = centred.shape[1]
    lags = batches + batches % 2
    spectrum = abs(np.fft.rfft(centred, 2 * batches, axis=1)) ** 2  # padded, so that lags do not wrap round
    return np.fft.irfft(spectrum.mean(axis=0), axis=0)[:lags] / batches
