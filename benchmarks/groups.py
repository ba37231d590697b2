"""Groups, curves and heredity: findings, speed, and whether a converged fit is right.

python -m benchmarks.groups [--parts friedman speed heredity verdict] [--count N]
"""

from collections.abc import Iterator
from statistics import median

import numpy as np
import pandas as pd
from sklearn.datasets import make_friedman1

import sven_ppl as sv
from benchmarks.common import mean_and_error, run_parts, seconds
from benchmarks.families import outcome
from benchmarks.peers import r_version, run_r

ROWS = 500
TEST_ROWS = 5000
_MGCV = f"""
d <- data.frame(unname(X), y = y)
g <- mgcv::gam(y ~ s(X1) + s(X2) + s(X3) + s(X4) + s(X5), data = d[1:{ROWS}, ], method = "REML")
cat("@", mean((predict(g, d[-(1:{ROWS}), ]) - y[-(1:{ROWS})])^2), "\\n")
"""


def friedman_problem(seed: int) -> pd.DataFrame:
    X, y = make_friedman1(ROWS + TEST_ROWS, 100, noise=1.0, random_state=seed)
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def friedman_fit(table: pd.DataFrame) -> tuple[sv.Posterior, float]:
    """With its test error."""
    fit = sv.fit(sv.SpikeSlab.from_formula("y ~ s(.)", table[:ROWS]))
    misses = fit.predict(table[ROWS:], interval=None)["mean"] - table["y"][ROWS:]
    return fit, float((misses**2).mean())


def mgcv_error(table: pd.DataFrame) -> float:
    """It is given the five true inputs."""
    return run_r(_MGCV, table.iloc[:, :5].to_numpy(), table[["y"]].to_numpy())[0][0]


def friedman(count: int) -> Iterator[list[str]]:
    tables = list(map(friedman_problem, range(count)))
    fits, errors = zip(*map(friedman_fit, tables), strict=True)
    inputs = [{str(term).removeprefix("s(").removesuffix(")") for term in fit.wam} for fit in fits]
    yield ["Data sets with just the five inputs", f"{inputs.count({f'x{j}' for j in range(5)})} of {count}"]
    yield ["Converged", f"{sum(fit.converged for fit in fits)} of {count}"]
    yield ["Seconds", mean_and_error([fit.seconds for fit in fits])]
    yield ["Test error", mean_and_error(errors)]
    if r_version("mgcv") is None:
        yield ["Over that of mgcv", "mgcv is not installed"]
    else:
        yield ["Over that of mgcv", mean_and_error(np.divide(errors, list(map(mgcv_error, tables))))]


def _fit_seconds(X: np.ndarray, y: np.ndarray, options: dict) -> float:
    """With the declaration."""
    return seconds(lambda: sv.fit(sv.SpikeSlab(X, y, **options)))


def speed(count: int) -> Iterator[list[str]]:
    """Five groups of 5,000 matter, in all their columns or in one each."""
    groups = np.arange(25_000) // 5
    for name, active, size in (
        ("All five columns", np.arange(25), 0.4),
        ("One column", np.arange(0, 25, 5), 0.9),
    ):
        times = []
        for seed in (0, *range(count)):  # the first loads the compiled code
            rng = np.random.default_rng(seed)
            X = rng.normal(size=(ROWS, len(groups)))
            y = X[:, active] @ (size * rng.normal(size=len(active))) + rng.normal(size=ROWS)
            ways = {"groups": groups}, {"learn": True}, {}, {"groups": groups, "learn": False}
            times.append([_fit_seconds(X, y, options) for options in ways])
        grouped, learned, fixed, grouped_fixed = np.transpose(times[1:])
        yield [
            name,
            f"{median(grouped):.1f}",
            mean_and_error(grouped / learned),
            mean_and_error(grouped / fixed),
            mean_and_error(grouped_fixed / fixed),
        ]


def heredity(count: int) -> Iterator[list[str]]:
    """Of two interactions among 200 features, one has no main effect."""
    runs = []
    for seed in (0, *range(count)):
        rng = np.random.default_rng(seed)
        d = pd.DataFrame(rng.normal(size=(ROWS, 200))).add_prefix("x")
        d["y"] = d.x0 + 0.5 * (d.x1 + d.x0 * d.x1 + d.x2 * d.x3) + 0.4 * d.x4 + rng.normal(size=ROWS)
        priors = None, sv.Heredity("strong"), sv.Heredity("weak")
        runs.append([sv.fit(sv.SpikeSlab.from_formula("y ~ .**2", d, prior=prior)) for prior in priors])
    free, *others = zip(*runs[1:], strict=True)
    for name, fits in zip(("None", "Strong", "Weak"), (free, *others), strict=True):
        found = sum({"x0:x1", "x2:x3"} <= set(fit.wam) for fit in fits)
        ratios = [fit.seconds / other.seconds for fit, other in zip(fits, free, strict=True)]
        converged = sum(fit.converged for fit in fits)
        yield [
            name,
            f"{converged} of {count}",
            f"{found} of {count}",
            f"{median(fit.seconds for fit in fits):.1f}",
            mean_and_error(ratios),
        ]


def _small_problem(kind: str, seed: int) -> sv.SpikeSlab:
    """Thirteen terms, which `fit` samples and `exact` can still enumerate. The inputs correlate by 0.8."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(0.5 * rng.normal(size=(150, 4)) + rng.normal(size=(150, 1)), columns=list("abcd"))
    d["site"] = pd.qcut(d.a + rng.normal(size=150), 4, labels=list("nesw"))
    d["ward"] = rng.integers(10, size=150)
    eta = (0.4 * d.a + 0.4 * np.cos(1.5 * d.b) + 0.25 * d.c * d.d + 0.6 * (d.site == "e")).to_numpy()
    d["y"], options = (
        outcome("binomial", 1.5 * eta, rng) if kind == "Binomial" else (eta + rng.normal(size=150), {})
    )
    formula = "y ~ s(a) + s(b) + s(c) + s(d) + site + site:a + site:b + c:d + a:b"
    if kind == "Heredity":
        options = {"prior": sv.Heredity()}
    return sv.SpikeSlab.from_formula(formula + " + (1 | ward)" * (kind == "Random effect"), d, **options)


def verdict(count: int) -> Iterator[list[str]]:
    for kind in "Gaussian", "Heredity", "Binomial", "Random effect":
        gaps = []
        squares = []
        for seed in range(count if kind in ("Gaussian", "Heredity") else count // 4):
            model = _small_problem(kind, seed)
            fit = sv.fit(model, seed=seed, checks=False)
            gap = abs(fit.pip - sv.exact(model).pip)
            gaps.append(gap.max() if fit.converged else np.nan)
            squares += list((gap / fit.pip_error)[fit.pip_error > 0.002] ** 2)
        yield [
            kind,
            f"{np.isfinite(gaps).sum()} of {len(gaps)}",
            f"{np.nanmax(gaps):.3f}",
            f"{np.sqrt(np.mean(squares)):.2f}",
        ]


PARTS = {
    "friedman": (friedman, 10, ["Friedman's first function", ""]),
    "speed": (
        speed,
        5,
        [
            "Each true group acts by",
            "Seconds",
            "Over no groups, learned priors",
            "Over no groups, fixed priors",
            "Fixed priors on both sides",
        ],
    ),
    "heredity": (heredity, 5, ["Heredity", "Converged", "Both found", "Seconds", "Over none"]),
    "verdict": (verdict, 20, ["Model", "Converged", "Largest gap to enumeration", "Gaps over pip_error"]),
}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
