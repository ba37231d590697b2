"""Packed genotypes with the names of their samples and markers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sven_ppl.matrices.packed import Packed, pack
from sven_ppl.support.checks import number
from sven_ppl.support.compiled import Array, Floats, Ints
from sven_ppl.support.machine import memory
from sven_ppl.support.messages import Kind, Message
from sven_ppl.support.phrases import listing, plural
from sven_ppl.support.threads import spans, use_threads


@dataclass(frozen=True, eq=False, repr=False)
class Genotypes:
    """Samples by markers, at one or two bits a call. Use it as X.

    Make one with `read_plink` or `Genotypes.from_array`. Subsets share the packed bytes.
    """

    packed: Packed
    #: A row for each marker, by name. PLINK files give chromosome, position, allele and other_allele.
    markers: pd.DataFrame
    #: The samples' IDs, or None where they have none.
    samples: pd.Index | None = None
    #: For each filter that was applied, the markers that it removed.
    removed: dict[str, pd.Index] = field(default_factory=dict)
    #: The `.bed` file that is mapped, which workers on a cluster open for themselves.
    path: Path | None = None

    @classmethod
    def from_array(
        cls, calls: Any, *, markers: Sequence[Any] | None = None, samples: Sequence[Any] | None = None
    ) -> "Genotypes":
        """Pack an array, DataFrame or sparse matrix of 0, 1, 2 and NaN, with a row for each sample.

        Calls that are all 0 or 1 take one bit each, and others two.
        """
        if isinstance(calls, pd.DataFrame):
            markers = calls.columns if markers is None else markers
            if samples is None and not isinstance(calls.index, pd.RangeIndex):
                samples = calls.index
            calls = (
                calls.to_numpy(np.float32, na_value=np.nan)
                if calls.isna().any(axis=None)
                else calls.to_numpy()
            )
        calls = calls.tocsc() if sparse.issparse(calls) else np.asarray(calls)
        if calls.ndim != 2 or 0 in calls.shape or calls.dtype.kind not in "biuf":
            raise ValueError(
                f"calls must be numbers, samples by markers; got {calls.dtype} of shape {calls.shape}."
            )
        n, p = calls.shape
        for name, given, count in (("markers", markers, p), ("samples", samples, n)):
            if given is not None and len(given) != count:
                raise ValueError(f"{name} has {len(given):,} names, but calls has {count:,} {name}.")
        parts = spans(p, 2**22 // n)
        bits = max(_bits_needed(_rows_of(calls, part), part.start) for part in parts)
        codes = np.empty((p, -(-n * bits // 8)), np.uint8)
        for part in parts:
            codes[part] = pack(_rows_of(calls, part), bits)
        names = pd.RangeIndex(p) if markers is None else pd.Index(markers)
        ids = None if samples is None else pd.Index(samples).astype(str)
        return cls(Packed(codes, bits, np.arange(p), np.arange(n)), pd.DataFrame(index=names), ids)

    @property
    def shape(self) -> tuple[int, int]:
        return self.packed.shape

    def __len__(self) -> int:
        return self.shape[0]

    def to_numpy(self) -> Floats:
        """The calls as a dense float64 array, with NaN where they are missing."""
        if 8 * math.prod(self.shape) > memory():
            raise ValueError(
                f"As float64 these genotypes take {8 * math.prod(self.shape) / 1e9:,.0f} GB, which is "
                "more than the memory. Use them as X as they are, or take a subset first."
            )
        return self.packed.calls(np.arange(self.shape[1])).T

    def subset(self, *, samples: Any = None, markers: Any = None) -> "Genotypes":
        """Some samples and markers, each chosen by names, positions, a slice or a boolean mask."""
        rows = _positions("samples", samples, self.samples, self.shape[0])
        columns = _positions("markers", markers, self.markers.index, self.shape[1])
        ids = None if self.samples is None else self.samples[rows]
        packed = self.packed.restrict(rows).take(columns)
        return replace(self, packed=packed, markers=self.markers.iloc[columns], samples=ids)

    def filter(
        self, *, min_maf: float | None = None, max_missing: float | None = None, drop_duplicates: bool = False
    ) -> "Genotypes":
        """Without markers that are often missing, are rare, or repeat an earlier marker's calls.

        The filters apply in that order, to the present samples. `removed` lists what each took.
        """
        failing = {}
        with use_threads(None):
            if max_missing is not None:
                limit = number("max_missing", max_missing, above=-1e-300, below=1)
                failing[f"missing in over {100 * limit:g}% of samples"] = (
                    self.packed.tally.missing > limit * len(self)
                )
            if min_maf is not None:
                limit = number("min_maf", min_maf, above=-1e-300, below=0.5)
                frequency = self.packed.mean / self.packed.bits
                failing[f"minor allele frequency under {limit:g}"] = (
                    abs(frequency - 0.5) > 0.5 - limit + 1e-12
                )
            if drop_duplicates:
                failing["duplicate"] = pd.DataFrame(self.packed.fingerprints().T).duplicated().to_numpy()
        kept, removed = np.ones(self.shape[1], bool), dict(self.removed)
        for reason, fails in failing.items():
            removed[reason] = self.markers.index[fails & kept].append(removed.get(reason, []))
            kept &= ~fails
        if not kept.any():
            raise ValueError("The filters removed every marker. Lower min_maf or raise max_missing.")
        return replace(self.subset(markers=kept), removed=removed) if failing else self

    @property
    def messages(self) -> list[Message]:
        """What the filters removed, for the notes of a fit."""
        return [
            Message(Kind.LEFT_OUT, f"Removed {plural(len(names), 'marker')}: {reason}.")
            for reason, names in self.removed.items()
        ]

    @property
    def notes(self) -> list[str]:
        """What the filters removed, in words."""
        return [str(message) for message in self.messages]

    def __repr__(self) -> str:
        size = f"Genotypes: {plural(self.shape[0], 'sample')} by {plural(self.shape[1], 'marker')}."
        return " ".join([size, *self.notes])


def _rows_of(calls: Any, part: slice) -> Array:
    block = calls[:, part]
    return (block.toarray() if sparse.issparse(block) else block).T


def _bits_needed(block: Array, first: int) -> int:
    binary = (block == 0) | (block == 1)
    if binary.all():
        return 1
    wrong = ~(binary | (block == 2) | (block != block))
    if wrong.any():
        j, i = np.argwhere(wrong)[0]
        raise ValueError(
            f"calls holds {block[j, i]} in row {i}, column {first + j}. Genotypes are 0, 1, 2 or NaN; "
            "pass dosages as a plain array."
        )
    return 2


def _positions(name: str, choice: Any, names: pd.Index | None, count: int) -> Ints:
    everything = np.arange(count)
    if choice is None or isinstance(choice, slice):
        return everything[choice or slice(None)]
    kind = np.asarray(choice).dtype.kind
    if kind in "biu":
        try:
            positions = everything[np.asarray(choice)]
        except IndexError as error:
            raise ValueError(f"{name} does not fit the {count:,} {name} here: {error}.") from None
    elif names is None or not names.is_unique:
        raise ValueError(f"These {name} have no unique names. Choose them by position.")
    else:
        positions = names.get_indexer(choice)
        if (positions < 0).any():
            raise ValueError(
                f"Unknown {name}: {listing(c for c, i in zip(choice, positions, strict=True) if i < 0)}."
            )
    if len(positions) == 0 or len(np.unique(positions)) < len(positions):
        raise ValueError(f"{name} must choose at least one, and none twice.")
    return positions
