"""How far the LD is trusted, and what the LD check says."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data.summary.consistency import MOST_NUGGET, Suspects, Windows, total_signal
from sven_ppl.data.summary.design import Ld
from sven_ppl.data.summary.matrix import THE_LD, LdMatrix
from sven_ppl.data.summary.statistics import THE_N
from sven_ppl.support.compiled import Array, Floats
from sven_ppl.support.messages import Argument, InputError, Kind, Message, Part
from sven_ppl.support.phrases import listing, plural

#: The log likelihood by which the statistics must contradict what was said of the LD.
_EVIDENCE = 15.0
#: The sample's own LD seems a panel of at least this size, whatever covariates and missing calls do.
_LEAST_OWN_SIZE = 10_000
#: A panel of the right people seems no more than this many times smaller than it is.
_SMALLER = 8.0
#: Rare markers can be alike in a panel by chance, and their contrasts would pass for signals. Where there are
#: many such, the panel seems smaller than it is. A nugget of so many people of that seeming panel prevents
#: it.
_NUGGET_PEOPLE = 15.0
#: A smaller nugget is the rounding of z.
_LEAST_NUGGET = 1e-8
#: A matrix that needs more than this is not merely rounded.
_INDEFINITE = 0.02
#: With so many markers blamed, a matrix without a negative entry is taken for r².
_MANY_BLAMED = 3
#: Or if the z of the markers with this much LD are fitted so many times better by its root.
_NEAR = 0.05
_FAR_BETTER = 10.0


class Trust(NamedTuple):
    suspects: Suspects
    size: float  #: of the panel that the LD is treated as; infinite for the sample's own
    nugget: float
    widening: float  #: the factor f on the noise
    doubts: list[Message]  #: what the check objects to, besides the suspects


def assess(ld: Ld, z: Floats, usable: Array, n: int, claimed: float, keep_suspects: bool) -> Trust:
    """`claimed` is the panel's size, or infinite for the sample's own LD."""
    least_nugget = ld.entries.nugget if isinstance(ld.entries, LdMatrix) else 0.0
    windows = Windows(ld, z, usable, min(claimed, n))
    suspects = windows.suspects(claimed, least_nugget)
    fit = windows.fit(usable & ~suspects.is_blamed, least_nugget)
    apparent = fit.apparent_size(claimed, _EVIDENCE)
    is_contradicted = apparent < (_LEAST_OWN_SIZE if claimed == math.inf else claimed / _SMALLER)
    size = apparent if is_contradicted else claimed
    doubts = [_not_as_claimed(claimed, apparent)] if is_contradicted else []
    if is_contradicted:
        _refuse_squares(ld, suspects)
        suspects = windows.suspects(apparent, least_nugget)
    if fit.explained > n:
        size = min(size, n)
        text = f" is too small: with {n:,} people the statistics would explain more than all of the trait. "
        doubts.append(Message(Kind.CHECK, THE_N, text, "Give the number of people in the study."))
    if least_nugget > _INDEFINITE:
        text = f" is not positive semi-definite, so {least_nugget:.0%} of the identity was mixed in. "
        doubts.append(Message(Kind.CHECK, THE_LD, text, "Compute it from the same people for all markers."))
    if _has_no_signs(ld) and (doubts or suspects.is_blamed.any() or _follows_roots(ld, z * usable)):
        doubts.append(
            Message(Kind.CHECK, THE_LD, " has no negative entry. If it holds r², give r with its sign.")
        )
    seeming = apparent if size == math.inf else fit.apparent_size(size, evidence=0.0)
    nugget = max(least_nugget, min(_NUGGET_PEOPLE / seeming, MOST_NUGGET))
    kept = usable if keep_suspects else usable & ~suspects.is_blamed
    widening = 1.0 if size == math.inf else 1 + total_signal(ld, z, kept, size) / size
    return Trust(suspects, size, nugget if nugget > _LEAST_NUGGET else 0.0, widening, doubts)


def _not_as_claimed(claimed: float, apparent: float) -> Message:
    size = float(f"{apparent:.1g}")
    text = f"agrees with the statistics only as a panel of about {size:,.0f} would, and was treated as one. "
    if claimed < math.inf:
        cure = "Check that the panel has the study's ancestry, and that all markers have about the same n."
        return Message(Kind.CHECK, f"The panel of {claimed:,.0f} {text}{cure}")
    parts: list[Part] = ["If it is from a panel, give that one's size as ", Argument("ld_samples"), "."]
    return Message(Kind.CHECK, f"The LD is not the sample's own: it {text}", *parts)


def _has_no_signs(ld: Ld) -> bool:
    return isinstance(ld.entries, LdMatrix) and bool(ld.entries.values.min() >= 0)


def _follows_roots(ld: Ld, z: Floats) -> bool:
    """Whether the roots of the strongest marker's LD predict the other z far better than its LD does."""
    lead = int(abs(z).argmax())
    column = np.maximum(ld.column(lead), 0.0)
    is_near = column > _NEAR

    def squared_misses(correlations: Floats) -> float:
        return float(((abs(z) - abs(z[lead]) * correlations)[is_near] ** 2).sum())

    return squared_misses(column) > _FAR_BETTER * squared_misses(np.sqrt(column)) + 2 * _EVIDENCE


def _refuse_squares(ld: Ld, suspects: Suspects) -> None:
    if suspects.is_blamed.sum() >= _MANY_BLAMED and _has_no_signs(ld):
        text = " has no negative entry, and contradicts the signs of many z. It likely holds r². "
        raise InputError(Kind.VALUES, THE_LD, text, "Give r with its sign, as from plink --r square.")


def blame(labels: pd.Index, z: Floats, suspects: Suspects, is_kept: bool) -> Message:
    """It names the suspects, the worst first."""
    blamed = np.flatnonzero(suspects.is_blamed)
    blamed = blamed[np.argsort(-abs(z - suspects.expected)[blamed], kind="stable")]
    worst = blamed[0]
    text = (
        f"The LD contradicts the z of {plural(len(blamed), 'marker')}: {listing(labels[blamed], 10)}. "
        f"{'The first' if len(blamed) > 1 else 'It'} has {z[worst]:.1f} where its neighbours imply "
        f"{suspects.expected[worst]:.1f}"
    )
    text += ", as if its alleles were flipped. " if z[worst] * suspects.expected[worst] < 0 else ". "
    if is_kept:
        return Message(Kind.CHECK, text, "Such markers were kept, and can give false signals.")
    return Message(
        Kind.CHECK,
        text,
        "Such markers were left out. To keep them, give ",
        Argument("keep_suspects", True),
        ".",
    )
