"""The CSV tables of a run."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sven_ppl.posterior.result import Posterior
from sven_ppl.report.run import Run

#: An interval costs a search for two quantiles, so only the features that matter get one.
_INTERVALS, _FAINT = 500, 0.001
_MODELS = 100


def tables(run: Run) -> dict[str, pd.DataFrame]:
    """By file name. The index is the first column."""
    posterior = run.main
    models = posterior.top_models(_MODELS)
    models = models.assign(size=models["features"].map(len), features=models["features"].map(_joined))
    found = {
        "inclusion.csv": inclusion(posterior),
        "coefficients.csv": _coefficients(posterior),
        "top_models.csv": models.set_axis(pd.RangeIndex(1, len(models) + 1, name="rank")),
        "credible_sets.csv": _credible_sets(posterior),
    }
    if run.comparison is not None:
        pip, errors = run.comparison.pip.add_prefix("pip_"), run.comparison.pip_error.add_prefix("pip_error_")
        both = pd.concat([pip, errors], axis=1).rename_axis("feature")
        found["comparison.csv"] = both.iloc[np.argsort(-pip.to_numpy().max(axis=1), kind="stable")]
    return found


def inclusion(posterior: Posterior) -> pd.DataFrame:
    """Every feature, the most probable first, with its coefficient in the models that have it."""
    pip, errors = posterior.pip, posterior.pip_error
    table = pip.to_frame().assign(
        pip_error=np.nan if errors is None else errors,
        in_map=pip.index.isin(posterior.map).astype(int),
        in_wam=pip.index.isin(posterior.wam).astype(int),
    )
    order = np.argsort(-pip.to_numpy(), kind="stable")
    leading = pip.index[order[: int(np.clip((pip >= _FAINT).sum(), 10, _INTERVALS))]]
    effects = posterior.coef_intervals(features=leading, given_included=True)
    table = table.join(effects.rename(columns={"mean": "coef"}).add_suffix("_if_included"))
    if (markers := posterior.markers) is not None:
        table = table.join(markers.drop(columns="pip"))
    return table.iloc[order].rename_axis("feature")


def _coefficients(posterior: Posterior) -> pd.DataFrame:
    """What a spreadsheet needs in order to predict. Features that are 0 throughout are left out."""
    models = ("average", "map", "wam")
    intercept = pd.DataFrame({model: [posterior.intercept(model)] for model in models}, ["(intercept)"])
    covariates = pd.DataFrame({model: posterior.covariate_coef(model) for model in models})
    features = pd.DataFrame({model: posterior.coef(model) for model in models})
    parts = {"intercept": intercept, "covariate": covariates, "feature": features[features.any(axis=1)]}
    table = pd.concat([part.assign(kind=kind) for kind, part in parts.items() if len(part)])
    return table[["kind", *models]].rename_axis("term")


def _credible_sets(posterior: Posterior) -> pd.DataFrame:
    """A row for each member."""
    pip = posterior.pip
    rows = [
        (number, feature, pip.loc[feature], found.probability, found.min_correlation)
        for number, found in enumerate(posterior.credible_sets().itertuples(), start=1)
        for feature in found.features
    ]
    columns = ["set", "feature", "pip", "set_probability", "min_correlation"]
    return pd.DataFrame(rows, columns=columns).set_index("set")


def _joined(features: list[Hashable]) -> str:
    return ", ".join(map(str, features))
