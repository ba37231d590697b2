"""The course of a search, and what its runs found."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from sven_ppl.posterior.result import Posterior
from sven_ppl.report.plots import canvas
from sven_ppl.support.checks import whole_number

_LEGEND, _FEATURES, _NUMBERED = 10, 30, 12


def plot_path(posterior: Posterior, *, run: int = 0, ax: Axes | None = None) -> Axes:
    """The log posterior at each step of one run of a search, with a line for each temperature."""
    canvas.require_posterior(posterior)
    search = posterior._record.search
    if search is None:
        raise ValueError(f"A result of {posterior.method} has no search path. Plot one of sven(model).")
    paths = search.path[whole_number("run", run, least=0, most=len(search.path) - 1)]
    ax = canvas.axes(ax, 8.0)
    order = np.argsort(-search.temperatures, kind="stable")  # the cold walks, which vary least, go on top
    named = np.linspace(0, len(order) - 1, _LEGEND).round()
    colours = colormaps["plasma"](np.linspace(0, 0.85, len(order)))[::-1]
    for rank, (t, colour) in enumerate(zip(order, colours, strict=True)):
        label = f"{search.temperatures[t]:.3g}" if rank in named else None
        ax.plot(paths[t], color=colour, linewidth=0.8, label=label)
    best = posterior.map_log_posterior
    # The climb from the empty model would flatten the part where the temperatures differ.
    settled = paths[:, paths.shape[1] // 10 :]
    depth = max(best - settled[np.isfinite(settled)].min(initial=best), 1.0)
    ax.set_ylim(max(best - 1.5 * depth, ax.get_ylim()[0]), best + 0.1 * depth)
    ax.axhline(best, color="k", linestyle="--", linewidth=0.8)
    ax.set_title(f"dashed: the best model found, {best:.2f}", loc="right", fontsize="small", color="dimgrey")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    which = f" of run {run}" * (len(search.path) > 1)
    ax.set(xlabel=f"step{which}", ylabel="log posterior")
    ax.legend(
        title="temperature", loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False
    )
    return ax


def plot_runs(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """Partial correlations of the features in the runs' best models, with a box round those that stand in."""
    canvas.require_posterior(posterior)
    analysis = posterior.run_analysis()
    table = analysis.features.iloc[:_FEATURES]
    counts, group = table["runs"].to_numpy(), table["group"].to_numpy()
    # A group sits where its most frequent member would.
    leader = np.array([i if g < 0 else np.argmax(group == g) for i, g in enumerate(group)], np.int64)
    order = np.argsort(leader, kind="stable")
    side = 3.5 + 0.15 * len(order)
    ax = canvas.axes(ax, side + 2, side + 0.5)
    if not len(order):
        ax.text(0.5, 0.5, "every run's best model is empty", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return ax
    cells = analysis.partial_correlations.to_numpy()[np.ix_(order, order)]
    np.fill_diagonal(cells, np.nan)
    image = ax.imshow(cells, colormaps["RdBu"].with_extremes(bad="#DDDDDD"), vmin=-1, vmax=1)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="partial correlation")
    if len(order) <= _NUMBERED:
        for i, j in np.argwhere(np.isfinite(cells)):
            colour = "white" if abs(cells[i, j]) > 0.6 else "black"
            ax.text(j, i, f"{cells[i, j]:.2f}", ha="center", va="center", fontsize=7, color=colour)
    for _, start, size in zip(*np.unique(leader[order], return_index=True, return_counts=True), strict=True):
        if size > 1:
            ax.add_patch(Rectangle((start - 0.5,) * 2, size, size, fill=False, linewidth=1.5, clip_on=False))
    names = [canvas.short(label) for label in table.index[order]]
    canvas.name_rows(ax, [f"{name}  ({count})" for name, count in zip(names, counts[order], strict=True)])
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize="small", **canvas.LITERAL)
    ax.spines[:].set_visible(False)
    part = f"\nthe {len(table)} most frequent of {len(analysis.features):,}" * (
        len(table) < len(analysis.features)
    )
    ax.set_ylabel(f"feature (best models with it, of {len(analysis.runs):,}){part}")
    if len(analysis.groups):
        ax.set_title("boxed: features that stand in for each other", fontsize="small", color="dimgrey")
    return ax
