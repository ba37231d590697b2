"""A dataset gets the likelihood of its family."""

from dataclasses import replace

from sven_ppl.data.dataset import Dataset
from sven_ppl.data.families.mixed import fit_mixed
from sven_ppl.data.families.outcome import Outcome
from sven_ppl.data.families.regression import SEPARATING_SD, Regression
from sven_ppl.data.random.building import Covariances
from sven_ppl.support.messages import Kind, Notes
from sven_ppl.support.phrases import listing


def with_outcome(dataset: Dataset, outcome: Outcome, covariances: Covariances | None) -> Dataset:
    """With random effects it becomes the normal dataset of the working response."""
    outcome.require_variation()
    notes = Notes(dataset.notes)
    budget = dataset.rotations.budget // 2
    regression = Regression(outcome, dataset.design, dataset.offset, dataset.covariates, budget)
    if len(regression.separating):
        names = listing(dataset.schema.covariates[regression.separating])
        notes.warn(
            Kind.PRIOR,
            f"The covariates separate the outcome, by {names}, as a level without any case or event does. "
            f"So all standardised covariates were given the prior N(0, {SEPARATING_SD:g}²), on which the "
            "size of that effect rests.",
        )
    dataset = replace(dataset, y=outcome.y, regression=regression)
    if covariances is None:
        baseline = dataset.response.baseline
        nothing = baseline._replace(y_mean=0.0, y_loadings=0 * baseline.y_loadings, y_norm=1.0)
        return replace(dataset, response=dataset.response._replace(baseline=nothing), notes=list(notes))
    mixed = fit_mixed(regression, covariances, notes)
    return replace(
        dataset,
        design=mixed.working.design,
        response=mixed.working.response,
        notes=list(notes),
        random=mixed.covariance,
        rotations=mixed.rotations,
        corrections=mixed.corrections,
        dispersion=mixed.dispersion if regression.has_dispersion else None,
    )
