"""Whether a signal rests on a few rows with extreme residuals.

A rare feature with a large effect makes its rows extreme too. So a signal is doubted only if the noise has
heavy tails anyway and the signal fades on the ranks, or if one extreme row is nearly all of its evidence.
"""

import math

import numpy as np

from sven_ppl.data.check import Check
from sven_ppl.data.transforms import normal_scores
from sven_ppl.posterior.checks.findings import failed, passed
from sven_ppl.posterior.residuals import BestFit, Signal
from sven_ppl.support.compiled import Floats
from sven_ppl.support.messages import Cure
from sven_ppl.support.phrases import listing

#: Tails are heavy if the kurtosis is so many standard errors above the normal's.
_HEAVY = 2.5
#: A signal fades if its χ² on the ranks is below this share of its own, and less than this above 2 log p.
_FADED_SHARE = 0.8
_CLEAR_MARGIN = 10
#: One row carries a signal if it gives this share of its product with y, and is so many σ out without it.
_CARRIED_SHARE = 2 / 3
_EXTREME = 4.0


def outliers(fit: BestFit) -> Check:
    """Its value is the number of signals in doubt."""
    doubted = []
    if fit.has_residuals:
        kurtosis = np.mean(fit.standardised**4) - 3
        has_heavy_tails = kurtosis > _HEAVY * math.sqrt(24 / fit.problem.n)
        for signal in fit.signals:
            if _rests_on_one_row(signal) or (has_heavy_tails and _fades_on_ranks(signal, fit)):
                doubted.append(signal.feature)
    if not doubted:
        return passed(0.0, "No signal rests on a few extreme rows.")
    text = (
        f"The evidence for {listing(fit.record.names(np.array(doubted)))} rests on a few rows with extreme "
        "residuals, so its probability is far too high. Check those rows, or transform the target with "
    )
    return failed(len(doubted), text, Cure.TRANSFORM, ".")


def _rests_on_one_row(signal: Signal) -> bool:
    products = signal.direction * signal.residual * np.sign(signal.direction @ signal.residual)
    row = products.argmax()
    others_sd = np.sqrt(np.mean(np.delete(signal.residual, row) ** 2))
    return (
        products[row] > _CARRIED_SHARE * products.sum() and abs(signal.residual[row]) > _EXTREME * others_sd
    )


def _fades_on_ranks(signal: Signal, fit: BestFit) -> bool:
    def chi_squared(values: Floats) -> float:
        return float(fit.dof * (signal.direction @ values) ** 2 / (values @ values))

    clear = 2 * math.log(fit.problem.p) + _CLEAR_MARGIN
    on_ranks = chi_squared(normal_scores(signal.residual))
    return on_ranks < min(_FADED_SHARE * chi_squared(signal.residual), clear)
