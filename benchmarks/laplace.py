"""How far the Laplace approximation is from the integral, and from NUTS on the model with its coefficients.

python -m benchmarks.laplace [--count 5]

Each data set has three features, λ = 1 and even prior odds. The integral over the coefficients is a sum over
a grid. NUTS samples the coefficients of all features, with the indicators summed out.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from scipy.special import expit, logsumexp, softmax

import sven_ppl as sv
from benchmarks.common import print_table
from benchmarks.families import outcome

MODELS = np.array(list(product((0, 1), repeat=3)))
#: The grid has so many points on each axis, and reaches so many of the normal approximation's deviations.
POINTS = 21
REACH = 8.0
CASES = [
    *("Binomial, 200 rows", "Binomial, 40 rows", "Poisson, 40 rows", "Cox, 40 rows"),
    *("2% cases, rare markers", "Separated, 40 rows"),
]


def data(case: str, seed: int) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    rng = np.random.default_rng(seed)
    if case == "2% cases, rare markers":
        X = 1.0 * (rng.random((1000, 3)) < 0.006)
        X[:3] = np.eye(3)  # so that none is constant
        return X, 1.0 * (rng.random(1000) < expit(-3.9 + 2.5 * X[:, 0])), {"family": "binomial"}
    X = rng.normal(size=(200 if "200" in case else 40, 3))
    if case == "Separated, 40 rows":
        return X, 1.0 * (X[:, 0] > 0), {"family": "binomial"}
    return X, *outcome(case.split(",")[0].lower(), X @ [0.5, 0.25, 0], rng)


def log_likelihood(eta: Any, y: np.ndarray, options: dict[str, Any]) -> Any:
    """Rows are on the last axis. No times are tied."""
    if options["family"] == "binomial":
        return (y * eta - options.get("trials", 1) * jnp.logaddexp(0, eta)).sum(axis=-1)
    if options["family"] == "poisson":
        return (y * eta - jnp.exp(eta)).sum(axis=-1)
    order = np.argsort(-y)
    eta = eta[..., order]
    return ((eta - jax.lax.cumlogsumexp(eta, eta.ndim - 1)) * options["event"][order]).sum(axis=-1)


def integral(columns: np.ndarray, y: np.ndarray, options: dict[str, Any]) -> float:
    flat = int(options["family"] != "cox")
    columns = np.column_stack([np.ones((len(y), flat)), columns])

    def log_joint(coefficients: Any) -> Any:
        prior = dist.Normal().log_prob(coefficients[..., flat:]).sum(axis=-1)
        return log_likelihood(coefficients @ columns.T, y, options) + prior

    mode = np.zeros(columns.shape[1])
    if not len(mode):
        return float(log_joint(mode))
    slope, curvature = jax.jit(jax.grad(log_joint)), jax.jit(jax.hessian(log_joint))
    for _ in range(50):
        mode = mode - np.clip(np.linalg.solve(curvature(mode), slope(mode)), -0.5, 0.5)
    # Axes are stretched by sinh, which reaches a skewed tail without thinning the centre.
    even = np.linspace(-1, 1, 2 * POINTS - 1 if len(mode) < 4 else POINTS) * np.arcsinh(4 * REACH)
    grid = np.array(list(product(even, repeat=len(mode))))
    root = np.linalg.cholesky(np.linalg.inv(-curvature(mode)))
    points = mode + np.sinh(grid) @ root.T
    values = np.concatenate(list(map(jax.jit(log_joint), np.array_split(points, POINTS))))
    volumes = np.log(np.cosh(grid) * (even[1] - even[0])).sum(axis=1) + np.linalg.slogdet(root)[1]
    return float(logsumexp(np.nan_to_num(values, nan=-np.inf) + volumes))


def nuts(X: np.ndarray, y: np.ndarray, options: dict[str, Any], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The inclusion probabilities, and the mean coefficients."""

    def model() -> None:
        intercept = 0.0
        if options["family"] != "cox":
            intercept = numpyro.sample("intercept", dist.ImproperUniform(dist.constraints.real, (), ()))
        beta = numpyro.sample("beta", dist.Normal().expand([3]))
        scores = log_likelihood(intercept + (MODELS * beta) @ X.T, y, options)
        numpyro.factor("y", jax.nn.logsumexp(scores))
        numpyro.deterministic("pip", jax.nn.softmax(scores) @ MODELS)

    chain = MCMC(
        NUTS(model, target_accept_prob=0.95), num_warmup=1000, num_samples=30_000, progress_bar=False
    )
    chain.run(jax.random.key(seed))
    draws = chain.get_samples()
    return np.asarray(draws["pip"]).mean(axis=0), np.asarray(draws["pip"] * draws["beta"]).mean(axis=0)


def errors(case: str, seed: int) -> list[float]:
    jax.clear_caches()
    X, y, options = data(case, seed)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = sv.SpikeSlab(X, y, prior=sv.Bernoulli(0.5), slab=sv.Ridge(1.0), **options)
    if options["family"] == "binomial":  # equal rows are summed, which is quicker
        X, which, trials = np.unique(X, axis=0, return_inverse=True, return_counts=True)
        y = np.bincount(which, y)
        options["trials"] = trials
    ours = sv.exact(model)
    scores = np.array([model.log_posterior(np.flatnonzero(row)) for row in MODELS])
    exact = np.array([integral(X[:, row == 1], y, options) for row in MODELS])
    pip, coef = nuts(X, y, options, seed)
    gaps = scores - (exact - exact[0]), ours.pip - softmax(exact) @ MODELS, ours.pip - pip, ours.coef() - coef
    return [abs(gap).max() for gap in gaps]


def rows(cases: list[str], count: int) -> Iterator[list[str]]:
    for case in cases:
        found = np.array([errors(case, seed) for seed in range(count)])
        spreads = found.std(axis=0, ddof=1) / np.sqrt(count)
        yield [
            case,
            *(f"{mean:.3f} ± {error:.3f}" for mean, error in zip(found.mean(axis=0), spreads, strict=True)),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.SvenWarning)
    jax.config.update("jax_enable_x64", True)
    header = ["Data", "Log score", "Probability", "Probability, NUTS", "Coefficient, NUTS"]
    print_table("The largest error in a data set", header, rows(options.cases, options.count))


if __name__ == "__main__":
    main()
