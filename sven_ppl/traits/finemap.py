"""Finding the loci of a study's summary statistics, and fitting each."""

import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sven_ppl.data.names import has_names
from sven_ppl.data.summary.preparation import SAME, claimed_size
from sven_ppl.data.summary.statistics import as_table, has_places, usual_size
from sven_ppl.io.formats import read_genotypes
from sven_ppl.io.formats.markers import standard_chromosome
from sven_ppl.io.formats.selection import Region, as_regions
from sven_ppl.io.genotypes import Genotypes
from sven_ppl.matrices.packed import Packed
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.support.checks import number, whole_number
from sven_ppl.support.compiled import Ints
from sven_ppl.support.messages import Argument, InputError, Kind, Notes
from sven_ppl.support.phrases import listing, plural
from sven_ppl.traits.loci import Loci
from sven_ppl.traits.running import run_all
from sven_ppl.traits.worker import Worker

#: The usual level of a genome-wide study, and a distance over which LD has mostly decayed in people.
THRESHOLD = 5e-8
WINDOW = 500_000
#: The name of the one locus that a matrix of LD has.
_WHOLE = "locus"


def finemap(
    statistics: Any,
    ld: Any,
    *,
    region: str | Sequence[str] | None = None,
    threshold: float = THRESHOLD,
    window: int = WINDOW,
    n: float | None = None,
    prior_weights: Any = None,
    method: str = "auto",
    folder: str | os.PathLike[str] | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Loci:
    """Find the loci in a study's summary statistics, and fit each by `SpikeSlab.from_summary`.

    A locus that cannot be fitted gives a warning, and the others go on.

    Args:
        statistics: A table as `read_summary` gives it, or a file that it reads.
        ld: A reference panel, as `Genotypes` or their path. For one locus it may be a matrix of signed
            correlations.
        region: The locus to fit, such as `"7:1500000-2500000"`, or a list of them. The default is to find the
            loci.
        threshold: Each marker whose p-value is below this starts a locus.
        window: A locus reaches so many base pairs to either side of such a marker. Loci that overlap are
            merged.
        n: The number of people in the study. For cases and controls give 4 / (1/cases + 1/controls). The
            default is the table's.
        prior_weights: Factors on the markers' prior odds, or the name of their column. The default is the
            table's `prior_weight`, if it has one.
        method: `"auto"` for `fit`, or else `"sven"`, `"gibbs"`, `"metropolis"` or `"exact"`.
        folder: Each fit is saved here as it finishes. A later call fits only the loci that are absent, or
            whose data or options have changed.
        client: A Dask client, whose workers then fit the loci.
        threads: The number of threads that fit the loci where there is no client. The default is all cores.
        progress: Whether to show a progress bar. The default is to show one in a terminal or a notebook.
        **options: Arguments of `SpikeSlab.from_summary` and of the method, such as `ld_samples` and
            `tolerance`.
    """
    threshold = number("threshold", threshold, below=1)
    window = whole_number("window", window, most=10**10)
    regions = None if region is None else as_regions(region)
    worker = _LocusWorker(method, options, SpikeSlab.from_summary)
    notes = Notes()
    table = as_table(statistics, notes, n=n, prior_weight=prior_weights)
    if isinstance(ld, str | os.PathLike):
        ld = read_genotypes(ld, region=region)
    claimed_size(ld, options.get("ld_samples"))
    if "n" not in table and not (isinstance(ld, Genotypes) and options.get("ld_samples") == SAME):
        usual_size(table)  # which says what to give
    least_z = -ndtri(threshold / 2)
    loci = dict(_loci(table, ld, regions, least_z, window, notes))
    if not loci:
        return Loci({}, {}, notes)
    running = {"folder": folder, "client": client, "threads": threads, "progress": progress}
    # The largest start first, so that no thread is left alone with one at the end.
    found = run_all(loci, lambda _: worker, noun="locus", rank=lambda one: -len(one.statistics), **running)
    return Loci(*found, notes)


@dataclass(frozen=True, eq=False)
class _Locus:
    statistics: pd.DataFrame
    ld: Any  #: None, if the panel has no marker here

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker of a cluster is sent this locus of a mapped panel, and not all of it."""
        ld = self.ld
        if isinstance(ld, Genotypes) and isinstance(ld.packed, Packed):
            ld = replace(ld, packed=ld.packed.compact(), path=None)
        return _Locus, (self.statistics, ld)


class _LocusWorker(Worker):
    def _model(self, job: _Locus) -> SpikeSlab:
        if job.ld is None or not len(job.statistics):
            lacking = "panel has" if job.ld is None else "statistics have"
            text = (
                f"The {lacking} no marker there. Check the chromosome, and that both have one genome build."
            )
            raise InputError(Kind.JOIN, text)
        return SpikeSlab.from_summary(job.statistics, ld=job.ld, **self._of_model)


class _Places:
    """The rows of a table by chromosome, each in the order of their positions."""

    def __init__(self, table: pd.DataFrame) -> None:
        codes, names = pd.factorize(table["chromosome"])
        numbers, self.chromosomes = pd.factorize(np.array(list(map(standard_chromosome, names)), object))
        self._positions = table["position"].to_numpy()
        numbers = np.where(self._positions >= 0, np.append(numbers, -1)[codes], -1)
        self._by_chromosome = {}
        for own, name in enumerate(self.chromosomes):
            rows = np.flatnonzero(numbers == own)
            rows = rows[np.argsort(self._positions[rows], kind="stable")]
            self._by_chromosome[name] = rows, self._positions[rows]

    def within(self, region: Region) -> Ints:
        rows, positions = self._by_chromosome.get(region.chromosome, np.empty((2, 0), np.int64))
        return rows[positions.searchsorted(region.first) : positions.searchsorted(region.last, "right")]

    def around(self, is_marked: Any, window: int) -> Iterator[Region]:
        for name, (rows, positions) in self._by_chromosome.items():
            marked = positions[is_marked[rows]].astype(np.int64)
            for run in np.split(marked, np.flatnonzero(np.diff(marked) > 2 * window) + 1):
                if len(run):
                    yield Region(name, max(int(run[0]) - window, 0), int(run[-1]) + window)


def _loci(
    table: pd.DataFrame, ld: Any, regions: list[Region] | None, least_z: float, window: int, notes: Notes
) -> Iterator[tuple[Hashable, _Locus]]:
    is_panel = isinstance(ld, Genotypes) and has_places(ld.markers)
    if regions is None and not is_panel:
        yield _WHOLE, _Locus(table, ld)
        return
    if not has_places(table):
        table = _with_places(table, ld.markers if is_panel else None, least_z, notes)
    own = _Places(table)
    panels = _Places(ld.markers) if is_panel else None
    if regions is None:
        regions = list(own.around(abs(table["z"].to_numpy()) > least_z, window))
    for one in regions:
        part = ld
        if panels is not None:
            columns = np.sort(panels.within(one))
            part = ld.subset(markers=columns) if len(columns) else None
        yield f"{one.chromosome}:{one.first}-{one.last}", _Locus(_trimmed(table.iloc[own.within(one)]), part)


def _trimmed(table: pd.DataFrame) -> pd.DataFrame:
    """Without categories, which would carry every allele of the genome into each locus."""
    return table.astype(dict.fromkeys(table.select_dtypes("category"), object))


def _with_places(
    table: pd.DataFrame, markers: pd.DataFrame | None, least_z: float, notes: Notes
) -> pd.DataFrame:
    """The statistics of the markers that a panel has by name, with its chromosomes and positions."""
    found = np.empty(0, np.int64) if markers is None else markers.index.get_indexer(table.index)
    if markers is None or not has_names(table.index) or not (found >= 0).any():
        text = "The statistics have no positions, and no names that a panel has. Name their columns in "
        raise InputError(Kind.NAMES, text, Argument("columns"), ".")
    if len(lost := table[(found < 0) & (abs(table["z"]) > least_z)]):
        names = listing(lost.index[np.argsort(-abs(lost["z"].to_numpy()), kind="stable")])
        notes.warn(Kind.LEFT_OUT, f"The panel lacks {plural(len(lost), 'significant marker')}: {names}.")
    notes.add(Kind.JOIN, f"Took the positions of {plural(int((found >= 0).sum()), 'marker')} from the panel.")
    places = markers.iloc[found[found >= 0]]
    return table[found >= 0].assign(**{name: places[name].to_numpy() for name in ("chromosome", "position")})
