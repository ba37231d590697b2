"""Draws of the whole hierarchy, in the form that ArviZ reads."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from sven_ppl.data.dataset import Dataset
from sven_ppl.model.signature import same_signature, signature
from sven_ppl.model.space import positions
from sven_ppl.model.spike_slab import require_model
from sven_ppl.posterior.coefficients import baseline_coefficients
from sven_ppl.posterior.mixture import Mixture, Parameters
from sven_ppl.posterior.prediction import Block, mean_responses
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.checks import seed_or_fresh, whole_number
from sven_ppl.support.compiled import Array, Ints
from sven_ppl.support.messages import warn
from sven_ppl.support.threads import spans
from sven_ppl.support.version import __version__

_FEATURES, _LEAST_PIP = 100, 0.01
_CHAIN_DRAWS, _ALL_DRAWS = 1000, 4000
_ROWS = 2500
_EXACT_CHAINS = 4
_READ_CELLS = 2**22

#: A variable's dimensions after chain and draw, and its values with a row for each draw.
Variables = dict[str, tuple[tuple[str, ...], Array]]


def to_arviz(posterior: Posterior, features: Any, rows: Any, draws: Any, model: Any, seed: Any) -> Any:
    rng = np.random.default_rng(seed_or_fresh(seed))
    dataset = posterior._dataset if model is None else _training_data(posterior, model)
    features, rows = _chosen_features(posterior, features), _chosen_rows(dataset, rows)
    numbers = _model_draws(posterior, draws, rng)
    # A run of a search can keep models to which the pooled runs give no weight, so `_mixture` will not do.
    distinct, which = np.unique(numbers.ravel(), return_inverse=True)
    parameters = Mixture(posterior._record.data, posterior._record.models.take(distinct)).draw(which, rng)

    schema = posterior._record.schema
    coordinates = {
        "chain": np.arange(numbers.shape[0]),
        "draw": np.arange(numbers.shape[1]),
        "feature": _coordinate(schema.labels[features], features),
        "covariate": _coordinate(schema.covariates, np.arange(len(schema.covariates))),
    }
    sampled: dict[str, Variables] = {
        "posterior": _parameters(posterior, numbers.ravel(), parameters, features, rng),
        "sample_stats": {"lp": ((), posterior._record.models.log_posterior[numbers.ravel()])},
    }
    groups = {}
    if dataset is not None and len(rows):
        coordinates["row"] = _coordinate(dataset.rows[rows], rows)
        sampled |= _pointwise(posterior, dataset, rows, parameters, rng)
        groups["observed_data"] = xr.Dataset(
            {"y": ("row", dataset.response.y[rows])}, {"row": coordinates["row"]}
        )
    groups = {name: _labelled(variables, coordinates) for name, variables in sampled.items()} | groups
    for group in groups.values():
        group.attrs = {"inference_library": "sven_ppl", "inference_library_version": __version__}
    groups["posterior"].attrs |= {
        "method": posterior.method,
        "verdict": posterior.verdict,
        "sampling_time": posterior.seconds,
        "n": posterior.n,
        "p": posterior.p,
    }
    return _container(groups)


def _training_data(posterior: Posterior, model: Any) -> Dataset:
    dataset, evidence = require_model(model).dataset, posterior._record.data
    same = model.labels.equals(posterior._record.schema.labels)
    if same and same_signature(posterior._record.description.signature, signature(model)):
        # The signature ignores signs and units, but the likelihood of a row does not.
        ours, theirs, features = evidence.baseline, dataset.response.baseline, evidence.features
        pairs: list[tuple[Any, Any, float]] = [
            (ours.y_mean, theirs.y_mean, ours.y_norm / ours.n),
            (ours.y_norm, theirs.y_norm, ours.y_norm),
            (ours.y_loadings, theirs.y_loadings, ours.y_norm),
            (evidence.cross_y, dataset.response.cross_y[features], 1.0),
        ]
        if all(np.allclose(a, b, rtol=0, atol=1e-5 * unit) for a, b, unit in pairs):
            return dataset
    raise ValueError("model is not the one that was fitted. Pass the same data, prior and slab.")


def _chosen_features(posterior: Posterior, features: Any) -> Ints:
    pip = posterior._record.inclusion
    if _is_all(features) or (features is None and len(pip) <= _FEATURES):
        return np.arange(len(pip))
    if features is not None:
        chosen = positions(posterior._record.schema.labels, features, "features")
        if not len(chosen):
            raise ValueError("features is empty. Name at least one, or leave it out.")
        return chosen
    leading = np.argsort(-pip, kind="stable")[: int(np.clip((pip >= _LEAST_PIP).sum(), 1, _FEATURES))]
    return np.union1d(leading, posterior._record.models.features(0))


def _chosen_rows(dataset: Dataset | None, rows: Any) -> Ints:
    if isinstance(rows, str) and not _is_all(rows):
        raise ValueError(f"rows must be a number of rows, or 'all'; got {rows!r}.")
    count = _ROWS if rows is None else np.inf if _is_all(rows) else whole_number("rows", rows, least=0)
    if dataset is None:
        if rows:
            raise ValueError("A loaded or unpickled fit has no training data. Pass its SpikeSlab as model=.")
        return np.empty(0, np.int64)
    n = len(dataset.response.y)
    if n <= count:
        return np.arange(n)
    if rows is None:
        warn(
            f"The log likelihood and predictions are exported for a random {_ROWS:,} of the {n:,} rows, so "
            "arviz.loo sums over those alone. Pass rows='all', or a number of rows."
        )
    # The seed is fixed because arviz.compare needs the same rows in every export.
    return np.sort(np.random.default_rng(0).permutation(n)[: int(count)])


def _is_all(option: Any) -> bool:
    return isinstance(option, str) and option == "all"


def _model_draws(posterior: Posterior, draws: Any, rng: np.random.Generator) -> Ints:
    """Chains by draws: the number of a model."""
    models, sample, search = posterior._record.models, posterior._record.sample, posterior._record.search
    chains = len(sample.draws) if sample else len(search.kept) if search else _EXACT_CHAINS
    default = int(np.clip(_ALL_DRAWS // chains, 10, _CHAIN_DRAWS))
    count = default if draws is None else whole_number("draws", draws, most=10**7)
    if sample is not None:
        kept = sample.draws.shape[1]
        if draws is not None and count > kept:
            raise ValueError(
                f"draws is {count:,}, but the sampler kept {kept:,} a chain. Ask for fewer, or sample again "
                "with a smaller thin."
            )
        count = min(count, kept)
        return sample.draws[:, np.arange(1, count + 1) * kept // count - 1]
    if search is None:
        return rng.choice(len(models.weight), (chains, count), p=models.weight)
    runs = map(np.flatnonzero, search.kept)
    return np.array([rng.choice(run, count, p=softmax(models.log_posterior[run])) for run in runs])


def _parameters(
    posterior: Posterior, numbers: Ints, parameters: Parameters, features: Ints, rng: np.random.Generator
) -> Variables:
    evidence, drawn = posterior._record.data, posterior._record.models.take(numbers)
    gamma = drawn.indicators(len(posterior._record.inclusion))[:, features].astype(np.int8).toarray()
    known = np.isin(features, evidence.features)
    places, beta = evidence.places(features[known]), np.zeros(gamma.shape)
    beta[:, known] = parameters.beta[:, places].toarray() / evidence.scale[places]
    intercept, slopes = baseline_coefficients(
        evidence, parameters.beta, parameters.mean_response, parameters.basis_coefficients
    )
    variables: Variables = {
        "gamma": (("feature",), gamma),
        "beta": (("feature",), beta),
        "intercept": ((), intercept),
        "sigma": ((), parameters.sigma),
        "size": ((), drawn.sizes),
    }
    if slopes.shape[1]:
        variables["covariate_coef"] = ("covariate",), slopes
    if posterior._record.description.beta_prior is not None:
        a, b = posterior._record.description.beta_prior
        variables["w"] = (), rng.beta(a + drawn.sizes, b + posterior.p - drawn.sizes)
    return variables


def _pointwise(
    posterior: Posterior, dataset: Dataset, rows: Ints, parameters: Parameters, rng: np.random.Generator
) -> dict[str, Variables]:
    """Given β and σ the rows are independent, as leave-one-out needs. Given γ alone they are not."""
    used, root = np.unique(parameters.beta.indices), np.sqrt(dataset.design.weights[rows])
    columns = np.empty((len(used), len(rows)))
    for part in spans(len(used), _READ_CELLS // len(dataset.response.y)):
        columns[part] = dataset.design.projected(posterior._record.data.features[used[part]])[:, rows] / root
    block = Block(columns, (dataset.design.basis[:, rows] / root).T, root**-2)
    means = mean_responses(block, parameters._replace(beta=parameters.beta[:, used])).T
    density, predicted = np.empty(means.shape), np.empty(means.shape)
    for part in spans(len(means), _READ_CELLS // 8 // len(rows)):
        sd = parameters.sigma[part, None] / root
        density[part] = -0.5 * ((dataset.response.y[rows] - means[part]) / sd) ** 2 - np.log(
            sd * np.sqrt(2 * np.pi)
        )
        predicted[part] = rng.normal(means[part], sd)
    return {
        "log_likelihood": {"y": (("row",), density)},
        "posterior_predictive": {"y": (("row",), predicted)},
    }


def _coordinate(labels: pd.Index, places: Ints) -> Array:
    """netCDF holds whole numbers or text, and ArviZ needs them distinct."""
    if labels.is_unique and labels.inferred_type == "integer":
        return labels.to_numpy(np.int64)
    names = [str(label) for label in labels.tolist()]
    if len(set(names)) < len(names):
        names = [f"{name} ({place})" for name, place in zip(names, places, strict=True)]
    return np.array(names, object)


def _labelled(variables: Variables, coordinates: dict[str, Array]) -> xr.Dataset:
    arrays = {}
    for name, (own, values) in variables.items():
        axes = {dimension: coordinates[dimension] for dimension in ("chain", "draw", *own)}
        arrays[name] = xr.DataArray(values.reshape(list(map(len, axes.values()))), axes, list(axes))
    return xr.Dataset(arrays)


def _container(groups: dict[str, xr.Dataset]) -> Any:
    """Built directly, because `from_dict` means different things in the two lines of ArviZ."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(groups)
