"""Whether a velocity may have been held at zero by a part of the pattern that stays put."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.covariance.structure import has_range, name_of
from bayesgeo.covariance.terms import Draw
from bayesgeo.problem.problem import Problem

_STILL = 0.2
"""A pattern is at rest if, in one step of time, it moves by less than this fraction of the sites' spacing."""


def cautions(problem: Problem, draws: Sequence[Draw]) -> list[str]:
    """Differences between stations often fade in place while the weather moves on, and one structure cannot do both."""
    family = problem.family
    passing = [each for each in family.spatial if has_range(each) and each.duration is not None]
    if len(passing) != 1 or passing[0].velocity != "free":
        return []
    assert family.pace is not None
    speeds = np.linalg.norm([draw[name_of(passing[0], "velocity")] for draw in draws], axis=1)
    if np.quantile(speeds, 0.95) > _STILL * family.pace:
        return []
    return [
        f"The velocity of {passing[0].name!r} is close to zero. That does not show that nothing moves: local changes "
        'that stay put can hold it there. Give those a structure of their own, such as Exponential(duration="free"), '
        "and fit again."
    ]
