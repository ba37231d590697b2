"""What the best models of a search's independent runs have in common (Li, Dutta and Roy, 2023)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sven_ppl.export.data_summary import DataSummary
from sven_ppl.export.models import WeightedModels
from sven_ppl.export.record import Search
from sven_ppl.support.compiled import Array, Floats, Ints

#: Features this correlated can stand in for each other even where some runs have none of them.
_RELATED = 0.5
_SINGULAR = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class RunAnalysis:
    """Tables about the features that are in the best model of at least one run."""

    #: For each run: its best model's `features` and `log_posterior`.
    runs: pd.DataFrame
    #: For each feature: how many `runs` have it in their best model, and its `group`, or -1.
    features: pd.DataFrame
    #: Features that stand in for each other, as no best model has two; and how many `runs` have one.
    groups: pd.DataFrame
    #: Of each two features, given the others and the covariates. NaN where those leave nothing of one.
    partial_correlations: pd.DataFrame

    def __repr__(self) -> str:
        scores, distinct = self.runs["log_posterior"], self.runs["features"].map(tuple).nunique()
        lines = [
            f"Best models of {len(scores):,} runs: {distinct:,} distinct, "
            f"with log posteriors from {scores.min():.2f} to {scores.max():.2f}"
        ]
        for caption, table in ("Features", self.features), ("Groups of stand-ins", self.groups):
            lines += ["", caption, table.to_string(max_rows=40) if len(table) else "(none)"]
        return "\n".join(lines)


def analyse_runs(
    search: Search | None, models: WeightedModels, evidence: DataSummary, labels: pd.Index
) -> RunAnalysis:
    if search is None or len(search.kept) < 2:
        raise ValueError(
            "The analysis of runs needs a search with several runs, and this fit has "
            f"{'one' if search else 'none'}. Use sven(model, runs=50)."
        )
    best = models.take(search.kept.argmax(axis=1))
    features, counts = np.unique(best.members, return_counts=True)
    features = features[np.argsort(-counts, kind="stable")]
    holds = best.indicators(len(labels))[:, features].T.toarray().astype(bool)
    correlation = _correlations(evidence, features)
    groups = _groups(holds, np.nan_to_num(abs(correlation)))
    membership = np.full(len(features), -1)
    for number, group in enumerate(groups):
        membership[group] = number
    names = labels[features]

    def listed(index: pd.Index, rows: list) -> pd.Series:
        return pd.Series([index[list(row)].tolist() for row in rows], dtype=object)

    return RunAnalysis(
        pd.DataFrame(
            {"features": listed(labels, best.tuples()), "log_posterior": best.log_posterior}
        ).rename_axis("run"),
        pd.DataFrame({"runs": holds.sum(axis=1), "group": membership}, names),
        pd.DataFrame(
            {
                "features": listed(names, groups),
                "runs": np.array([holds[group].sum() for group in groups], np.int64),
                "min_correlation": np.array([abs(correlation[np.ix_(g, g)]).min() for g in groups]),
            }
        ).rename_axis("group"),
        pd.DataFrame(partial_correlations(correlation), names, names),
    )


def _correlations(evidence: DataSummary, features: Ints) -> Floats:
    """NaN for features beyond the few hundred whose correlations a fit keeps."""
    core = pd.Index(evidence.features[evidence.core]).get_indexer(features)
    return np.pad(evidence.correlations(), (0, 1), constant_values=np.nan)[np.ix_(core, core)]


def _groups(holds: Array, closeness: Floats) -> list[list[int]]:
    """Disjoint groups, each grown from a frequent feature by the closest ones that it never meets.

    Rare features fail to meet by chance. So a group must be correlated, or else, as in the paper, have
    a member in every run. Correlated groups are formed first, as they rest on more than the counts.
    """
    groups = {j: [j] for j in range(len(holds))}
    for least, complete in (_RELATED, False), (0.0, True):
        for first in list(groups):
            if first not in groups:
                continue
            group, joined = list(groups[first]), []
            covered = holds[group].any(axis=0)
            for other in sorted(groups, key=(-closeness[first]).__getitem__):
                members = groups[other]
                if not holds[members][:, covered].any() and closeness[np.ix_(members, group)].min() >= least:
                    group += members
                    joined.append(other)
                    covered |= holds[members].any(axis=0)
            if covered.all() or not complete:
                groups = {j: members for j, members in groups.items() if j not in joined} | {first: group}
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)


def partial_correlations(correlation: Floats) -> Floats:
    """Copies of a column count as one, since given its copy nothing would be left of it."""
    out = np.full(correlation.shape, np.nan)
    known = np.flatnonzero(np.diag(correlation) > 0.5)
    if not len(known):
        return out
    correlation = correlation[np.ix_(known, known)]
    original = (abs(correlation) > 1 - _SINGULAR).argmax(axis=1)
    distinct, which = np.unique(original, return_inverse=True)
    values, vectors = np.linalg.eigh(correlation[np.ix_(distinct, distinct)])
    null = values < _SINGULAR
    precision = (vectors[:, ~null] / values[~null]) @ vectors[:, ~null].T
    dependent = (vectors[:, null] ** 2).sum(axis=1) > _SINGULAR
    scale = np.where(dependent, np.nan, np.sqrt(np.diag(precision)))
    partial = np.clip(-precision / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(partial, 1.0)
    sign = np.sign(correlation[np.arange(len(known)), original])
    out[np.ix_(known, known)] = partial[np.ix_(which, which)] * np.outer(sign, sign)
    return out
