"""What a command prints: a summary, or one JSON object."""

import json
import math
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from sven_ppl.cli.wording import for_command_line
from sven_ppl.posterior.result import Posterior
from sven_ppl.support.version import __version__

if TYPE_CHECKING:
    from sven_ppl.posterior.comparison import Comparison


def reworded(posterior: Posterior) -> Posterior:
    """The same fit, whose verdict and notes name flags."""
    facts = posterior._record.description
    verdict, notes = for_command_line(facts.verdict), list(map(for_command_line, facts.notes))
    return replace(posterior, _record=posterior._record.described(verdict=verdict, notes=notes))


def fit_text(posterior: Posterior) -> str:
    """Without the notes, which standard error has."""
    return replace(posterior, _record=reworded(posterior)._record.described(notes=[])).summary()


def comparison_text(comparison: "Comparison") -> str:
    tables, _, verdict = str(comparison).rpartition("\n\n")
    return f"{tables}\n\n{textwrap.fill(for_command_line(' '.join(verdict.split())), 100)}"


def fit_object(method: str, posterior: Posterior, notes: list[str]) -> dict[str, Any]:
    """Feature names are text throughout, as the keys of `pip` have to be."""
    coef, errors = posterior.coef(), posterior.pip_error
    return {
        "version": __version__,
        "method": method,
        "target": posterior._record.schema.target,
        "n": posterior.n,
        "p": posterior.p,
        "converged": posterior.converged,
        "verdict": for_command_line(posterior.verdict),
        "map": list(map(str, posterior.map)),
        "wam": list(map(str, posterior.wam)),
        "log_posterior": posterior.map_log_posterior,
        "pip": _by_name(posterior.pip),
        "pip_error": None if errors is None else _by_name(errors),
        "intercept": posterior.intercept(),
        "coef": _by_name(coef[coef != 0]),
        "covariate_coef": _by_name(posterior.covariate_coef()),
        "top_models": _records(posterior.top_models()),
        "credible_sets": _records(posterior.credible_sets()),
        "prior": posterior._record.description.prior,
        "slab": posterior._record.description.slab,
        "max_size": posterior._record.description.max_size,
        "settings": posterior.settings,
        "seconds": posterior.seconds,
        "notes": notes,
    }


def as_json(content: Any) -> str:
    """Strict JSON in ASCII, with null for NaN and the infinities."""
    return json.dumps(_plain(content), allow_nan=False)


def _by_name(values: pd.Series) -> dict[str, float]:
    return dict(zip(map(str, values.index.tolist()), values.tolist(), strict=True))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{**row, "features": list(map(str, row["features"]))} for row in table.to_dict("records")]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return value if isinstance(value, str | int | None) else str(value)
