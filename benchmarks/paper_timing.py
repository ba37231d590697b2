"""The paper's timing study: the time to first reach the MAP model, for SVEN and for Metropolis.

python -m benchmarks.paper_timing [--replicates 10] [--sizes 100 225]
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import sven_ppl as sv
from benchmarks.common import print_table, seconds
from sven_ppl.datasets import simulate

SIZES = (100, 225, 400, 625, 900)
#: Metropolis gives up after this many steps for each feature.
PATIENCE = 100


class Times(NamedTuple):
    """Infinite where a method did not reach the best model that either found."""

    sven: float
    metropolis: float
    steps: float
    one_pass: float


def race(n: int, p: int, seed: int) -> Times:
    data = simulate("autoregressive", n=n, p=p, n_test=0, seed=seed)
    # Room for 200 Gram columns. With more, Metropolis would first build the whole Gram matrix, which
    # pays off in a long run but would count against it here.
    model = sv.SpikeSlab(data.X, data.y, memory=max(10**6, 200 * 8 * p))
    search = sv.sven(model, temperatures=3, steps=50, keep="visited", seed=seed, threads=1)
    chain: dict[str, Any] = {"chains": 1, "warmup": 0, "seed": seed, "threads": 1}
    sample = sv.metropolis(model, steps=PATIENCE * p, **chain)
    best = max(search.map_log_posterior, sample.map_log_posterior) - 1e-6
    steps = elapsed = np.inf
    if sample.map_log_posterior > best:
        steps = sample.diagnostics["steps_to_best"]
        again = sv.metropolis(model, steps=steps + 1, thin=steps + 1, **chain)
        assert again.map_log_posterior > best, "The shorter chain took another path."
        elapsed = again.seconds
    reached = search.diagnostics["seconds_to_best"] if search.map_log_posterior > best else np.inf
    return Times(reached, elapsed, steps, min(seconds(lambda: data.y @ data.X) for _ in range(3)))


def row(n: int, replicates: int) -> list[str]:
    p = round(2 * n**1.5)
    times = np.array([race(n, p, seed) for seed in range(replicates)])
    median, reached = Times(*np.median(times, axis=0)), np.isfinite(times[:, :2]).sum(axis=0)
    return [
        f"{n}",
        f"{p:,}",
        f"{1000 * median.sven:.1f}",
        f"{median.sven / median.one_pass:.0f}",
        f"{1000 * median.metropolis:.1f}",
        f"{median.steps:,.0f}",
        f"{median.metropolis / median.sven:.1f}",
        f"{reached[0]} and {reached[1]} of {replicates}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="values of n")
    arguments = parser.parse_args()
    race(50, 2000, 0)  # loads the compiled kernels
    print_table(
        "Median time to first reach the MAP model, on one thread",
        ["n", "p", "SVEN, ms", "SVEN, passes", "Metropolis, ms", "Metropolis, steps", "Ratio", "Reached it"],
        (row(n, arguments.replicates) for n in arguments.sizes),
    )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=sv.SvenWarning):
        main()
