"""Runs of compiled Metropolis steps, as JAX functions.

The size of a model changes at every step, which suits JAX badly. So the steps run behind a callback,
which is a pure function of gamma and a key, and JAX carries the state.
"""

import copy
import math
import queue
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sven_ppl.mcmc.chain import Chain
from sven_ppl.mcmc.metropolis import Metropolis
from sven_ppl.mcmc.moves.add_delete_swap import propose
from sven_ppl.model.custom_prior import CustomPrior
from sven_ppl.model.host import on_host, several_on_host
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import ScoreTerms, is_possible
from sven_ppl.scoring.factor import NONE, Factor, move_score
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.compiled import Array, Floats, Ints, kernel
from sven_ppl.support.rng import exponential, new_state
from sven_ppl.support.threads import use_threads

_SCALAR = ((), float)
_NO_DRAWS = 2**62


def walk_for(model: SpikeSlab, steps: int | None) -> "Walk":
    scorer, opaque = Scorer(model), model.custom_prior
    if (model.terms.size[:-1] == -np.inf).any():
        raise ValueError(
            "prior forbids a size between two that it allows, and no single move crosses that gap. Give "
            "every size between them some probability, or use exact."
        )
    if opaque is None:
        return Walk(scorer, steps or int(np.clip(5 * model.p, 100, 100_000)))
    steps = steps or int(np.clip(model.p, 10, 2000))
    if opaque.is_traceable:
        return _SplitWalk(scorer, steps, opaque)
    if not opaque.is_plain:
        raise ValueError(
            f"{opaque.name}.log_prob uses JAX but cannot be traced, and AddDeleteSwap needs one or the "
            "other. Write it in JAX alone (jnp.where in place of `if`) or in NumPy alone, or use metropolis."
        )
    return Walk(scorer, steps)


class Walk:
    """Whole runs of steps on the host. The public methods are JAX functions."""

    def __init__(self, scorer: Scorer, steps: int) -> None:
        self.model, self.width, self._scorer, self._steps = scorer.model, scorer.width, scorer, steps
        self.origin = self._indicators(list(scorer.origin))
        self._gamma = ((self.width,), np.int8)
        # Parallel chains call back at the same time, so each call borrows its own work space.
        self._idle: queue.SimpleQueue[Metropolis] = queue.SimpleQueue()
        with use_threads(None):
            self._idle.put(Metropolis(scorer, 1, 0))

    def disperse(self, seed: Any) -> Any:
        return on_host(self._disperse, self._gamma, seed)

    def check(self, gamma: Any) -> Any:
        """The score of a model to start from."""
        return on_host(self._check, _SCALAR, gamma)

    def advance(self, gamma: Any, seed: Any) -> Any:
        """The next draw, its score, and the share of steps accepted."""
        return several_on_host(self._advance, [self._gamma, _SCALAR, _SCALAR], gamma, seed)

    def _indicators(self, members: list[int]) -> Array:
        gamma = np.zeros(self.width, np.int8)
        gamma[members] = 1
        return gamma

    @contextmanager
    def _borrow(self, seed: Any) -> Iterator[tuple[Metropolis, Chain]]:
        try:
            sampler = self._idle.get_nowait()
        except queue.Empty:
            sampler = Metropolis(self._scorer, 1, 0)
        sampler.rng, (chain,) = np.random.default_rng(seed), sampler.chains
        chain.rng[:], chain.log.accepted[:] = new_state(sampler.rng), 0
        yield sampler, chain
        chain.host.check()
        self._idle.put(sampler)  # one that has failed is not used again

    def _disperse(self, seed: Array) -> Array:
        with self._borrow(seed) as (sampler, chain):
            sampler.disperse()
            if not is_possible(chain.move_to(chain.members)):  # below the smallest size that is allowed
                sampler.advance(0, 20 * (chain.terms.limit + 10), _NO_DRAWS)
            return self._indicators(chain.members)

    def _check(self, gamma: Array) -> float:
        if not np.isin(gamma, (0, 1)).all():
            raise ValueError("init_params must hold only zeros and ones.")
        with self._borrow(0) as (_, chain):
            return _require_possible(self._load(chain, gamma))

    def _load(self, chain: Chain, gamma: Array) -> float:
        members = np.flatnonzero(gamma).tolist()
        if len(members) > chain.terms.limit:  # the factor has no room for it
            _require_possible(-np.inf)
        return chain.move_to(members)

    def _advance(self, gamma: Array, seed: Array) -> tuple[Array, float, float]:
        with self._borrow(seed) as (sampler, chain):
            _require_possible(self._load(chain, gamma))
            sampler.advance(0, self._steps, _NO_DRAWS)
            members = chain.members
            return self._indicators(members), chain.move_to(members), chain.log.accepted.sum() / self._steps


def _require_possible(score: Any) -> Any:
    if not is_possible(score):
        raise ValueError(
            "The chain starts at a model of probability 0. Give init_params a model that the prior and "
            "max_size allow, without constant columns."
        )
    return score


class _SplitWalk(Walk):
    """For a prior in JAX, which a callback must not call: the host proposes, and JAX accepts.

    A rejected step changes nothing, so one callback makes many proposals from the same model, and the chain
    goes as far as the first that is accepted.
    """

    def __init__(self, scorer: Scorer, steps: int, prior: CustomPrior) -> None:
        likelihood = copy.copy(scorer)
        likelihood.custom_prior = None
        super().__init__(likelihood, steps)
        self._prior, self._ahead = prior, min(steps, 64, max(1, 2**20 // scorer.width))

    def disperse(self, seed: Any) -> Any:
        wanted = super().disperse(seed) - self.origin

        def add(pair: tuple[Any, Any]) -> tuple[Any, Any]:
            gamma, left = pair
            j = left.argmax()
            grown = gamma.at[j].set(1)
            return jnp.where(self._prior.traced(grown) > -jnp.inf, grown, gamma), left.at[j].set(0)

        return jax.lax.while_loop(lambda pair: (pair[1] > 0).any(), add, (self.origin, wanted))[0]

    def check(self, gamma: Any) -> Any:
        return on_host(_require_possible, _SCALAR, super().check(gamma) + self._prior.traced(gamma))

    def advance(self, gamma: Any, seed: Any) -> Any:
        ahead = self._ahead
        results = [((ahead, 2), np.int32), ((ahead,), float), ((ahead + 1,), float)]

        def stride(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            done, accepted, gamma, prior, _ = carry
            toggles, hurdles, scores = several_on_host(self._propose, results, gamma, prior, seed, done)
            models = gamma ^ (toggles[:, :, None] == jnp.arange(self.width)).any(axis=1).astype(np.int8)
            priors = jax.vmap(self._prior.traced)(models).astype(prior.dtype)
            # A NaN is accepted, so that the next callback reports it.
            passed = (
                ~(priors - prior <= hurdles) & (hurdles < jnp.inf) & (jnp.arange(ahead) < self._steps - done)
            )
            moved, first = passed.any(), passed.argmax()
            gamma, prior = jnp.where(moved, models[first], gamma), jnp.where(moved, priors[first], prior)
            done += jnp.minimum(jnp.where(moved, first + 1, ahead), self._steps - done)
            return done, accepted + moved, gamma, prior, scores[jnp.where(moved, first, ahead)] + prior

        zero, prior = jnp.zeros((), int), self._prior.traced(gamma).astype(float)
        _, accepted, gamma, _, score = jax.lax.while_loop(
            lambda carry: carry[0] < self._steps, stride, (zero, zero, gamma, prior, prior)
        )
        return gamma, score, accepted / self._steps

    def _propose(self, gamma: Array, prior: Array, seed: Array, done: Array) -> tuple[Ints, Floats, Floats]:
        """The scores end with that of the present model."""
        self._prior.require_numbers(gamma[None], prior[None])
        toggles, hurdles = np.empty((self._ahead, 2), np.int64), np.empty(self._ahead)
        with self._borrow([*seed.tolist(), int(done)]) as (_, chain):
            scores = np.full(self._ahead + 1, _require_possible(self._load(chain, gamma)))
            _propose_many(
                chain.terms, chain.factor, self._scorer.selectable, chain.rng, toggles, hurdles, scores
            )
        return toggles, hurdles, scores


@kernel
def _propose_many(
    terms: ScoreTerms, factor: Factor, pool: Ints, rng: Ints, toggles: Ints, hurdles: Floats, scores: Floats
) -> None:
    """A move is accepted if the log prior gains more than its hurdle."""
    for m in range(len(hurdles)):
        _, i, j, ratio = propose(terms, factor, pool, rng)
        toggles[m, 0], toggles[m, 1] = NONE if i == NONE else factor.members[i], j
        scores[m] = move_score(terms, factor, i, j)
        hurdles[m] = scores[len(hurdles)] - scores[m] - math.log(ratio) - exponential(rng)
