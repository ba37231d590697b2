"""What a report is about, and the names of its files."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sven_ppl.posterior.result import Posterior

if TYPE_CHECKING:
    from sven_ppl.posterior.comparison import Comparison

_ALWAYS = (
    *("report.html", "fit.nc", "inclusion.csv", "coefficients.csv", "top_models.csv", "credible_sets.csv"),
    *("pip.png", "manhattan.png", "models.png", "size.png", "path.png", "runs.png"),
)


@dataclass(frozen=True)
class Run:
    """One command's work."""

    fits: dict[str, Posterior]  #: by the method's name on the command line
    files: list[tuple[str, str]]  #: each input's name, and what it holds
    notes: list[str]
    command: str
    comparison: "Comparison | None" = None
    verdict: str = ""  #: of the comparison
    resumed: str | None = None  #: the fit that this run continues

    @property
    def method(self) -> str:
        """The method whose answer is reported: of several, the one that the others are measured against."""
        return (self.comparison and self.comparison.reference) or next(iter(self.fits))

    @property
    def main(self) -> Posterior:
        return self.fits[self.method]


def possible_files(methods: list[str]) -> list[str]:
    """Every name that a run of these methods may write, which is known before it starts."""
    compared = ["comparison.csv", "comparison.png", *(f"{method}.nc" for method in methods)]
    return [*_ALWAYS, *(compared if len(methods) > 1 else [])]
