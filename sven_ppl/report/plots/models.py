"""The models: which features the best ones have, and how large they are."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from sven_ppl.posterior.result import Posterior
from sven_ppl.report.plots import canvas
from sven_ppl.support.checks import whole_number

_FEATURES = 40


def plot_models(posterior: Posterior, *, count: int = 15, ax: Axes | None = None) -> Axes:
    """The `count` most probable models as columns, best first, against the features that they have."""
    canvas.require_posterior(posterior)
    top = posterior._record.models.take(posterior._listed()[: whole_number("count", count)])
    used, columns = np.unique(top.members), len(top.weight)
    shown = used[canvas.highest(posterior._record.inclusion[used], _FEATURES)]
    ax = canvas.axes(ax, height=1.8 + 0.22 * max(len(shown), 2))
    if len(shown):
        cells = top.indicators(len(posterior._record.inclusion))[:, shown].T.toarray()
        edges = np.arange(columns + 1) - 0.5, np.arange(len(shown) + 1) - 0.5
        colours, line = ListedColormap(["#EEEEEE", canvas.BLUE]), 1.0 if columns <= 60 else 0.0
        ax.pcolormesh(*edges, cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=line)
    else:
        ax.text(0.5, 0.5, "the empty model", ha="center", va="center", transform=ax.transAxes)
    canvas.name_rows(ax, [canvas.short(label) for label in posterior._record.schema.labels[shown]])
    ticks = np.arange(0, columns, -(-columns // 25))
    ax.set_xticks(ticks, [f"{weight:.3f}" for weight in top.weight[ticks]], rotation=90, fontsize="small")
    ax.set(
        xlim=(-0.5, columns - 0.5), xlabel=f"weight of each model, best first ({top.weight.sum():.1%} in all)"
    )
    if len(shown) < len(used):
        ax.set_ylabel(f"the {len(shown)} most probable of their {len(used):,} features")
    ax.spines[:].set_visible(False)
    canvas.caution(ax, posterior)
    return ax


def plot_size(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """The posterior distribution of the number of features in the model."""
    canvas.require_posterior(posterior)
    shares = posterior.size_distribution
    ax = canvas.axes(ax, 6.0, 3.5)
    seen = shares.index[shares >= 0.001 * shares.max()]
    shares = shares.loc[seen.min() : seen.max()]
    ax.bar(shares.index, shares, 0.8, color=canvas.BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlim=(max(seen.min() - 1.6, -0.6), seen.max() + 1.6), xlabel="model size", ylabel="probability")
    canvas.caution(ax, posterior)
    return ax
