"""What a Metropolis step costs, and the time to a given accuracy beside NumPyro's own Gibbs sampler.

python -m benchmarks.metropolis [--small]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, DiscreteHMCGibbs
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks.common import print_table, seconds, wheat

TARGET = 0.01
FEATURES = 20
BEST = ["wPt.2185", "wPt.3697", "c.344809"]


class JaxBernoulli(dist.Distribution):
    """The default prior in disguise, so that every row samples the same posterior."""

    def __init__(self, p: int, w: float) -> None:
        self.odds = float(np.log(w / (1 - w)))
        super().__init__(event_shape=(p,))

    def log_prob(self, value: Any) -> Any:
        return self.odds * jnp.sum(value, axis=-1)


class NumpyBernoulli(JaxBernoulli):
    def log_prob(self, value: Any) -> Any:
        return self.odds * np.count_nonzero(np.asarray(value))


def standardised(X: pd.DataFrame) -> np.ndarray:
    return np.asfortranarray((X - X.mean()) / X.std(ddof=0))


def direct_formula(X: np.ndarray, y: np.ndarray, features: np.ndarray, precision: float, w: float) -> float:
    """The log posterior of one model, from columns and a response that are already centred and scaled."""
    columns, k = X[:, features], len(features)
    factor = np.linalg.cholesky(columns.T @ columns + precision * np.eye(k))
    solved = np.linalg.solve(factor, columns.T @ y)
    fit = -(len(y) - 1) / 2 * np.log1p(-(solved @ solved) / (y @ y))
    return k * (0.5 * np.log(precision) + np.log(w / (1 - w))) - np.log(np.diag(factor)).sum() + fit


def run_metropolis(model: sv.SpikeSlab, steps: int, seed: int = 0) -> sv.Posterior:
    return sv.metropolis(
        model, steps=steps, warmup=steps // 5, chains=1, seed=seed, threads=1, progress=False
    )


def step_costs(scale: float) -> Iterator[list[str]]:
    X, y = wheat()
    (n, p), model = X.shape, sv.SpikeSlab(X, y)
    w, calls = np.sqrt(n) / p, max(100, int(20_000 * scale))
    evaluate = partial(
        direct_formula, standardised(X), (y - y.mean()).to_numpy(), X.columns.get_indexer(BEST), n / p**2, w
    )
    assert abs(evaluate() - model.log_posterior(BEST)) < 1e-6
    direct = min(seconds(lambda: [evaluate() for _ in range(calls)]) for _ in range(3)) / calls
    yield ["The direct formula in NumPy, at the best model", f"{1e6 * direct:.3g}", "1"]
    for name, prior, steps in [
        ("A step, built-in prior", None, 30_000_000),
        ("A step, `log_prob` in NumPy", NumpyBernoulli(p, w), 500_000),
        ("A step, `log_prob` in JAX", JaxBernoulli(p, w), 200_000),
    ]:
        model, steps = sv.SpikeSlab(X, y, prior=prior), int(steps * scale)
        run_metropolis(model, 1000)
        # The whole call counts: the Gram matrix, the warm-up's steps and the summary.
        cost = seconds(partial(run_metropolis, model, steps)) / (steps + steps // 5)
        yield [name, f"{1e6 * cost:.3g}", f"{direct / cost:.3g}"]


def numpyro_models(X: np.ndarray, y: np.ndarray, precision: float, w: float) -> dict[str, Callable[[], None]]:
    (n, p), gram, zeta = X.shape, X.T @ X, X.T @ y / np.linalg.norm(y)

    def indicators() -> Any:
        with numpyro.plate("features", p):
            return numpyro.sample("gamma", dist.Bernoulli(w))

    def uncollapsed() -> None:
        flat = dist.ImproperUniform(dist.constraints.real, (), (2,))
        intercept, log_sigma = numpyro.sample("flat", flat)
        beta = numpyro.sample("z", dist.Normal().expand([p])) * jnp.exp(log_sigma) / np.sqrt(precision)
        numpyro.sample("y", dist.Normal(intercept + X @ (indicators() * beta), jnp.exp(log_sigma)), obs=y)

    def collapsed() -> None:
        numpyro.sample("unused", dist.Normal())  # the inner kernel needs a site
        gamma = indicators()
        factor = jnp.linalg.cholesky(gram * jnp.outer(gamma, gamma) / precision + np.eye(p))
        solved = jax.scipy.linalg.solve_triangular(factor, gamma * zeta, lower=True)
        fit = -(n - 1) / 2 * jnp.log1p(-(solved @ solved) / precision)
        numpyro.factor("y", fit - jnp.log(jnp.diag(factor)).sum())

    return {"β and σ sampled": uncollapsed, "β and σ integrated out in JAX": collapsed}


def timed_draws(kernel: Any, draws: int) -> tuple[np.ndarray, float]:
    """The time leaves out compilation and warm-up."""
    state = kernel.init(jax.random.key(0), draws // 5, None, (), {})

    def step(state: Any, _: None) -> tuple[Any, Any]:
        state = kernel.sample(state, (), {})
        return state, state.z["gamma"]

    scan = jax.jit(lambda state: jax.lax.scan(step, state, length=draws)).lower(state).compile()
    state = jax.block_until_ready(scan(state))[0]
    start = time.perf_counter()
    gamma = np.asarray(scan(state)[1], float)
    return gamma, time.perf_counter() - start


def accuracy(scale: float) -> Iterator[list[str]]:
    """On the markers that are most correlated with the yield, so few that `exact` gives the truth."""
    X, y = wheat()
    X = X[X.corrwith(y).abs().nlargest(FEATURES).index]
    precision, w = len(X) / FEATURES**2, 0.2
    model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(w), slab=sv.Ridge(precision))
    truth = sv.exact(model, progress=False).pip.to_numpy()

    def row(name: str, pip: Any, error: float, spent: float) -> list[str]:
        needed = spent * (error / TARGET) ** 2
        return [name, f"{spent:.3g}", f"{error:.4f}", f"{abs(pip - truth).max():.4f}", f"{needed:.3g}"]

    run_metropolis(model, 1000)
    start, post = time.perf_counter(), run_metropolis(model, int(5_000_000 * scale))
    yield row("`metropolis`", post.pip.to_numpy(), post.pip_error.max(), time.perf_counter() - start)
    kernels = {"`AddDeleteSwap`": (sv.AddDeleteSwap(model), 5000)}
    functions = numpyro_models(standardised(X), (y - y.mean()).to_numpy(), precision, w)
    kernels |= {
        f"`DiscreteHMCGibbs`, {name}": (DiscreteHMCGibbs(NUTS(f)), 5000) for name, f in functions.items()
    }
    for name, (kernel, draws) in kernels.items():
        gamma, spent = timed_draws(kernel, max(200, int(draws * scale)))
        moving = gamma[:, gamma.std(axis=0) > 0]
        error = (moving.std(axis=0) / np.sqrt(effective_sample_size(moving[None]))).max()
        yield row(name, gamma.mean(axis=0), error, spent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run, whose figures mean little")
    scale = 0.02 if parser.parse_args().small else 1.0
    numpyro.enable_x64()
    warnings.simplefilter("ignore", sv.SvenWarning)  # the short runs that compile do not converge
    with threadpool_limits(1):
        print_table("Wheat, on one thread", ["Work", "µs", "In the time of one formula"], step_costs(scale))
        print_table(
            f"The {FEATURES} wheat markers most correlated with yield, one chain",
            ["Sampler", "Seconds", "Largest standard error", "Largest true error", f"Seconds to {TARGET}"],
            accuracy(scale),
        )


if __name__ == "__main__":
    main()
