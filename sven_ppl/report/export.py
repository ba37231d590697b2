"""Saving a run: its fits, tables, plots and page."""

import shutil
from pathlib import Path

from sven_ppl.io.tables import write_csv
from sven_ppl.posterior.score_file import has_alleles
from sven_ppl.report.figures import pictures
from sven_ppl.report.folder import Folder
from sven_ppl.report.page import render, write_page
from sven_ppl.report.run import SCORE_FILE, Run
from sven_ppl.report.tables import tables


def export(run: Run, folder: Folder) -> None:
    """All of the files, or none."""
    csv_tables = tables(run)
    drawn = pictures(run)
    with folder.replacing() as new:
        constant = run.main.write_score(new / SCORE_FILE) if has_alleles(run.main._record) else None
        page = render(run, csv_tables["inclusion.csv"], drawn, constant)
        _save_fits(run, new)
        for name, table in csv_tables.items():
            write_csv(table, new / name)
        for name, picture in drawn.items():
            (new / f"{name}.png").write_bytes(picture.png)
        write_page(page, new)


def _save_fits(run: Run, folder: Path) -> None:
    """The main fit is fit.nc. Where there are several, each is also saved under its method's name."""
    run.main.save(folder / "fit.nc")
    if len(run.fits) == 1:
        return
    for method, posterior in run.fits.items():
        if method == run.method:
            shutil.copyfile(folder / "fit.nc", folder / f"{method}.nc")
        else:
            posterior.save(folder / f"{method}.nc")
