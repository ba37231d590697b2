"""What the plots share: their Axes, their colours, and names that are safe to draw."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sven_ppl.posterior.result import Posterior
from sven_ppl.support.compiled import Floats, Ints

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#999999"
#: For any text with a user's names in it, which Matplotlib would otherwise read as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: About the width, in points, of a letter of small text.
LETTER = 5.0
_LONGEST = 28


def require_posterior(posterior: Any) -> None:
    if not isinstance(posterior, Posterior):
        raise ValueError(
            f"posterior must be a Posterior, such as fit(model) returns; got {type(posterior).__name__}."
        )


def axes(ax: Axes | None, width: float = 7.0, height: float = 4.0) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise ValueError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(label: Any) -> str:
    """One line, cut in the middle, since long names tend to differ at their ends."""
    text = "".join(character if character.isprintable() else " " for character in str(label))
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[: half - 1]}…{text[-half:]}"


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """A row for each name, from the top down."""
    ax.set_yticks(range(len(names)), names, fontsize="small" if len(names) > 12 else None, **LITERAL)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def name_points(ax: Axes, x: Floats, y: Floats, labels: Iterable[Any]) -> None:
    """Name points in order of importance, each in the first free place beside it, if there is one."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    width, height = size_in_points(ax)
    spots = np.column_stack([(x - left) / (right - left) * width, (y - bottom) / (top - bottom) * height])
    taken = [(across - 2, across + 2, up) for across, up in spots]
    for point, (across, up), label in zip(zip(x, y, strict=True), spots, labels, strict=True):
        text = short(label)
        for lift, side in product((0, -10, 10, -20), (1, -1)):
            start, stop = sorted([across + 5 * side, across + (5 + LETTER * len(text)) * side])
            covers = any(start < b and a < stop and abs(up + lift - level) < 9 for a, b, level in taken)
            if start > 0 and stop < width and 4 < up + lift < height - 4 and not covers:
                taken.append((start, stop, up + lift))
                style = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": 8, **LITERAL}
                halo = [withStroke(linewidth=2.5, foreground="white")]
                ax.annotate(
                    text, point, (5 * side, lift), textcoords="offset points", path_effects=halo, **style
                )
                break


def size_in_points(ax: Axes) -> Floats:
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def caution(ax: Axes, posterior: Posterior) -> None:
    """A picture travels without the fit's verdict, so it carries the warning itself."""
    if not posterior.converged:
        text = "among the models found by a search" if posterior.converged is None else "not converged"
        ax.set_title(
            text, loc="right", fontsize="small", color="dimgrey" if posterior.converged is None else ORANGE
        )


def highest(values: Floats, count: int) -> Ints:
    return np.argsort(-values, kind="stable")[:count]
