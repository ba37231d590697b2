"""`fit` on hard, real data: its accuracy, the honesty of its errors, and how often it converges.

python -m benchmarks.accuracy [--parts seeds others polygenic curves] [--seeds 10]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import sven_ppl as sv
from benchmarks.cases import mouse_traits
from benchmarks.common import RESULTS, mice, print_table, reference, wheat

HDL = "mice Biochem.HDL"
OTHERS = [
    "Obesity.BodyLength",
    "Obesity.EndNormalBW",
    "Biochem.LDL",
    "Biochem.Glucose",
    "Biochem.Urea",
    "Biochem.Sodium",
]


def model_of(name: str) -> sv.SpikeSlab:
    if name == "wheat yield":
        return sv.SpikeSlab(*wheat())
    genotypes, phenotypes = mice()
    return sv.SpikeSlab(genotypes, phenotypes[name.removeprefix("mice ")])


def distance(posterior: sv.Posterior, name: str) -> float:
    """A feature that the reference does not list has a probability under 0.005 there, taken as 0."""
    return abs(posterior.pip.sub(pd.Series(reference("sampled_posteriors")[name]["pip"]), fill_value=0)).max()


def spread_over_error(fits: list[sv.Posterior]) -> str:
    """Over the features with a probability from 0.05 to 0.95: the root mean square ratio, and the largest."""
    pips, errors = np.array([fit.pip for fit in fits]), np.array([fit.pip_error for fit in fits])
    busy = abs(pips.mean(axis=0) - 0.5) < 0.45
    ratios = pips.std(axis=0, ddof=1)[busy] / np.sqrt((errors**2).mean(axis=0))[busy]
    return f"{np.sqrt((ratios**2).mean()):.2f} ({ratios.max():.2f})"


def by_seed(seeds: int) -> Iterator[list[str]]:
    for name, known in reference("sampled_posteriors").items():
        if not isinstance(known, dict):
            continue
        model = model_of(name)
        fits = [sv.fit(model, seed=seed) for seed in range(seeds)]
        gaps = np.array([distance(fit, name) for fit in fits])
        best = sum(fit.map_log_posterior > known["best"]["log_posterior"] - 1e-3 for fit in fits)
        counts = (
            f"{count}/{seeds}" for count in (best, (gaps <= 0.05).sum(), sum(bool(f.converged) for f in fits))
        )
        times = [fit.seconds for fit in fits]
        yield [
            name,
            *counts,
            f"{gaps.max():.3f}",
            spread_over_error(fits),
            f"{np.median(times):.0f} s ({max(times):.0f})",
        ]


def other_traits() -> Iterator[list[str]]:
    for trait in OTHERS:
        model = model_of(trait)
        first, second = (sv.fit(model, seed=seed) for seed in (0, 1))
        best = f"{first.map_log_posterior:.2f}, {second.map_log_posterior:.2f}"
        converged, gap = (
            f"{int(first.converged) + int(second.converged)}/2",
            abs(first.pip - second.pip).max(),
        )
        yield [trait, best, converged, f"{gap:.3f}", f"{max(first.seconds, second.seconds):.0f} s"]


def every_trait() -> Iterator[list[str]]:
    """The recommended model for relatives, on each measured trait of the mice."""
    genotypes = mice()[0]
    fits = {}
    for name, (rows, y) in mouse_traits().items():
        fit = fits[name] = sv.fit(sv.SpikeSlab(genotypes.subset(samples=rows), y, random=sv.Polygenic()))
        failed = fit.checks.index[~fit.checks["passed"]]
        yield [name, str(fit.converged), f"{fit.seconds:.0f} s", ", ".join(failed)]
    times = [fit.seconds for fit in fits.values()]
    converged = sum(bool(fit.converged) for fit in fits.values())
    yield ["All", f"{converged} of {len(fits)}", f"{np.median(times):.0f} s ({max(times):.0f})", ""]


def curves() -> None:
    model = model_of(HDL)
    ladders: dict[str, tuple[Callable[..., sv.Posterior], str, list[float]]] = {
        "sven": (sv.sven, "runs", [1, 10, 100]),
        "metropolis": (sv.metropolis, "steps", [10**5, 3 * 10**6, 3 * 10**7]),
        "gibbs": (sv.gibbs, "steps", [500, 4000, 32_000]),
        "fit": (sv.fit, "budget", [0.002, 0.01, 1]),
    }
    points = {}
    for name, (backend, option, values) in ladders.items():
        backend(sv.SpikeSlab(*wheat()), **{option: values[0]})
        fits = [backend(model, **{option: value}) for value in values]
        points[name] = [(fit.seconds, distance(fit, HDL)) for fit in fits]
        print(name, np.round(points[name], 3).tolist(), [fit.converged for fit in fits], flush=True)
    draw_curves(points)


def draw_curves(points: dict[str, list[tuple[float, float]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    ax = figure.subplots()
    for name, own in points.items():
        ax.loglog(*np.transpose(own), "o-", label=name)
    floor = reference("sampled_posteriors")[HDL]["largest_standard_error"]
    ax.axhspan(0, 2 * floor, color="0.92")
    ax.set(
        xlabel="Seconds",
        ylabel="Largest error of a probability",
        title="HDL cholesterol of the mice",
        ylim=(0.003, 1.3),
    )
    ax.set_yticks([0.01, 0.05, 0.1, 0.5, 1], ["0.01", "0.05", "0.1", "0.5", "1"])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False, loc="upper right")
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "error-against-time.png", dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["seeds", "others", "polygenic", "curves"])
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.SvenWarning)
    sv.fit(model_of("wheat yield"), budget=0.001)
    if "seeds" in options.parts:
        header = [
            "Data",
            "Best model",
            "Within 0.05",
            "Converged",
            "Largest difference",
            "Spread / error",
            "Time (longest)",
        ]
        print_table("Against the reference probabilities", header, by_seed(options.seeds))
    if "others" in options.parts:
        header = ["Trait", "Best log posterior", "Converged", "Largest difference", "Longer time"]
        print_table("Two seeds on traits without a reference", header, other_traits())
    if "polygenic" in options.parts:
        print_table("With `Polygenic()`", ["Trait", "Converged", "Time", "Failed checks"], every_trait())
    if "curves" in options.parts:
        curves()


if __name__ == "__main__":
    main()
