"""The add/delete/swap sampler as a NumPyro kernel.

The size of a model changes at every step, which suits JAX badly. So the steps run in compiled code behind a
callback, which is a pure function of gamma and a key, and JAX carries the state.
"""

import copy
import math
import queue
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from sven_ppl.mcmc.add_delete_swap import propose
from sven_ppl.mcmc.chain import Chain
from sven_ppl.mcmc.metropolis import Metropolis
from sven_ppl.model import tracing
from sven_ppl.model.host import is_traced, on_host, several_on_host
from sven_ppl.model.opaque import OpaquePrior, WithSupport
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import Terms, is_possible
from sven_ppl.posterior.assembly import same_signature, signature
from sven_ppl.scoring.factor import NONE, Factor, move_score
from sven_ppl.scoring.scorer import Scorer
from sven_ppl.support.checks import whole_number
from sven_ppl.support.compiled import Array, Floats, Ints, kernel
from sven_ppl.support.rng import exponential, new_state
from sven_ppl.support.threads import use_threads

_SCALAR = ((), float)
_NO_DRAWS = 2**62


class AddDeleteSwapState(NamedTuple):
    z: dict[str, Any]  #: the indicators, as int8, by the name of their site
    potential_energy: Any  #: minus the log posterior, relative to the empty model
    accept_prob: Any  #: the share of the steps since the last draw that were accepted
    size: Any
    rng_key: Any


class AddDeleteSwap(MCMCKernel):
    """The sampler of `metropolis`, for `numpyro.infer.MCMC`. Chains start from dispersed models.

    The `extra_fields` are "potential_energy", "accept_prob" and "size".

    Args:
        model: A `SpikeSlab`, or a function that `SpikeSlab.from_numpyro` takes. Its arguments go to `run`.
        steps: Metropolis steps for each draw. The default is 5 p, between 100 and 100,000; under a prior
            known only by its `log_prob`, it is p, between 10 and 2,000.
    """

    sample_field = "z"
    default_fields = ("z", "potential_energy", "accept_prob")

    def __init__(self, model: Callable[..., Any], *, steps: int | None = None) -> None:
        if not callable(model):
            raise ValueError(f"model must be a SpikeSlab or a NumPyro function; got {type(model).__name__}.")
        self._model = model
        self._steps = None if steps is None else whole_number("steps", steps, most=2**31 - 1)
        self._walk: _Walk | None = None
        self._arguments: list[Any] = []
        self._site = "gamma"

    @property
    def model(self) -> Callable[..., Any]:
        """The model, as ArviZ runs it."""
        return self._run_model

    def _run_model(self, *args: Any, **kwargs: Any) -> Any:
        # Under a trace, even `jnp.ones(p)` would be no fixed number.
        with jax.ensure_compile_time_eval(), handlers.substitute(substitute_fn=self._complete):
            return self._model(*args, **kwargs)

    def _complete(self, site: dict[str, Any]) -> Any:
        """ArviZ reads a prior's `support` and draws from it, to find the sites. A user's may have neither."""
        prior = None if self._walk is None else self._walk.model.opaque
        if prior is None or site["name"] != self._site:
            return None
        if site["fn"].support is None:
            site["fn"] = WithSupport(site["fn"])
        return None if prior.can_draw else prior.indicators([prior.origin])[0].astype(int)

    def _prepare(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> "_Walk":
        if isinstance(self._model, SpikeSlab) and (args or kwargs):
            raise ValueError("A SpikeSlab holds its data. Call run with the key alone.")
        _require_fixed(args, kwargs)
        arguments, walk = [*args, *kwargs.values()], self._walk
        with jax.core.eval_context():  # parallel chains get here under a trace
            model = SpikeSlab.from_numpyro(self._model, *args, **kwargs)
            # Each sequential chain gets here too, and they can share one Gram matrix.
            if (
                walk is not None
                and list(map(id, arguments)) == list(map(id, self._arguments))
                and (model is walk.model or same_signature(signature(model), signature(walk.model)))
            ):
                return walk
            self._site = tracing.read(
                partial(self._model, *args, **kwargs), partial(jnp.zeros, dtype=int)
            ).name
            self._walk, self._arguments = _walk_for(model, self._steps), arguments
        return self._walk

    def init(
        self, rng_key: Any, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> AddDeleteSwapState:
        walk = self._prepare(model_args or (), model_kwargs or {})
        given = None if init_params is None else self._given(init_params, rng_key, walk.width)

        def start(key: Any, gamma: Any) -> AddDeleteSwapState:
            key, seed = _split(key)
            gamma = walk.disperse(seed) if gamma is None else gamma
            return self._state(gamma, walk.check(gamma), 0.0, key)

        if is_prng_key(rng_key):
            return start(rng_key, given)
        states = [start(key, None if given is None else given[c]) for c, key in enumerate(rng_key)]
        return jax.tree.map(lambda *fields: jnp.stack(fields), *states)

    def _given(self, init_params: Any, rng_key: Any, width: int) -> Any:
        gamma: Any = init_params.get(self._site) if isinstance(init_params, Mapping) else init_params
        if np.shape(gamma) != ((width,) if is_prng_key(rng_key) else (len(rng_key), width)):
            raise ValueError(
                f"init_params must be {{{self._site!r}: an array of {width:,} zeros and ones}}, with a row "
                "for each chain if there are several."
            )
        return jnp.asarray(gamma)

    def _state(self, gamma: Any, score: Any, accepted: Any, key: Any) -> AddDeleteSwapState:
        gamma, accepted = gamma.astype(np.int8), jnp.asarray(accepted, score.dtype)
        return AddDeleteSwapState({self._site: gamma}, -score, accepted, gamma.sum(dtype=int), key)

    def sample(self, state: AddDeleteSwapState, model_args: Any, model_kwargs: Any) -> AddDeleteSwapState:
        _require_fixed(model_args, model_kwargs)
        walk = self._walk or self._prepare(model_args or (), model_kwargs or {})

        def advance(state: AddDeleteSwapState) -> AddDeleteSwapState:
            key, seed = _split(state.rng_key)
            gamma, score, accepted = walk.advance(state.z[self._site], seed)
            return self._state(gamma, score, accepted, key)

        return advance(state) if is_prng_key(state.rng_key) else jax.lax.map(advance, state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Any], Any]:
        def with_deterministic_sites(z: dict[str, Any]) -> dict[str, Any]:
            sites = tracing.sites_of(
                partial(self._run_model, *(model_args or ()), **(model_kwargs or {})),
                lambda site: z[self._site].astype(int) if site["name"] == self._site else None,
            )
            return z | {
                name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"
            }

        return with_deterministic_sites

    def get_diagnostics_str(self, state: AddDeleteSwapState) -> str:
        return f"{state.size} features. acc. prob={state.accept_prob:.3f}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_walk": None, "_arguments": []}


def _require_fixed(args: Any, kwargs: Any) -> None:
    if any(map(is_traced, jax.tree.leaves((args, kwargs)))):
        raise ValueError(
            "AddDeleteSwap needs the model's arguments as fixed data. Leave jit_model_args False, and call "
            "run outside jit."
        )


def _split(key: Any) -> tuple[Any, Any]:
    """The next key, and the words that seed the host."""
    key, used = jax.random.split(key)
    return key, jax.random.key_data(used)


def _walk_for(model: SpikeSlab, steps: int | None) -> "_Walk":
    scorer, opaque = Scorer(model), model.opaque
    if (model.terms.size[:-1] == -np.inf).any():
        raise ValueError(
            "prior forbids a size between two that it allows, and no single move crosses that gap. Give "
            "every size between them some probability, or use exact."
        )
    if opaque is None:
        return _Walk(scorer, steps or int(np.clip(5 * model.p, 100, 100_000)))
    steps = steps or int(np.clip(model.p, 10, 2000))
    if opaque.is_traceable:
        return _SplitWalk(scorer, steps, opaque)
    if not opaque.is_plain:
        raise ValueError(
            f"{opaque.name}.log_prob uses JAX but cannot be traced, and AddDeleteSwap needs one or the "
            "other. Write it in JAX alone (jnp.where in place of `if`) or in NumPy alone, or use metropolis."
        )
    return _Walk(scorer, steps)


class _Walk:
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


class _SplitWalk(_Walk):
    """For a prior in JAX, which a callback must not call: the host proposes, and JAX accepts.

    A rejected step changes nothing, so one callback makes many proposals from the same model, and the chain
    goes as far as the first that is accepted.
    """

    def __init__(self, scorer: Scorer, steps: int, prior: OpaquePrior) -> None:
        likelihood = copy.copy(scorer)
        likelihood.opaque = None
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
    terms: Terms, factor: Factor, pool: Ints, rng: Ints, toggles: Ints, hurdles: Floats, scores: Floats
) -> None:
    """A move is accepted if the log prior gains more than its hurdle."""
    for m in range(len(hurdles)):
        _, i, j, ratio = propose(terms, factor, pool, rng)
        toggles[m, 0], toggles[m, 1] = NONE if i == NONE else factor.members[i], j
        scores[m] = move_score(terms, factor, i, j)
        hurdles[m] = scores[len(hurdles)] - scores[m] - math.log(ratio) - exponential(rng)
