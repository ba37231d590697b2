"""Bayesian variable selection, from ten predictors to a million."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from sven_ppl.support.version import __version__

if TYPE_CHECKING:
    from sven_ppl import datasets
    from sven_ppl.data.blocks import Blocks
    from sven_ppl.estimator import SvenRegressor
    from sven_ppl.fit import fit
    from sven_ppl.io.genotypes import Genotypes
    from sven_ppl.io.plink import read_plink
    from sven_ppl.io.tables import read_table
    from sven_ppl.mcmc.gibbs import gibbs
    from sven_ppl.mcmc.kernel import AddDeleteSwap
    from sven_ppl.mcmc.metropolis import metropolis
    from sven_ppl.model.likelihood import MarginalLinear
    from sven_ppl.model.priors import Bernoulli, BetaBinomial, Determinantal, ModelPrior, SizePrior
    from sven_ppl.model.slabs import GPrior, Ridge
    from sven_ppl.model.spike_slab import SpikeSlab
    from sven_ppl.posterior.comparison import Comparison, compare
    from sven_ppl.posterior.loading import load
    from sven_ppl.posterior.result import Posterior
    from sven_ppl.report.plots import (
        plot_comparison,
        plot_manhattan,
        plot_models,
        plot_path,
        plot_pip,
        plot_runs,
        plot_size,
    )
    from sven_ppl.search.exact import exact
    from sven_ppl.search.sven import sven
    from sven_ppl.support.messages import SvenWarning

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

# A name is imported on first use, so that a program loads only the libraries that it needs.
_HOMES = {
    "AddDeleteSwap": "mcmc.kernel",
    "Blocks": "data.blocks",
    "Genotypes": "io.genotypes",
    "MarginalLinear": "model.likelihood",
    "Posterior": "posterior.result",
    "SpikeSlab": "model.spike_slab",
    "SvenRegressor": "estimator",
    "SvenWarning": "support.messages",
    "datasets": "datasets",
    "exact": "search.exact",
    "fit": "fit",
    "gibbs": "mcmc.gibbs",
    "load": "posterior.loading",
    "metropolis": "mcmc.metropolis",
    "read_plink": "io.plink",
    "read_table": "io.tables",
    "sven": "search.sven",
    **dict.fromkeys(
        ["Bernoulli", "BetaBinomial", "Determinantal", "ModelPrior", "SizePrior"], "model.priors"
    ),
    **dict.fromkeys(["GPrior", "Ridge"], "model.slabs"),
    **dict.fromkeys(["Comparison", "compare"], "posterior.comparison"),
    **{name: "report.plots" for name in __all__ if name.startswith("plot_")},
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES[name]}")
    globals()[name] = module if name == "datasets" else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)


class _Package(ModuleType):
    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the module `fit` would otherwise put it in the place of its function.
        shadows = name == "fit" and isinstance(value, ModuleType)
        super().__setattr__(name, value.fit if shadows else value)


sys.modules[__name__].__class__ = _Package
