"""A row of the scoreboard: our figure, those of the peers, and how we stand against the best of them."""

from collections.abc import Mapping

import numpy as np

NO_PEER = "No peer is installed"
#: Times on a shared machine vary by a third, so closer ones are level.
_LEVEL_RATIO = 4 / 3


def timed_row(work: str, ours: float, peers: Mapping[str, float | None]) -> list[str]:
    times = {name: time for name, time in peers.items() if time is not None}
    listed = "; ".join(f"{name} {_figure(time)} s" for name, time in times.items())
    row = [work, f"{_figure(ours)} s", listed]
    if not times:
        return [*row, NO_PEER]
    ratio = min(times.values()) / ours
    if ratio > _LEVEL_RATIO:
        return [*row, f"Won: {_figure(ratio)} times as fast"]
    if ratio < 1 / _LEVEL_RATIO:
        return [*row, f"**Lost:** {_figure(1 / ratio)} times as slow"]
    return [*row, "Level"]


def scored_row(
    work: str, ours: np.ndarray, peers: Mapping[str, np.ndarray], *, more_is_better: bool
) -> list[str]:
    """A figure is the mean of a score for each trait or held-out row. All methods have the same ones."""
    listed = "; ".join(f"{name} {scores.mean():.3f}" for name, scores in peers.items())
    row = [work, f"{ours.mean():.3f}", listed]
    if not peers:
        return [*row, NO_PEER]
    sign = 1 if more_is_better else -1
    best = max(peers, key=lambda name: sign * peers[name].mean())
    differences = ours - peers[best]
    error = differences.std(ddof=1) / np.sqrt(len(differences))
    lead = sign * differences.mean()
    outcome = "Won:" if lead > 2 * error else "**Lost:**" if lead < -2 * error else "Level:"
    return [*row, f"{outcome} {differences.mean():+.3f} ± {error:.3f}".replace("-", "−")]


def _figure(value: float) -> str:
    """Two significant digits."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}"
