"""The families, and what each says of a response given its linear predictor η.

`dispersion` is the negative binomial's θ. The other families ignore it.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc, expit, gammaincc, gammaln, log_expit

from sven_ppl.support.backends import FAMILY_NAMES
from sven_ppl.support.checks import one_of
from sven_ppl.support.compiled import Floats

GAUSSIAN = FAMILY_NAMES[0]
#: A rate is cut off here, far above any count, so that its square stays finite.
_LARGEST_LOG_RATE = 300.0
#: NumPy draws no Poisson number of a larger mean.
_LARGEST_DRAWN_RATE = 1e18


class Family(ABC):
    name: ClassVar[str]
    #: Of the regression, in a summary.
    title: ClassVar[str]
    #: What the exponential of a coefficient is called.
    ratio: ClassVar[str]
    #: What `mean` gives, and what η is.
    predicted: ClassVar[str]
    scale: ClassVar[str]

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST_LOG_RATE))

    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`."""
        return self.mean(eta)


class RowFamily(Family):
    """One whose rows are independent, so that each has a likelihood of its own. Means are for one trial."""

    @abstractmethod
    def variance(self, mean: Floats, dispersion: Any) -> Floats: ...

    @abstractmethod
    def log_density(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats: ...

    @abstractmethod
    def up_to(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        """The probability of y or less, where y may be -1."""

    @abstractmethod
    def draw(self, trials: Any, eta: Floats, dispersion: Any, rng: np.random.Generator) -> Floats: ...


class Binomial(RowFamily):
    name = "binomial"
    title = "logistic"
    ratio = "odds ratio"
    predicted = "probability"
    scale = "log odds"

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def slope(self, eta: Floats) -> Floats:
        return expit(eta) * expit(-eta)

    def variance(self, mean: Floats, dispersion: Any) -> Floats:
        return mean * (1 - mean)

    def log_density(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
        return ways + y * log_expit(eta) + (trials - y) * log_expit(-eta)

    def up_to(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        return np.where((y < 0) | (y >= trials), y >= trials, betainc(trials - y, y + 1, expit(-eta)))

    def draw(self, trials: Any, eta: Floats, dispersion: Any, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.binomial(np.asarray(trials, np.int64), expit(eta)), np.float64)


class Poisson(RowFamily):
    name = "poisson"
    title = "Poisson"
    ratio = "rate ratio"
    predicted = "count"
    scale = "log rate"

    def variance(self, mean: Floats, dispersion: Any) -> Floats:
        return mean

    def log_density(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        return y * eta - self.mean(eta) - gammaln(y + 1)

    def up_to(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        return np.where(y < 0, 0.0, gammaincc(y + 1, self.mean(eta)))

    def draw(self, trials: Any, eta: Floats, dispersion: Any, rng: np.random.Generator) -> Floats:
        return _counts(self.mean(eta), rng)


class NegativeBinomial(RowFamily):
    name = "negative-binomial"
    title = "negative binomial"
    ratio = "rate ratio"
    predicted = "count"
    scale = "log rate"

    def variance(self, mean: Floats, dispersion: Any) -> Floats:
        return mean + mean**2 / dispersion

    def log_density(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        log_odds = eta - np.log(dispersion)
        return self.log_ways(y, dispersion) + y * log_expit(log_odds) + dispersion * log_expit(-log_odds)

    def up_to(self, y: Floats, trials: Any, eta: Floats, dispersion: Any) -> Floats:
        return np.where(y < 0, 0.0, betainc(dispersion, y + 1, expit(np.log(dispersion) - eta)))

    def log_ways(self, y: Floats, dispersion: Any) -> Floats:
        """The part of the log density that does not depend on η."""
        return gammaln(y + dispersion) - gammaln(dispersion) - gammaln(y + 1)

    def draw(self, trials: Any, eta: Floats, dispersion: Any, rng: np.random.Generator) -> Floats:
        return _counts(rng.gamma(dispersion, self.mean(eta) / dispersion), rng)


class Cox(Family):
    name = "cox"
    title = "Cox"
    ratio = "hazard ratio"
    predicted = "relative hazard"
    scale = "log hazard"


def _counts(rates: Floats, rng: np.random.Generator) -> Floats:
    return np.asarray(rng.poisson(np.minimum(rates, _LARGEST_DRAWN_RATE)), np.float64)


BINOMIAL = Binomial()
POISSON = Poisson()
NEGATIVE_BINOMIAL = NegativeBinomial()
COX = Cox()
FAMILIES: dict[str, Family] = {one.name: one for one in (BINOMIAL, POISSON, NEGATIVE_BINOMIAL, COX)}


def family_named(name: Any) -> Family | None:
    """None stands for the Gaussian family, which has a closed form."""
    return FAMILIES.get(one_of("family", name, FAMILY_NAMES))
