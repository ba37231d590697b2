"""Matching statistics with the markers of the LD, so that each z is that of the allele which it counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sven_ppl.data.names import has_names
from sven_ppl.data.summary.statistics import has_places, names_of
from sven_ppl.io.formats.markers import standard_chromosome
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.messages import Argument, Cure, InputError, Kind, Notes
from sven_ppl.support.phrases import listing, plural

# How a marker's alleles are those of the panel, from the likeliest way on.
_SAME, _SWAPPED, _OTHER_STRAND, _BOTH, _NO_WAY = range(5)
_COMPLEMENTS = {"A": "T", "T": "A", "C": "G", "G": "C"}
#: The frequencies of an A/T or C/G marker tell its strand if both are this far from ½, and this close
#: together.
_CLEAR_FREQUENCY = 0.1
_LIKE_FREQUENCY = 0.2
#: If less of the smaller list matches, the positions are those of another build, which match by chance.
_LEAST_OVERLAP = 0.1
#: A marker that is lost is named if it has the largest z, or this share of it and a z above `_STRONG`.
_NEARLY_STRONGEST = 0.9
_STRONG = 4.0
#: In base pairs. Markers that are further apart are seldom linked.
_REACH_OF_LD = 1_000_000


class Harmonised(NamedTuple):
    columns: Ints  #: of the LD, in increasing order
    statistics: pd.DataFrame  #: a row for each, by the LD's name for it


def harmonise(
    statistics: pd.DataFrame,
    markers: pd.DataFrame,
    frequencies: Callable[[Ints], Floats] | None,
    notes: Notes,
) -> Harmonised:
    """`markers` are the LD's. Without their `frequencies`, the strand is known to be the same."""
    pairs = _pairs(statistics, markers, notes)
    own = statistics.iloc[pairs["row"]]
    ways = _ways(own, markers.iloc[pairs["column"]], notes)
    pairs = pairs.assign(
        way=ways, is_ambiguous=_is_ambiguous(markers.iloc[pairs["column"]]) & ("allele" in own)
    )
    absent = len(statistics) - pairs["row"].nunique()
    pairs = pairs[pairs["way"] != _NO_WAY].sort_values("way", kind="stable").drop_duplicates("row")
    _require_overlap(len(pairs), statistics, markers)
    counts = {"absent from the LD": absent, "with other alleles": len(statistics) - absent - len(pairs)}
    matched = pairs["row"].to_numpy()
    pairs = pairs.drop_duplicates("column").sort_values("column")
    counts["listed twice"] = len(matched) - len(pairs)
    unsettled = pairs[:0]
    if frequencies is not None and pairs["is_ambiguous"].any():
        pairs = _by_frequency(pairs, statistics, frequencies)
        unsettled = pairs[pairs["way"] == _NO_WAY]
        pairs = pairs[pairs["way"] != _NO_WAY]
    counts["A/T or C/G without a frequency that tells the strand"] = len(unsettled)
    _report(pairs["way"].to_numpy(), counts, notes)
    _warn_of_strong_losses(statistics, np.setdiff1d(matched, unsettled["row"]), notes)
    columns = pairs["column"].to_numpy()
    return Harmonised(
        columns, _turned(statistics.iloc[pairs["row"]], pairs["way"].to_numpy(), markers.iloc[columns])
    )


def _pairs(statistics: pd.DataFrame, markers: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Each `row` of the statistics, with each `column` of the LD that it may be."""
    has_alleles = "allele" in statistics and "allele" in markers
    both_named = has_names(statistics.index) and has_names(markers.index)
    if has_places(statistics) and has_places(markers) and (has_alleles or not both_named):
        own, other = map(_places, (statistics, markers))
    elif both_named:
        variants = markers["variant"] if has_alleles and "variant" in markers else markers.index
        own, other = (
            pd.DataFrame({"name": np.asarray(names, object)}) for names in (statistics.index, variants)
        )
    elif len(statistics) == len(markers):
        if has_names(statistics.index) or has_names(markers.index):
            notes.add(
                Kind.JOIN, "Paired the statistics with the LD in their order, as one of them has no names."
            )
        return pd.DataFrame({"row": np.arange(len(markers)), "column": np.arange(len(markers))})
    else:
        text = (
            f" has {len(markers):,} markers, and the statistics have {len(statistics):,}. Give both names, "
        )
        raise InputError(Kind.SHAPE, Argument("ld"), text, "or the same markers in the same order.")
    own = own.rename_axis("row").dropna().reset_index()
    return own.merge(other.rename_axis("column").reset_index())[["row", "column"]]


def _places(table: pd.DataFrame) -> pd.DataFrame:
    codes, names = pd.factorize(table["chromosome"])
    chromosomes = np.array([*map(standard_chromosome, names), None], object)[codes]
    return pd.DataFrame({"chromosome": chromosomes, "position": table["position"].to_numpy(np.float64)})


def _alleles(table: pd.DataFrame, name: str) -> Array:
    """In upper case, and empty where they are unknown."""
    codes, alleles = pd.factorize(table[name] if name in table else np.full(len(table), ""))
    return np.array([*(str(allele).upper() for allele in alleles), ""], object)[codes]


def _complements(alleles: Array) -> Array:
    """Longer alleles get none: a deletion's complement may be another deletion."""
    return np.array([_COMPLEMENTS.get(allele, allele and "?") for allele in alleles], object)


def _is_ambiguous(markers: pd.DataFrame) -> Array:
    counted = _alleles(markers, "allele")
    return (counted != "") & (_complements(counted) == _alleles(markers, "other_allele"))


def _ways(statistics: pd.DataFrame, markers: pd.DataFrame, notes: Notes) -> Ints:
    if "allele" not in statistics or "allele" not in markers:
        if "allele" in markers or "allele" in statistics:
            text = "The statistics or the LD name no alleles, so both are taken to count the same allele."
            notes.warn(Kind.CODING, text)
        return np.full(len(statistics), _SAME)
    effect = _alleles(statistics, "allele")
    other = _alleles(statistics, "other_allele")
    counted = _alleles(markers, "allele")
    uncounted = _alleles(markers, "other_allele")
    fits = [
        (one == first) & ((two == second) | (two == ""))
        for one, two in ((effect, other), (_complements(effect), _complements(other)))
        for first, second in ((counted, uncounted), (uncounted, counted))
    ]
    return np.select(fits, [_SAME, _SWAPPED, _OTHER_STRAND, _BOTH], _NO_WAY)


def _by_frequency(
    pairs: pd.DataFrame, statistics: pd.DataFrame, frequencies: Callable[[Ints], Floats]
) -> pd.DataFrame:
    """A/T and C/G markers read the same on both strands."""
    ambiguous = pairs[pairs["is_ambiguous"]]
    own = (
        np.full(len(statistics), np.nan)
        if "frequency" not in statistics
        else statistics["frequency"].to_numpy()
    )
    own = own[ambiguous["row"]] - 0.5
    panels = frequencies(ambiguous["column"].to_numpy()) - 0.5
    are_far_from_half = np.minimum(abs(own), abs(panels)) > _CLEAR_FREQUENCY
    are_close = abs(abs(own) - abs(panels)) < _LIKE_FREQUENCY
    is_clear = are_far_from_half & are_close
    is_written_alike = ambiguous["way"] == _SAME
    same_allele = np.where(is_written_alike, _SAME, _OTHER_STRAND)
    other_allele = np.where(is_written_alike, _BOTH, _SWAPPED)
    ways = pairs["way"].to_numpy(copy=True)
    ways[pairs["is_ambiguous"]] = np.select(
        [~is_clear, own * panels > 0], [_NO_WAY, same_allele], other_allele
    )
    return pairs.assign(way=ways)


def _require_overlap(count: int, statistics: pd.DataFrame, markers: pd.DataFrame) -> None:
    if count and count >= _LEAST_OVERLAP * min(len(statistics), len(markers)):
        return
    text = f"Only {count:,} of the statistics' {len(statistics):,} markers are among the {len(markers):,} of "
    if has_places(statistics) and has_places(markers):
        cause = ". Their positions are likely of another genome build. Lift one over, or join by name with "
        raise InputError(Kind.JOIN, text, Argument("ld"), cause, Cure.LEAVE_OUT_POSITIONS, ".")
    examples = f": {listing(statistics.index[:3])} against {listing(markers.index[:3])}. Name them alike."
    raise InputError(Kind.JOIN, text, Argument("ld"), examples)


def _report(ways: Ints, losses: dict[str, int], notes: Notes) -> None:
    if not len(ways):
        raise InputError(Kind.JOIN, "Every marker is A/T or C/G, and no frequency tells its strand.")
    swapped = int(np.isin(ways, (_SWAPPED, _BOTH)).sum())
    on_other_strand = int(np.isin(ways, (_OTHER_STRAND, _BOTH)).sum())
    if swapped or on_other_strand:
        text = f"{swapped:,} had their alleles swapped, and {on_other_strand:,} were on the other strand."
        notes.add(Kind.CODING, f"Matched {plural(len(ways), 'marker')} with the LD: {text}")
    if total := sum(losses.values()):
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in losses.items() if count)
        notes.add(Kind.LEFT_OUT, f"Left out {plural(total, 'marker')}: {reasons}.")


def _is_elsewhere(statistics: pd.DataFrame, kept: Ints) -> Array:
    """Whether each marker is too far from those kept to share their signals."""
    if not has_places(statistics):
        return np.zeros(len(statistics), bool)
    places = _places(statistics)
    spans = places.iloc[kept].groupby("chromosome")["position"].agg(["min", "max"])
    first, last = spans.reindex(places["chromosome"]).to_numpy().T
    is_near = places["position"].between(first - _REACH_OF_LD, last + _REACH_OF_LD)
    return (places.notna().all(axis=1) & ~is_near).to_numpy()


def _warn_of_strong_losses(statistics: pd.DataFrame, kept: Ints, notes: Notes) -> None:
    strength = np.nan_to_num(abs(statistics["z"].to_numpy())) * ~_is_elsewhere(statistics, kept)
    is_named = (strength == strength.max()) | (strength > max(_STRONG, _NEARLY_STRONGEST * strength.max()))
    is_named[kept] = False
    if is_named.any():
        lost = np.flatnonzero(is_named)
        names = listing(names_of(statistics.iloc[lost[np.argsort(-strength[lost], kind="stable")]]))
        notes.warn(
            Kind.LEFT_OUT,
            f"Of the strongest markers, the LD has no sure match for {names}. If the cause is among those, a "
            "credible set holds its neighbours instead.",
        )


def _turned(statistics: pd.DataFrame, ways: Ints, markers: pd.DataFrame) -> pd.DataFrame:
    """With the LD's names, places and alleles, where it has them."""
    is_swapped = np.isin(ways, (_SWAPPED, _BOTH))
    table = statistics.set_axis(markers.index) if has_names(markers.index) else statistics
    table = table.assign(z=np.where(is_swapped, -table["z"], table["z"]), **dict(markers.items()))
    if "frequency" in table:
        table["frequency"] = np.where(is_swapped, 1 - table["frequency"], table["frequency"])
    return table.drop(columns="beta", errors="ignore").rename_axis(None)
