"""Saving a run of many traits: its tables, plot and page. The fits were saved as they finished."""

from typing import NamedTuple

import pandas as pd

from sven_ppl.io.tables import write_csv
from sven_ppl.posterior.result import Posterior
from sven_ppl.report import plots
from sven_ppl.report.figures import draw
from sven_ppl.report.folder import Folder
from sven_ppl.report.page import template
from sven_ppl.report.plots.canvas import ROW_HEIGHT
from sven_ppl.report.plots.traits import MOST_TRAITS
from sven_ppl.report.run import InputFile
from sven_ppl.support.messages import Message
from sven_ppl.support.version import __version__
from sven_ppl.traits.result import STATES, Traits

#: A trait's features below this probability are left out of the table of all traits.
_WORTH_LISTING = 0.01


class TraitsRun(NamedTuple):
    traits: Traits
    failures: dict[str, str]  #: in the command line's words
    stems: dict[str, str]  #: of the fits' files, by trait
    files: list[InputFile]
    notes: list[Message]
    command: str


def export_traits(run: TraitsRun, folder: Folder) -> None:
    """All of the files, or none."""
    traits = run.traits
    signals = traits.signals()
    overview = traits.overview()
    overview["signals"] = signals["trait"].value_counts().reindex(overview.index, fill_value=0)
    overview["fit"] = [f"fits/{run.stems[str(trait)]}.nc" for trait in traits]
    picture = draw(
        plots.plot_traits, traits, width=9.0, height=2.8 + ROW_HEIGHT * min(len(traits), MOST_TRAITS)
    )
    page = template("traits.html").render(
        run=run,
        traits=overview.reset_index().to_dict("records"),
        signals=signals.to_dict("records"),
        states=STATES,
        pictures={"signals": picture},
        version=__version__,
    )
    tables = {
        "traits.csv": overview.assign(failed_checks=overview["failed_checks"].map(", ".join)),
        "signals.csv": signals.assign(
            features=[", ".join(map(str, one)) for one in signals["features"]]
        ).set_index("locus"),
        "inclusion.csv": pd.concat(
            {trait: probable_features(fit) for trait, fit in traits.items()}, names=["trait", "feature"]
        ),
    }
    with folder.replacing() as new:
        for name, table in tables.items():
            write_csv(table, new / name)
        (new / "signals.png").write_bytes(picture.png)
        (new / "report.html").write_bytes(page.encode(errors="replace"))


def probable_features(fit: Posterior) -> pd.DataFrame:
    table = pd.DataFrame({"pip": fit.pip, "pip_error": fit.pip_error, "coef": fit.coef()})
    return table[table["pip"] >= _WORTH_LISTING].sort_values("pip", ascending=False, kind="stable")
