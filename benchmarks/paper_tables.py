"""The simulation study of Li, Dutta and Roy (2023), beside their figures and three other methods.

python -m benchmarks.paper_tables [--replicates 100] [--others 5] [--designs group factor]
"""

import argparse
import importlib.util
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import enet_path
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks.common import print_table
from sven_ppl.datasets import DESIGNS, Simulation, simulate
from sven_ppl.support.compiled import Array, Floats

METRICS = ("MSPE", "MSE of β", "Coverage %", "Size", "FDR %", "FNR %", "Jaccard %")
DIGITS = (3, 4, 0, 2, 2, 2, 2)
WIDE, PAPER_REPLICATES, FOLDS = ", λ = 200, w = 0.02", 100, 5

#: The paper's tables 1 to 6, in the order of `METRICS`.
PAPER: dict[str, dict[str, tuple[float, ...]]] = {
    "independent": {
        "WAM": (0.6387, 0.0083, 100, 5, 0, 0, 100),
        "MAP": (0.6387, 0.0083, 100, 5, 0, 0, 100),
        "Lasso": (0.7489, 0.1146, 100, 56.5, 87.34, 0, 12.66),
        "Elastic net": (0.8266, 0.1898, 100, 91.15, 93.08, 0, 6.92),
    },
    "compound": {
        "WAM": (48.3069, 1.1912, 100, 5, 0, 0, 100),
        "MAP": (48.3069, 1.1892, 100, 5, 0, 0, 100),
        "Lasso": (55.2280, 17.9975, 100, 51.02, 89.94, 0, 8.44),
        "Elastic net": (57.5750, 23.9724, 100, 89.68, 93.76, 0, 6.24),
    },
    "autoregressive": {
        "WAM": (2.1521, 0.0173, 100, 3, 0, 0, 100),
        "MAP": (2.1521, 0.0173, 100, 3, 0, 0, 100),
        "Lasso": (2.3118, 0.1641, 100, 28.16, 76.82, 0, 23.19),
        "Elastic net": (2.4590, 0.3754, 100, 54.35, 91, 0, 9),
    },
    "factor": {
        "WAM": (42.9106, 0.3892, 100, 5, 0, 0, 100),
        "MAP": (42.9103, 0.3891, 100, 5, 0, 0, 100),
        "Lasso": (54.2887, 11.2984, 99, 66.37, 91.81, 0.2, 7.03),
        "Elastic net": (62.4327, 19.4566, 99, 54.29, 95.90, 0.2, 4.10),
    },
    "extreme": {
        "WAM": (14.0754, 0.1571, 100, 5, 0, 0, 100),
        "MAP": (14.0757, 0.1569, 100, 5, 0, 0, 100),
        "Lasso": (15.3893, 2.8732, 100, 13.77, 61.13, 0, 23.68),
        "Elastic net": (15.5365, 3.7949, 100, 65.87, 86.75, 0, 13.25),
    },
    "group": {
        "WAM": (78.7067, 299.4512, 0, 2.65, 0, 82.33, 17.67),
        "MAP": (81.0355, 533.5387, 0, 3, 0, 80, 20),
        "WAM" + WIDE: (82.5443, 1.8816, 98, 14.99, 0.06, 0.13, 99.80),
        "MAP" + WIDE: (82.1825, 1.6467, 98, 15.02, 0.25, 0.13, 99.62),
        "Lasso": (84.9837, 111.852, 0, 9.36, 63.49, 28.93, 29.96),
        "Elastic net": (85.7453, 9.3598, 100, 68.03, 65.94, 0, 34.06),
    },
}


class Estimate(NamedTuple):
    intercept: float
    coef: Floats
    selected: Any


def metrics(data: Simulation, estimate: Estimate) -> list[float]:
    true, chosen = set(data.support.tolist()), set(estimate.selected)
    used, hits = np.flatnonzero(estimate.coef), len(true & chosen)
    errors = data.y_test - estimate.intercept - data.X_test[:, used] @ estimate.coef[used]
    return [
        float(np.mean(errors**2)),
        float(np.sum((estimate.coef - data.coef) ** 2)),
        100 * (true <= chosen),
        len(chosen),
        100 * (len(chosen) - hits) / max(1, len(chosen)),
        100 * (1 - hits / len(true)),
        100 * hits / len(true | chosen),
    ]


def ours(design: str, data: Simulation, seed: int) -> Iterator[tuple[str, Estimate]]:
    settings: dict[str, dict[str, Any]] = {"": {}}
    if design == "group":
        settings[WIDE] = {"prior": sv.Bernoulli(0.02), "slab": sv.Ridge(200)}
    for suffix, options in settings.items():
        posterior = sv.sven(sv.SpikeSlab(data.X, data.y, **options), keep="visited", seed=seed)
        rows = [("WAM", "wam", posterior.wam), ("MAP", "map", posterior.map)]
        if design == "group":  # elsewhere one model has nearly all the weight
            rows.insert(1, ("WAM, averaged coefficients", "average", posterior.wam))
        for name, model, selected in rows:
            yield (
                name + suffix,
                Estimate(posterior.intercept(model), posterior.coef(model).to_numpy(), selected),
            )


class Path:
    """An elastic net on some rows, solved on the columns that break its optimality conditions, as in glmnet.

    scikit-learn's own cross-validation sweeps all 20,000 columns and takes ten times as long.
    """

    def __init__(self, X: Floats, y: Floats, rows: Array, mixing: float) -> None:
        self.X = X[rows]
        self.mean, self.scale = self.X.mean(axis=0), self.X.std(axis=0)
        self.X -= self.mean
        self.X /= self.scale
        # glmnet scales y too, which sets the strength of the ridge part.
        self.level, self.unit, self.mixing = y[rows].mean(), y[rows].std(), mixing
        self.y, self.coef = (y[rows] - self.level) / self.unit, np.zeros(X.shape[1])
        self.pull = abs(self.y @ self.X) / len(self.y) / mixing

    def solve(self, penalty: float) -> Estimate:
        active, pull = np.flatnonzero(self.coef), np.where(self.coef, 0, self.pull)
        while True:
            strongest = np.argpartition(-pull, 50)[:50]
            active = np.union1d(active, strongest)
            columns, start = self.X[:, active], self.coef[active]
            options = {"l1_ratio": self.mixing, "coef_init": start, "precompute": True, "max_iter": 10**5}
            self.coef[active] = enet_path(columns, self.y, alphas=[penalty], **options)[1][:, 0]
            self.pull = abs((self.y - columns @ self.coef[active]) @ self.X) / len(self.y) / self.mixing
            pull = self.pull.copy()
            pull[active] = 0
            if pull.max() <= penalty:
                coef = self.unit * self.coef / self.scale
                return Estimate(self.level - self.mean @ coef, coef, np.flatnonzero(coef).tolist())


def cross_validated(data: Simulation, mixing: float) -> Estimate:
    """The penalty falls by a fifth a step, until the held-out error has not improved for three steps."""
    fold = np.arange(len(data.y)) % FOLDS
    whole, *parts = (Path(data.X, data.y, fold != k, mixing) for k in range(-1, FOLDS))
    estimates, errors = [], []
    for penalty in whole.pull.max() * 0.8 ** np.arange(1, 32):
        fitted = np.empty(len(fold))
        for k, part in enumerate(parts):
            intercept, coef, used = part.solve(penalty)
            fitted[fold == k] = intercept + data.X[np.ix_(fold == k, np.array(used, int))] @ coef[used]
        estimates.append(whole.solve(penalty))
        errors.append(np.mean((data.y - fitted) ** 2))
        if len(errors) - np.argmin(errors) > 3:
            break
    return estimates[np.argmin(errors)]


def others(data: Simulation) -> Iterator[tuple[str, Estimate]]:
    yield "Lasso", cross_validated(data, 1.0)
    yield "Elastic net", cross_validated(data, 0.5)
    if importlib.util.find_spec("abess"):
        from abess import LinearRegression

        fit = LinearRegression(support_size=range(21), thread=1).fit(data.X, data.y)
        yield "abess", Estimate(float(fit.intercept_), fit.coef_, np.flatnonzero(fit.coef_).tolist())


def z_scores(values: Floats, paper: tuple[float, ...]) -> list[str]:
    """The paper gives no errors, so its replicates are taken to vary as ours do."""
    variance, gap = values.var(axis=0, ddof=1), values.mean(axis=0) - paper
    coverage = (values[:, 2].sum() + PAPER_REPLICATES * paper[2]) / (len(values) + PAPER_REPLICATES)
    variance[2] = coverage * (100 - coverage)  # a share's variance follows from the share
    errors = np.sqrt(variance * (1 / len(values) + 1 / PAPER_REPLICATES))

    def text(gap: float, error: float) -> str:
        if error < 1e-9:
            return "=" if abs(gap) < 1e-9 else "≠"
        return f"**{gap / error:+.1f}**" if abs(gap) > 2.5 * error else f"{gap / error:+.1f}"

    return list(map(text, gap, errors))


def table_rows(design: str, results: dict[str, list[list[float]]]) -> Iterator[list[Any]]:
    for name, replicates in results.items():
        values = np.array(replicates)
        figures = zip(
            values.mean(axis=0), values.std(axis=0, ddof=1) / len(values) ** 0.5, DIGITS, strict=True
        )
        cells = [
            f"{mean:.{d}f} ± {error:.{d}f}" if error > 1e-9 else f"{mean:g}" for mean, error, d in figures
        ]
        yield [f"**{name}**", len(values), *cells]
        if paper := PAPER[design].get(name.replace(", averaged coefficients", "")):
            pairs = zip(paper, z_scores(values, paper), strict=True)
            yield ["paper (z)", PAPER_REPLICATES, *(f"{value:.7g} ({z})" for value, z in pairs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=PAPER_REPLICATES)
    parser.add_argument("--others", type=int, default=5, help="replicates of lasso, elastic net and abess")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    arguments = parser.parse_args()
    if arguments.replicates < 2 or arguments.others == 1:
        parser.error("A standard error needs at least two replicates.")
    if arguments.others and not importlib.util.find_spec("abess"):
        print("abess is not installed, so its rows are left out.")
    for design in arguments.designs:
        results = defaultdict(list)
        for replicate in range(arguments.replicates):
            # Designs that shared a seed would share their noise, and so their sampling errors.
            data = simulate(design, seed=10**6 * DESIGNS.index(design) + replicate)
            estimates = [
                *ours(design, data, replicate),
                *(others(data) if replicate < arguments.others else ()),
            ]
            for name, estimate in estimates:
                results[name].append(metrics(data, estimate))
        print_table(
            f"### {design.capitalize()}", ["Method", "Replicates", *METRICS], table_rows(design, results)
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
