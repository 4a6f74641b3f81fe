"""Why a covariance matrix is singular, in the user's terms."""

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import InputError, listing
from bayesgeo.kriging.survey import Solver, Survey

_LEAST_VARIANCE = 1e-11
"""A value that the others predict to this fraction of its variance leaves about five good digits."""


def check_conditioning(solver: Solver, terms: Terms, draw: Draw) -> None:
    """Refuse parameters under which the data's covariance matrix cannot be inverted reliably."""
    solution = solver.solve(terms, draw)
    culprit = solution.failed
    if culprit is None:
        variance = np.diag(terms.point_covariance(draw))[solver.survey.observations.variable]
        inflation = solution.precision_diagonal * variance
        if inflation.max() * _LEAST_VARIANCE < 1:
            return
        culprit = int(inflation.argmax())
    raise singular(solver.survey, terms, draw, culprit)


def singular(survey: Survey, terms: Terms, draw: Draw, culprit: int) -> InputError:
    """Explain why the value with index `culprit` is fixed by the others."""
    observations, total = survey.observations, terms.point_covariance(draw)
    names, variable = np.array(observations.variables), observations.variable[culprit]
    sd = np.sqrt(np.diag(total))
    if not sd.all():
        return InputError(f"{listing(names[sd == 0])} has a sill of zero in every structure. Give it some variance.")
    same = np.flatnonzero(observations.variable == variable)
    places = observations.places[observations.sample[same]]
    distance, nearest = KDTree(places).query(places, 2)
    closest = distance[:, 1].argmin()
    gap, (first, second) = distance[closest, 1], observations.labels(np.sort(same[nearest[closest] % len(same)]))
    if gap == 0:
        return InputError(
            f"{names[variable]} is measured more than once at one place (rows {first}, {second}), and "
            "the model allows no difference between such replicates. Add a Nugget() of full rank, or "
            "average the replicates."
        )
    values, vectors = np.linalg.eigh(total / np.outer(sd, sd))
    if values[0] < 1e-9:
        return InputError(
            f"The sills add up to a singular matrix, which makes {listing(names[abs(vectors[:, 0]) > 1e-3])} "
            "exact linear functions of each other. Add a structure of full rank, such as Nugget(), or "
            "leave one of these variables out."
        )
    return InputError(
        f"The model is too smooth for sites as close as rows {first}, {second} of {names[variable]} "
        f"({gap:.3g} apart): its covariance matrix is singular. Add a Nugget(), or use a "
        "rougher structure, such as Matern or Exponential."
    )
