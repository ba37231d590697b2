"""The report: one HTML page that needs no other file. Every list on it has a limit."""

import base64
import math
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from sven_ppl.report.figures import Picture
from sven_ppl.report.run import Run
from sven_ppl.support.phrases import plural
from sven_ppl.support.version import __version__

_FEWEST, _MOST, _WORTH_LISTING = 5, 50, 0.05
_STATES = {True: "converged", False: "unconverged", None: "unchecked"}


def render(run: Run, inclusion: pd.DataFrame, pictures: dict[str, Picture]) -> str:
    """`inclusion` is the table of that name, with the most probable feature first."""
    posterior = run.main
    count = int(np.clip((inclusion["pip"] >= _WORTH_LISTING).sum(), _FEWEST, _MOST))
    leading = inclusion.iloc[:count].reset_index().to_dict("records")
    pip, sets = posterior.pip, posterior.credible_sets().to_dict("records")
    for found in sets:
        found["members"] = list(
            pip.loc[found["features"]].sort_values(ascending=False, kind="stable").items()
        )
    return _template().render(
        run=run,
        fit=posterior,
        facts=posterior._record.description,
        target=posterior._record.schema.target,
        state="exact" if posterior.method == "exact" else _STATES[posterior.converged],
        saturated=[note for note in run.notes if note.startswith("The fit is saturated")],
        leading=leading,
        unlisted=inclusion["pip"].iloc[count:],
        selected=inclusion.index[inclusion["in_wam"] == 1].tolist(),
        sets=sets,
        covariates=list(posterior.covariate_coef().items()),
        models=posterior.top_models(5).to_dict("records"),
        compared=_compared(run),
        pictures=pictures,
        version=__version__,
    )


def _compared(run: Run) -> list[tuple[Any, list[tuple[float, float]]]]:
    """The leading features, each with every method's probability and its error."""
    if run.comparison is None:
        return []
    pip, errors = run.comparison.pip, run.comparison.pip_error
    highest = pip.to_numpy().max(axis=1)
    rows = np.argsort(-highest, kind="stable")[: int(np.clip((highest >= _WORTH_LISTING).sum(), _FEWEST, 20))]
    return [(pip.index[j], list(zip(pip.iloc[j], errors.iloc[j], strict=True))) for j in rows]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        percent=_percent,
        number=_number,
        setting=_setting,
        plural=plural,
        base64=lambda data: base64.b64encode(data).decode(),
    )
    environment.tests["known"] = lambda value: not pd.isna(value)
    return environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))


def _percent(probability: float) -> str:
    """Never 0% or 100%, which no amount of data can give."""
    if not 0.001 <= probability <= 0.999:
        return "< 0.1%" if probability < 0.5 else "> 99.9%"
    return f"{probability:.1%}"


def _number(value: float) -> str:
    if not math.isfinite(value):
        return ""
    return (f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")).replace("-", "−", 1)


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_setting, value[:20])) + ", …" * (len(value) > 20)
    return f"{value:.4g}" if isinstance(value, float) else "automatic" if value is None else str(value)
