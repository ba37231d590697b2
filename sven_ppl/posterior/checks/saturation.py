"""Whether the models press against a limit on their size."""

from sven_ppl.export.models import WeightedModels
from sven_ppl.export.record import Check, FitRecord
from sven_ppl.model.spike_slab import SpikeSlab
from sven_ppl.model.terms import MAX_MODEL_SIZE
from sven_ppl.posterior.residuals import BestFit
from sven_ppl.support.messages import Argument, Cure, Kind, Message, Part

#: A fit reaches a size if its best model does, or if models with more than this share of the weight do.
_SATURATED_WEIGHT = 0.25
#: A model that uses this share of the degrees of freedom comes close to interpolating y.
SATURATED_DOF = 0.75


def saturation(fit: BestFit) -> Check:
    """Its value is the mean size of a model."""
    return saturation_of(fit.record, fit.problem)


def saturation_of(record: FitRecord, problem: SpikeSlab) -> Check:
    size = float(record.inclusion.sum())
    if parts := saturation_note(problem, record.models):
        return Check(False, size, Message(Kind.SATURATED, *parts))
    return Check(True, size, Message(Kind.CHECK, "The models stay clear of every limit on their size."))


def saturation_note(problem: SpikeSlab, models: WeightedModels) -> list[Part]:
    """The parts of a note, if the models press against a limit on their size."""
    limit = int(min(problem.space.largest, MAX_MODEL_SIZE))
    cause: list[Part]
    if limit < problem.p and _reaches(models, limit):
        if limit == problem.max_size:
            cause = ["reach the limit of ", Argument("max_size", limit), ". Raise it, or use"]
        else:
            cause = [f"reach the limit of {limit} features. Use"]
    elif _reaches(models, SATURATED_DOF * problem.dataset.response.baseline.rows_left):
        cause = [
            f"have nearly a feature for each of the {problem.n} rows. Set ",
            Argument("max_size"),
            ", or use",
        ]
    else:
        return []
    cure: list[Part] = [" a sparser prior, such as ", Cure.SET_EXPECTED_SIZE, " with a small size."]
    return ["The fit is saturated: its models ", *cause, *cure]


def _reaches(models: WeightedModels, size: float) -> bool:
    large = models.sizes >= size
    return bool(large[0] or models.weight[large].sum() > _SATURATED_WEIGHT)
