"""Several fits of one model, side by side."""

import html
import json
import textwrap
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sven_ppl.model.signature import same_signature
from sven_ppl.posterior import agreement
from sven_ppl.posterior.agreement import Fits
from sven_ppl.posterior.result import Posterior
from sven_ppl.posterior.summary import _joined
from sven_ppl.support.checks import whole_number

_TOP_MODELS = 10
#: `to_dict` lists every feature up to this many, and beyond it those that reach `_FAINT` in some fit.
_LISTED, _FAINT = 1000, 0.001


def compare(**posteriors: Posterior) -> "Comparison":
    """Set fits of one model side by side, under names of your choice: `compare(sven=a, metropolis=b)`."""
    if len(posteriors) < 2:
        raise ValueError("compare needs two or more posteriors, each with a name: compare(sven=a, fit=b).")
    for name, fit in posteriors.items():
        if not isinstance(fit, Posterior):
            raise ValueError(
                f"{name} must be a Posterior, such as sven(model) returns; got {type(fit).__name__}."
            )
    for first, second in combinations(posteriors, 2):
        if difference := _difference(posteriors[first], posteriors[second]):
            raise ValueError(
                f"{first} and {second} are posteriors of different models: {difference}. Run both on one "
                "SpikeSlab. To compare models by how they predict, use to_arviz() and arviz.compare."
            )
    return Comparison(posteriors)


class Comparison:
    """What `compare` returns. Print it for a summary."""

    def __init__(self, fits: Fits) -> None:
        self._fits = fits
        self._labels = next(iter(fits.values()))._record.schema.labels
        self._reference = reference = agreement.choose_reference(fits)
        self._shares = {
            name: agreement.share_held(fit, fits[reference.name])
            for name, fit in fits.items()
            if reference is not None and agreement.is_search(fit)
        }
        self._verdict = agreement.verdict(fits, reference, self._shares)

    @property
    def verdict(self) -> str:
        """What the comparison shows, in words."""
        return self._verdict

    @property
    def reference(self) -> str | None:
        """The fit that the others are measured against: enumeration, else the best sampler, else None."""
        return None if self._reference is None else self._reference.name

    @property
    def pip(self) -> pd.DataFrame:
        """Inclusion probabilities, with a column for each fit."""
        return pd.DataFrame({name: fit._record.inclusion for name, fit in self._fits.items()}, self._labels)

    @property
    def pip_error(self) -> pd.DataFrame:
        """Their Monte Carlo standard errors. A search has NaN."""
        errors = {
            name: np.nan if fit._record.error is None else fit._record.error
            for name, fit in self._fits.items()
        }
        return pd.DataFrame(errors, self._labels)

    @property
    def backends(self) -> pd.DataFrame:
        """For each fit: its method, time, own verdict on convergence, and best model."""
        rows = [(f.method, f.seconds, f.converged, f.map_log_posterior, f.map) for f in self._fits.values()]
        return pd.DataFrame(
            rows, list(self._fits), ["method", "seconds", "converged", "log_posterior", "map"]
        )

    @property
    def mass(self) -> pd.DataFrame:
        """For each search: the share of the posterior that its models hold, by `reference`, and its error.

        `reliable` is False where the sampler has not converged. The error can then be far too small.
        `at_most` is the share among all the models that any fit found, which is a sure upper bound.
        """
        table = pd.DataFrame(list(self._shares.values()), list(self._shares), ["share", "error"], dtype=float)
        table["at_most"] = [agreement.share_at_most(self._fits[name], self._fits) for name in self._shares]
        return table.assign(reliable=self._reference is not None and not self._reference.doubt)

    @property
    def overlap(self) -> pd.DataFrame:
        """How many of their ten most probable models each two fits have in common."""
        tops = []
        for fit in self._fits.values():
            tops.append(set(fit._record.models.take(fit._listed()[:_TOP_MODELS]).tuples()))
        return pd.DataFrame([[len(a & b) for b in tops] for a in tops], list(self._fits), list(self._fits))

    def disagreements(self, count: int = 10) -> pd.DataFrame:
        """The features whose probabilities differ most: between which fits, by how much, with what error."""
        rows = [self._widest(j) for j in self._disputed(whole_number("count", count))]
        columns = ["higher", "lower", "difference", "error"]
        return pd.DataFrame(rows, self._labels[self._disputed(count)], columns)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. Of over 1,000 features, it lists those that reach 0.001 in some fit."""
        pip, errors, mass = self.pip, self.pip_error, self.mass
        listed = (pip.to_numpy().max(axis=1) >= _FAINT) | (len(pip) <= _LISTED)
        names = [str(label) for label in self._labels[listed]]

        def by_name(values: pd.Series) -> dict[str, float]:
            return dict(zip(names, values.to_numpy()[listed].tolist(), strict=True))

        backends = self.backends.to_dict("index")
        for name, fit in self._fits.items():
            backends[name]["pip"] = by_name(pip[name])
            backends[name]["pip_error"] = None if fit._record.error is None else by_name(errors[name])
        disputed = self.disagreements()
        first = next(iter(self._fits.values()))
        content = {
            "n": first.n,
            "p": first.p,
            "verdict": self.verdict,
            "reference": self.reference,
            "backends": backends,
            "mass": mass.to_dict("index"),
            "overlap": self.overlap.to_dict("index"),
            "disagreements": [
                {"feature": label, **row, "error": None if np.isnan(row["error"]) else row["error"]}
                for label, row in zip(disputed.index.tolist(), disputed.to_dict("records"), strict=True)
            ],
        }
        # Labels can be of any type: tuples become lists, and what JSON lacks becomes text.
        return json.loads(json.dumps(content, default=lambda x: x.item() if hasattr(x, "item") else str(x)))

    def __repr__(self) -> str:
        lines = [self._heading()]
        for caption, table in self._tables():
            rows = [["", *table.columns], *table.reset_index(allow_duplicates=True).to_numpy().tolist()]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [
                "",
                caption,
                *(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows),
            ]
        return "\n".join([*lines, "", textwrap.fill(self.verdict, 100)])

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self._heading())}</strong></p>"]
        parts += [f"<p>{caption}</p>{table.to_html(border=0)}" for caption, table in self._tables()]
        parts.append(f"<p>{html.escape(self.verdict)}</p>")
        # Without these classes, notebooks would typeset a name between dollar signs.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"

    def _disputed(self, count: int) -> list[int]:
        spread = np.ptp([fit._record.inclusion for fit in self._fits.values()], axis=0)
        return np.argsort(-spread, kind="stable")[: int(count)].tolist()

    def _widest(self, j: int) -> tuple[str, str, float, float]:
        low, *_, high = sorted(self._fits, key=lambda name: self._fits[name]._record.inclusion[j])
        pair = self._fits[high], self._fits[low]
        gap, error = agreement.gaps(*pair)
        return high, low, float(gap[j]), np.nan if all(map(agreement.is_search, pair)) else float(error[j])

    def _heading(self) -> str:
        facts = next(iter(self._fits.values()))._record.description
        data = f"n = {facts.n:,}, p = {facts.p:,}"
        return f"{len(self._fits)} fits of one model: {data}; {facts.prior}, {facts.slab}"

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        """Captions, and tables of text."""
        fits, overlap = self._fits, self.overlap
        against = self.reference or next(iter(fits))
        backends = {
            name: {
                "seconds": f"{fit.seconds:.2f}",
                "converged": {True: "yes", False: "no", None: "-"}[fit.converged],
                "top models shared": f"{overlap.loc[name, against]} of {overlap.loc[against, against]}",
                "log posterior": f"{fit.map_log_posterior:.4f}",
                "best model": _joined(fit.map, 6),
            }
            for name, fit in fits.items()
        }
        highest = np.max([fit._record.inclusion for fit in fits.values()], axis=0)
        leading = np.argsort(-highest, kind="stable")[: int(np.clip((highest >= 0.05).sum(), 5, 15))]
        return [
            (
                "Backends, and how many top models they share with the reference"
                if self.reference
                else "Backends, and how many top models they share with the first",
                pd.DataFrame.from_dict(backends, orient="index"),
            ),
            ("Highest inclusion probabilities, ± Monte Carlo error", self._side_by_side(leading.tolist())),
            ("Largest disagreements", self._side_by_side(self._disputed(5))),
        ]

    def _side_by_side(self, features: list[int]) -> pd.DataFrame:
        def cell(fit: Posterior, j: int) -> str:
            error = (
                ""
                if fit._record.sample is None or fit._record.error is None
                else f" ± {fit._record.error[j]:.3f}"
            )
            return f"{fit._record.inclusion[j]:.3f}{error}"

        cells = {name: [cell(fit, j) for j in features] for name, fit in self._fits.items()}
        return pd.DataFrame(cells, [str(label) for label in self._labels[features]])


def _difference(first: Posterior, second: Posterior) -> str:
    """What tells the two models apart, or ""."""
    if not first._record.schema.labels.equals(second._record.schema.labels):
        return "their features differ, in name, number or order"
    if first.n != second.n:
        return f"one has {first.n:,} rows and the other {second.n:,}"
    if same_signature(
        first._record.description.signature, second._record.description.signature
    ) and _same_scores(first, second):
        return ""
    for part in ("prior", "slab", "max_size"):
        a, b = getattr(first._record.description, part), getattr(second._record.description, part)
        if a != b:
            return f"the {part} is {a} in one and {b} in the other"
    return "their data, covariates, weights or priors differ"


def _same_scores(first: Posterior, second: Posterior) -> bool:
    """The signature does not see how the columns are correlated, but the models' scores do."""
    scores = agreement.known_scores([first])
    own = np.array([scores.get(model, np.nan) for model in second._record.models.tuples()])
    shared = np.isfinite(own)
    # Models with near-copies of a column are ill-conditioned, and backends round them differently.
    return bool(np.allclose(own[shared], second._record.models.log_posterior[shared], rtol=1e-6, atol=0.01))
