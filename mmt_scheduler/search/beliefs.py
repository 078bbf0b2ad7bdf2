"""A user's beliefs about good values, as a prior that fades with the trials (Hvarfner et al., piBO)."""

from mmt_scheduler import tuned
from mmt_scheduler.arrays import Array
from mmt_scheduler.models.view import StudyView
from mmt_scheduler.search.maximise import Score


def believed_point(study: StudyView) -> Array:
    """The centre of the space, but for the values that the user believes in."""
    return study.space.encode(study.space.middle | dict(study.beliefs)) if study.beliefs else study.space.centre


def with_beliefs(study: StudyView, score: Score) -> Score:
    """Adds the log density of a normal around each believed value. Any other choice counts as half a range away."""
    if not study.beliefs:
        return score
    space, weight = study.space, tuned.FEW_RESULTS / max(len(study.ledger.trials), 1) / (2 * tuned.BELIEF_WIDTH**2)
    believed = [(space.columns[name], space.dimensions[name].encode(value)) for name, value in study.beliefs.items()]

    def weighted(points: Array) -> Array:
        squares = (((points[:, at] - value) ** 2).sum(axis=1) / (8 if len(value) > 1 else 1) for at, value in believed)
        return score(points) - weight * sum(squares)

    return weighted
