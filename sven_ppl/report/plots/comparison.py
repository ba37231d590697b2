"""One backend's probabilities against another's."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from sven_ppl.posterior.agreement import CLOSE
from sven_ppl.posterior.comparison import Comparison
from sven_ppl.report.plots import canvas

_FAINT, _NAMED = 0.002, 6
_STYLES = (canvas.BLUE, "o"), (canvas.ORANGE, "s"), (canvas.GREEN, "^"), (canvas.PINK, "D")


def plot_comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each fit's inclusion probabilities against the reference's, with two Monte Carlo errors either side."""
    if not isinstance(comparison, Comparison):
        raise ValueError(
            f"comparison must be what compare(sven=a, fit=b) returns; got {type(comparison).__name__}."
        )
    ax = canvas.axes(ax, 5.5, 5.5)
    pip, errors = comparison.pip, 2 * comparison.pip_error.fillna(0.0)
    against = comparison.reference or pip.columns[0]
    others = [name for name in pip.columns if name != against]
    x, y = pip[against].to_numpy(), pip[others].to_numpy()
    highest = np.maximum(x, y.max(axis=1))
    shown = canvas.highest(highest, max(100, int((highest >= _FAINT).sum())))  # the rest are at the origin
    ends = np.array([0.0, 1.0])
    ax.fill_between(ends, ends - CLOSE, ends + CLOSE, color="#EEEEEE", linewidth=0)
    ax.plot(ends, ends, color=canvas.GREY, linewidth=0.8)
    handles = []
    for name, values, (colour, marker) in zip(others, y.T, cycle(_STYLES)):
        bars = errors[name].to_numpy()[shown], errors[against].to_numpy()[shown]
        style = {"fmt": marker, "color": colour, "markersize": 4, "elinewidth": 0.8, "alpha": 0.8}
        handles.append(ax.errorbar(x[shown], values[shown], *bars, **style))  # type: ignore[arg-type]
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    ax.set_xlabel(f"inclusion probability by {canvas.short(against)}", **canvas.LITERAL)
    by = f" by {canvas.short(others[0])}" * (len(others) == 1)
    ax.set_ylabel(f"inclusion probability{by}", **canvas.LITERAL)
    if len(others) > 1:
        # Named afterwards, since a legend leaves out labels that begin with an underscore.
        legend = ax.legend(handles, ["fit"] * len(others), loc="best", fontsize="small")
        for text, name in zip(legend.get_texts(), others, strict=True):
            text.set(text=canvas.short(name), **canvas.LITERAL)
    gaps = abs(y - x[:, None])
    named = canvas.highest(gaps.max(axis=1), min(_NAMED, int((gaps.max(axis=1) > CLOSE).sum())))
    canvas.name_points(ax, x[named], y[named, gaps[named].argmax(axis=1)], pip.index[named])
    if comparison._reference is not None and comparison._reference.doubt:
        warning = f"{canvas.short(against)} cannot be trusted: see the verdict"
        ax.set_title(warning, loc="right", fontsize="small", color=canvas.ORANGE, **canvas.LITERAL)
    else:
        ax.set_title(f"grey: within {CLOSE}", loc="right", fontsize="small", color="dimgrey")
    return ax
