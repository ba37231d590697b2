"""What the plots share: their Axes, their colours, and names that are safe to draw."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sven_ppl.posterior.result import Posterior
from sven_ppl.support.compiled import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#999999"
#: For any text with a user's names in it, which Matplotlib would otherwise read as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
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
    """Name points in order of importance, skipping those whose name would cover another."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    width, height = ax.bbox.size * 72 / ax.figure.dpi
    taken: list[tuple[float, float, float]] = []
    for point, label in zip(zip(x, y, strict=True), labels, strict=True):
        text = short(label)
        across, up = (point[0] - left) / (right - left) * width, (point[1] - bottom) / (top - bottom) * height
        length = 5.0 * len(text) + 5
        leftwards = across + length > width
        start = across - length * leftwards
        if any(
            start < end and begin < start + length and abs(up - level) < 10 for begin, end, level in taken
        ):
            continue
        taken.append((start, start + length, up))
        offset, side = ((-5, 0), "right") if leftwards else ((5, 0), "left")
        ax.annotate(
            text, point, offset, textcoords="offset points", ha=side, va="center", fontsize=8, **LITERAL
        )


def caution(ax: Axes, posterior: Posterior) -> None:
    """A picture travels without the fit's verdict, so it carries the warning itself."""
    if not posterior.converged:
        text = "among the models found by a search" if posterior.converged is None else "not converged"
        ax.set_title(
            text, loc="right", fontsize="small", color="dimgrey" if posterior.converged is None else ORANGE
        )


def highest(values: Floats, count: int) -> Any:
    return np.argsort(-values, kind="stable")[:count]
