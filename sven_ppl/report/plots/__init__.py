"""Plots. Each draws on `ax`, or on a new figure, and returns the Axes."""

from sven_ppl.report.plots.comparison import plot_comparison
from sven_ppl.report.plots.effects import plot_effects
from sven_ppl.report.plots.features import plot_pip
from sven_ppl.report.plots.manhattan import plot_manhattan
from sven_ppl.report.plots.models import plot_models, plot_size
from sven_ppl.report.plots.outcomes import plot_calibration, plot_dispersion
from sven_ppl.report.plots.ratios import plot_ratios
from sven_ppl.report.plots.regions import plot_ld_check, plot_region
from sven_ppl.report.plots.residuals import plot_quantiles, plot_residuals
from sven_ppl.report.plots.search import plot_path, plot_runs
from sven_ppl.report.plots.survival import plot_hazards, plot_survival
from sven_ppl.report.plots.traits import plot_traits
from sven_ppl.report.plots.variance import plot_variance

__all__ = [
    "plot_calibration",
    "plot_comparison",
    "plot_dispersion",
    "plot_effects",
    "plot_hazards",
    "plot_ld_check",
    "plot_manhattan",
    "plot_models",
    "plot_path",
    "plot_pip",
    "plot_quantiles",
    "plot_ratios",
    "plot_region",
    "plot_residuals",
    "plot_runs",
    "plot_size",
    "plot_survival",
    "plot_traits",
    "plot_variance",
]
