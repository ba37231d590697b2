"""Saving a run of many loci: its tables and page. The fits were saved as they finished."""

from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from sven_ppl.data.schema import PER_ALLELE
from sven_ppl.io.tables import write_csv
from sven_ppl.posterior.score_file import has_alleles, score_table, write_score_table
from sven_ppl.report import plots
from sven_ppl.report.figures import Picture, draw
from sven_ppl.report.folder import Folder
from sven_ppl.report.many_fits import fit_path, inclusion_table, overview_table
from sven_ppl.report.page import template, write_page
from sven_ppl.report.run import SCORE_FILE, InputFile
from sven_ppl.support.messages import Kind, Message
from sven_ppl.support.version import __version__
from sven_ppl.traits.folder import file_stems
from sven_ppl.traits.loci import Loci, count_of_loci
from sven_ppl.traits.result import STATES

#: A plot takes some 60 kB of the page. Beyond so many loci, the strongest get one.
_MOST_PLOTTED = 1000
#: A page of many plots has them coarser.
_DOTS_PER_INCH = 100


class LociRun(NamedTuple):
    loci: Loci
    failures: dict[str, str]  #: in the command line's words
    files: list[InputFile]
    notes: list[Message]
    command: str


def export_loci(run: LociRun, folder: Folder) -> None:
    """All of the files, or none."""
    loci = run.loci
    sets = loci.credible_sets()
    overview = loci.overview()
    stems = file_stems([*loci, *run.failures])
    overview["sets"] = sets.groupby("locus")["set"].max().reindex(overview.index, fill_value=0)
    overview["fit"] = [fit_path(stems[locus]) for locus in loci]
    scores = [
        score_table(fit._record, fit.coef())
        for fit in loci.values()
        if has_alleles(fit._record) and fit._record.schema.summary == PER_ALLELE
    ]
    page = template("loci.html").render(
        run=run,
        title=f"Fine-mapping of {count_of_loci(len(loci))}",
        loci=overview.reset_index().to_dict("records"),
        sets={locus: [own for _, own in table.groupby("set")] for locus, table in sets.groupby("locus")},
        notes={
            locus: [note for note in fit._record.description.notes if note.kind is not Kind.CHECK]
            for locus, fit in loci.items()
        },
        states=STATES,
        pictures=_pictures(loci, overview["largest_z"].sort_values().index[-_MOST_PLOTTED:].tolist()),
        has_scores=bool(scores),
        version=__version__,
    )
    tables = {
        "loci.csv": overview_table(overview),
        "credible_sets.csv": sets.set_index("locus"),
    }
    if loci:
        tables["inclusion.csv"] = inclusion_table(loci, ["locus", "marker"])
    with folder.replacing() as new:
        for name, table in tables.items():
            write_csv(table, new / name)
        if scores:
            write_score_table(pd.concat(scores).drop_duplicates(["ID", "A1"]), new / SCORE_FILE)
        write_page(page, new)


def _pictures(loci: Loci, plotted: list[Hashable]) -> dict[str, Picture]:
    drawn = {}
    for locus in plotted:
        fit = loci[locus]
        drawn[f"region {locus}"] = draw(plots.plot_region, fit, width=8.5, height=4.6, dots=_DOTS_PER_INCH)
        if "ld" in fit._record.failed_checks:
            drawn[f"ld {locus}"] = draw(plots.plot_ld_check, fit, width=4.8, height=4.0, dots=_DOTS_PER_INCH)
    return drawn
