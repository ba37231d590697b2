"""The plots of a run, as PNG images."""

import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sven_ppl.report import plots
from sven_ppl.report.run import Run

_DOTS_PER_INCH = 150


class Picture(NamedTuple):
    png: bytes
    inches: float  #: wide


def pictures(run: Run) -> dict[str, Picture]:
    """By the stem of the file's name."""
    drawn = {}
    with warnings.catch_warnings():
        # The tables beside a plot have the name in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for name, subject, size in _subjects(run):
            # Without pyplot, no window opens and no figure of the caller's is touched.
            figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
            getattr(plots, f"plot_{name}")(subject, ax=figure.add_subplot())
            figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
            drawn[name] = Picture(buffer.getvalue(), size[0])
    return drawn


def _subjects(run: Run) -> Iterator[tuple[str, Any, tuple[float, float]]]:
    posterior = run.main
    width, in_top = len(posterior.pip), len(set().union(*posterior.top_models(15)["features"]))
    if run.comparison is not None:
        yield "comparison", run.comparison, (5.5, 5.0)
    yield "pip", posterior, (7.0, 1.5 + 0.2 * min(width, 20))
    if posterior._record.schema.markers is not None or width > 200:
        yield "manhattan", posterior, (9.0, 3.5)
    yield "models", posterior, (7.0, 1.8 + 0.2 * float(np.clip(in_top, 2, 40)))
    yield "size", posterior, (5.5, 2.8)
    if (search := run.fits.get("sven")) is not None:
        yield "path", search, (7.0, 3.5)
        if search.settings["runs"] > 1:
            yield "runs", search, (8.0, 6.5)
