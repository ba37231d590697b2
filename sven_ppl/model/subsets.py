"""Normalising constants and exact draws for the built-in forms of prior."""

from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, softmax

from sven_ppl.model.space import Space
from sven_ppl.model.terms import MAX_MODEL_SIZE, PriorTerms
from sven_ppl.support.compiled import Floats, Ints
from sven_ppl.support.threads import spans


class WeightedSubsets:
    """p(γ) ∝ exp(size(k) + Σ odds_j)."""

    def __init__(self, terms: PriorTerms, space: Space) -> None:
        self._space = space
        self._features = np.flatnonzero(space.varies)
        self._odds = terms.odds[self._features]
        self._alike = bool(np.isfinite(self._odds[0]) and (self._odds == self._odds[0]).all())
        self._independent = len(terms.size) > space.p and bool((terms.size == terms.size[0]).all())
        closed_form = self._alike or self._independent
        #: Without a closed form, the sum runs over the sizes that backends can reach.
        self.size = terms.size if closed_form else terms.size[: MAX_MODEL_SIZE + 1]

    def _symmetric_sums(self, previous: Floats) -> Floats:
        """From the log sums over subsets of one size among the first j features, those of the next size."""
        return np.append(-np.inf, np.logaddexp.accumulate(self._odds + previous[:-1]))

    @cached_property
    def _by_size(self) -> Floats:
        k = np.arange(len(self.size))
        if self._alike:
            return self.size + self._space.log_choose(k) + k * self._odds[0]
        sums, totals = np.zeros(len(self._odds) + 1), [0.0]
        for _ in k[1:]:
            sums = self._symmetric_sums(sums)
            totals.append(sums[-1])
        return self.size + totals

    @cached_property
    def log_total(self) -> float:
        if self._independent:
            return float(self.size[0] + np.logaddexp(0, self._odds).sum())
        return float(logsumexp(self._by_size))

    def draw(self, rng: np.random.Generator) -> Ints:
        if self._independent:
            return self._features[rng.random(len(self._odds)) < expit(self._odds)]
        k = rng.choice(len(self.size), p=softmax(self._by_size))
        if self._alike:
            return rng.choice(self._features, k, replace=False)
        tables = [np.zeros(len(self._odds) + 1)]
        for _ in range(k):
            tables.append(self._symmetric_sums(tables[-1]))
        chosen, end = [], len(self._odds)
        for sums in tables[:0:-1]:  # the last member, then the last before it, and so on
            end = int(np.searchsorted(sums, sums[end] + np.log1p(-rng.random()))) - 1
            chosen.append(end)
        return self._features[chosen]


class RepellingSubsets:
    """p(γ) ∝ det L_γ with L = ω X'X, up to a largest size: a mixture of projection processes."""

    def __init__(self, terms: PriorTerms, space: Space) -> None:
        dataset, (n, p) = space.dataset, space.dataset.design.shape
        self.size, self._dataset = terms.size, dataset
        self._parts = [np.arange(p)[part] for part in spans(p, 2**22 // n)]
        level = terms.odds.max()
        self._scale = np.exp((terms.odds - level) / 2)[:, None]
        if p <= n:
            inner = self._scale * dataset.design.gram_between(np.arange(p)) * self._scale.T
        else:  # XX' has the same eigenvalues, and is smaller
            inner = sum(rows.T @ rows for rows in map(self._rows, self._parts))
        values, vectors = np.linalg.eigh(inner)
        kept = values > 1e-12 * values[-1]
        self._values, self._vectors = values[kept], vectors[:, kept]
        rank = len(self._values)
        directions = Space(space.labels[:rank], np.ones(rank, bool), rank, rank)
        odds = level + np.log(self._values)
        self._directions = WeightedSubsets(PriorTerms(terms.size[: rank + 1], odds), directions)
        self.log_total = self._directions.log_total

    def _rows(self, features: Ints) -> Floats:
        return self._scale[features] * self._dataset.design.projected(features)

    def draw(self, rng: np.random.Generator) -> Ints:
        picked = self._directions.draw(rng)
        basis, (n, p) = self._vectors[:, picked], self._dataset.design.shape
        if p > n:
            basis = np.vstack([self._rows(part) @ basis for part in self._parts])
            basis /= np.sqrt(self._values[picked])
        chosen = []
        for _ in picked:
            lengths = np.einsum("jk,jk->j", basis, basis)
            j = rng.choice(p, p=lengths / lengths.sum())
            basis = basis - np.outer(basis @ basis[j] / lengths[j], basis[j])
            chosen.append(j)
        return np.array(chosen, np.int64)
