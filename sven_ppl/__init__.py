"""Bayesian variable selection, from ten predictors to a million."""

import importlib
from typing import TYPE_CHECKING, Any

from sven_ppl.data.blocks import Blocks
from sven_ppl.data.genotypes import Genotypes
from sven_ppl.data.plink import read_plink
from sven_ppl.fit import fit
from sven_ppl.mcmc.gibbs import gibbs
from sven_ppl.mcmc.metropolis import metropolis
from sven_ppl.model.likelihood import MarginalLinear
from sven_ppl.model.priors import Bernoulli, BetaBinomial, Determinantal, ModelPrior, SizePrior
from sven_ppl.model.slabs import GPrior, Ridge
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.posterior.result import Posterior
from sven_ppl.search.exact import exact
from sven_ppl.search.sven import sven
from sven_ppl.support.messages import SvenWarning
from sven_ppl.support.version import __version__

if TYPE_CHECKING:
    from sven_ppl import datasets
    from sven_ppl.data.tables import read_table
    from sven_ppl.estimator import SvenRegressor
    from sven_ppl.mcmc.kernel import AddDeleteSwap
    from sven_ppl.posterior.comparison import Comparison, compare
    from sven_ppl.posterior.storage import load
    from sven_ppl.report.plots import (
        plot_comparison,
        plot_manhattan,
        plot_models,
        plot_path,
        plot_pip,
        plot_runs,
        plot_size,
    )

__all__ = [
    "AddDeleteSwap",
    "Bernoulli",
    "BetaBinomial",
    "Blocks",
    "Comparison",
    "Determinantal",
    "GPrior",
    "Genotypes",
    "MarginalLinear",
    "ModelPrior",
    "Posterior",
    "Ridge",
    "SizePrior",
    "SpikeSlab",
    "SvenRegressor",
    "SvenWarning",
    "__version__",
    "compare",
    "datasets",
    "exact",
    "fit",
    "gibbs",
    "load",
    "metropolis",
    "plot_comparison",
    "plot_manhattan",
    "plot_models",
    "plot_path",
    "plot_pip",
    "plot_runs",
    "plot_size",
    "read_plink",
    "read_table",
    "sven",
]

# Imported on first use, so that scikit-learn, Matplotlib and the file libraries load only when needed.
_LAZY = {
    "AddDeleteSwap": "mcmc.kernel",
    "Comparison": "posterior.comparison",
    "SvenRegressor": "estimator",
    "compare": "posterior.comparison",
    "load": "posterior.storage",
    "read_table": "data.tables",
    **{name: "report.plots" for name in __all__ if name.startswith("plot_")},
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module(f"{__name__}.datasets")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
