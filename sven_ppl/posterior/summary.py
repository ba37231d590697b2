"""A fit at a glance, as text and as HTML."""

import html
import textwrap

import numpy as np
import pandas as pd

from sven_ppl.posterior.result import Posterior
from sven_ppl.support.backends import title_of

_WIDTH = 100
_CAPTION = "text-align:left;caption-side:top;padding-top:.8em;font-weight:600;white-space:nowrap"


def leading_features(posterior: Posterior, least: int = 5, most: int = 20) -> pd.DataFrame:
    """Those with probability 0.05 or more, with their coefficients in the models that have them."""
    pip, errors = posterior.pip, posterior.pip_error
    order = np.argsort(-pip.to_numpy(), kind="stable")
    order = order[: int(np.clip((pip >= 0.05).sum(), least, most))]
    order = order[pip.to_numpy()[order] > 0]
    table = posterior.coef_intervals(features=np.isin(np.arange(len(pip)), order), given_included=True)
    table = table.iloc[np.argsort(np.argsort(order))]
    if errors is not None:
        table.insert(0, "pip_error", errors.to_numpy()[order])
    table.insert(0, "pip", pip.to_numpy()[order])
    return table


def _heading(posterior: Posterior) -> list[str]:
    facts, schema = posterior._record.description, posterior._record.schema
    data = f"n = {facts.n:,}, p = {facts.p:,}"
    if len(schema.covariates):
        data += f", covariates: {_joined(schema.covariates.tolist(), 6)}"
    model = f"{facts.prior}, {facts.slab}" + (f", max_size={facts.max_size}" if facts.max_size else "")
    return [f"Spike-and-slab regression of {schema.target}, by {title_of(facts.method)}", f"{data}; {model}"]


def _joined(labels: list, most: int = 12) -> str:
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(str, labels[:most])) + more if labels else "(empty model)"


def _tables(posterior: Posterior) -> list[tuple[str, list[list[str]], int]]:
    """Each table's caption, its rows from the header on, and the column that is text."""
    leading, best = leading_features(posterior), posterior.map
    sampled = posterior.pip_error is not None and posterior.method != "exact"
    features = [["feature", "probability", *["± error"] * sampled, "coefficient", "95% interval", "in best"]]
    for label, row in leading.iterrows():
        known = not np.isnan(row["mean"])
        effect = [f"{row['mean']:.4g}", f"{row['lower']:.4g} to {row['upper']:.4g}"] if known else ["", ""]
        error = [f"{row['pip_error']:.3f}"] if sampled else []
        features.append([str(label), f"{row['pip']:.3f}", *error, *effect, "*" * (label in best)])
    models = [["log posterior", "weight", "features"]]
    for names, log_posterior, weight in posterior.top_models(5).itertuples(index=False):
        models.append([f"{log_posterior:.4f}", f"{weight:.3f}", _joined(names)])
    return [
        ("Inclusion probabilities, and coefficients when included", features, 0),
        ("Best models (log posterior relative to the empty model)", models, 2),
    ]


def _closing(posterior: Posterior) -> list[str]:
    size = f"Mean model size: {posterior.pip.sum():.2f}."
    return [f"{size} {posterior.verdict}", *(f"Note: {note}" for note in posterior.notes)]


def as_text(posterior: Posterior) -> str:
    lines = _heading(posterior)
    for caption, rows, text in _tables(posterior):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", caption]
        for row in rows:
            cells = [(str.ljust if i == text else str.rjust)(cell, widths[i]) for i, cell in enumerate(row)]
            lines.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join([*lines, "", *(textwrap.fill(paragraph, _WIDTH) for paragraph in _closing(posterior))])


def as_html(posterior: Posterior) -> str:
    title, data = map(html.escape, _heading(posterior))
    parts = [f"<p><strong>{title}</strong><br>{data}</p>"]
    for caption, rows, text in _tables(posterior):
        parts.append(f'<table><caption style="{_CAPTION}">{caption}</caption>')
        for tag, row in zip(["th", *["td"] * (len(rows) - 1)], rows, strict=True):
            sides = ["left" if i == text else "right" for i in range(len(row))]
            cells = (
                f'<{tag} style="text-align:{side};padding:.2em .7em">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            parts.append(f"<tr>{''.join(cells)}</tr>")
        parts.append("</table>")
    parts += [f"<p>{html.escape(paragraph)}</p>" for paragraph in _closing(posterior)]
    # Without these classes, notebooks would typeset a name between dollar signs.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"
