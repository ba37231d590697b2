"""Inclusion probabilities: of the leading features, and along the genome."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from sven_ppl.posterior.result import Posterior
from sven_ppl.report.plots import canvas
from sven_ppl.support.checks import whole_number
from sven_ppl.support.compiled import Floats, Ints

_FAINT, _FLOOR_POINTS = 0.002, 2000


def plot_pip(posterior: Posterior, *, count: int = 20, ax: Axes | None = None) -> Axes:
    """Bars for the `count` most probable features, with two Monte Carlo errors either side."""
    canvas.require_posterior(posterior)
    pip, labels = posterior._record.inclusion, posterior._record.schema.labels
    shown = canvas.highest(pip, whole_number("count", count))
    ax = canvas.axes(ax, height=1.5 + 0.22 * len(shown))
    rows, in_best = np.arange(len(shown)), np.isin(shown, posterior._record.models.features(0))
    ax.barh(rows, pip[shown], 0.7, color=np.where(in_best, canvas.BLUE, canvas.GREY).tolist())
    handles: list = [Patch(color=canvas.BLUE, label="in the best model")] * bool(in_best.any())
    if posterior._record.sample is not None and posterior._record.error is not None:
        errors = 2 * posterior._record.error[shown]
        handles.append(ax.errorbar(pip[shown], rows, xerr=errors, fmt="none", color="k", label="± 2 errors"))
    canvas.name_rows(ax, [canvas.short(label) for label in labels[shown]])
    part = f" (highest {len(shown):,} of {len(pip):,})" * (len(shown) < len(pip))
    ax.set(xlim=(0, 1), xlabel=f"inclusion probability{part}")
    if handles and pip[shown[-3:]].max() < 0.6:
        ax.legend(handles=handles, loc="lower right", fontsize="small")
    elif handles:  # the bars leave no corner free
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    canvas.caution(ax, posterior)
    return ax


def plot_manhattan(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """Every feature's probability, by chromosome and position for genotypes, and otherwise by column."""
    canvas.require_posterior(posterior)
    pip, labels, markers = (
        posterior._record.inclusion,
        posterior._record.schema.labels,
        posterior._record.schema.markers,
    )
    ax = canvas.axes(ax, 9.0, 3.5)
    if markers is None:
        x, band = np.arange(len(pip), dtype=np.float64), np.zeros(len(pip), np.int64)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        ax.set_xlabel("column")
    else:
        x, band = _along_genome(ax, markers.reindex(labels))
    margin = max(0.5, 0.01 * np.ptp(x))
    ax.set(xlim=(x.min() - margin, x.max() + margin), ylim=(-0.02, 1.1), ylabel="inclusion probability")
    # The rest lie on the axis. One for each sliver of its width draws the same picture.
    slivers = np.round((x - x.min()) / max(np.ptp(x), 1) * _FLOOR_POINTS)
    floor, raised = np.unique(slivers, return_index=True)[1], np.flatnonzero(pip >= _FAINT)
    shown, colours = np.union1d(floor, raised), np.array([canvas.BLUE, canvas.SKY])[band % 2]
    ax.vlines(x[raised], 0, pip[raised], colours[raised].tolist(), linewidth=0.6)
    ax.scatter(x[shown], pip[shown], 4 + 20 * np.sqrt(pip[shown]), colours[shown].tolist(), linewidth=0)
    named = canvas.highest(pip, min(12, int((pip >= 0.25).sum())))
    canvas.name_points(ax, x[named], pip[named], labels[named])
    canvas.caution(ax, posterior)
    return ax


def _along_genome(ax: Axes, markers: pd.DataFrame) -> tuple[Floats, Ints]:
    """Label the axis. Return each feature's place on it, and the rank of its chromosome."""
    codes, names = pd.factorize(markers["chromosome"].astype(object).fillna("other"), sort=False)
    band = np.argsort(sorted(range(len(names)), key=lambda c: _natural(str(names[c]))))[codes]
    position = pd.Series(markers["position"].to_numpy(np.float64, na_value=0.0))
    grouped = position.groupby(band)
    offset, lengths = (
        (position - grouped.transform("min")).to_numpy(),
        (grouped.max() - grouped.min()).to_numpy(),
    )
    # Unmapped markers, and columns that are not markers, go in column order at the others' density.
    counts, mapped = np.bincount(band), lengths > 0
    spacing = lengths.sum() / counts[mapped].sum() if mapped.any() else 1.0
    offset = np.where(mapped[band], offset, spacing * grouped.cumcount().to_numpy())
    lengths = np.where(mapped, lengths, spacing * (counts - 1))
    gap = max(0.1 * lengths.mean(), 1.0)
    starts = np.cumsum(lengths + gap) - lengths - gap
    ticks, texts, end = [], [], -np.inf
    letter = (lengths.sum() + gap * len(names)) / canvas.size_in_points(ax)[0] * canvas.LETTER
    for centre, name in zip(starts + lengths / 2, sorted(map(str, names), key=_natural), strict=True):
        half = letter * (len(canvas.short(name)) + 0.5) / 2
        if centre - half > end:
            ticks.append(centre)
            texts.append(canvas.short(name))
            end = centre + half
    ax.set_xticks(ticks, texts, fontsize=8, **canvas.LITERAL)
    ax.set_xlabel("chromosome")
    return starts[band] + offset, band


def _natural(name: str) -> tuple[bool, list]:
    """chr2 before chr10 before chrX, and the features without a chromosome last."""
    parts = re.split(r"([0-9]+)", name)
    return name == "other", [int(part) if i % 2 else part for i, part in enumerate(parts)]
