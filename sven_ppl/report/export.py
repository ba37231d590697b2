"""Saving a run: its fits, tables, plots and page."""

import shutil

from sven_ppl.io.tables import write_csv
from sven_ppl.report.figures import pictures
from sven_ppl.report.folder import Folder
from sven_ppl.report.page import render
from sven_ppl.report.run import Run
from sven_ppl.report.tables import tables


def export(run: Run, folder: Folder) -> None:
    """All of the files, or none."""
    found, drawn = tables(run), pictures(run)
    page = render(run, found["inclusion.csv"], drawn)
    with folder.replacing() as new:
        run.main.save(new / "fit.nc")
        for method, posterior in run.fits.items() if len(run.fits) > 1 else ():
            if method == run.method:
                shutil.copyfile(new / "fit.nc", new / f"{method}.nc")
            else:
                posterior.save(new / f"{method}.nc")
        for name, table in found.items():
            write_csv(table, new / name)
        for name, picture in drawn.items():
            (new / f"{name}.png").write_bytes(picture.png)
        # A file name that is not valid Unicode reaches the page through the command.
        (new / "report.html").write_bytes(page.encode(errors="replace"))
