"""Why a covariance matrix is singular, in the user's terms."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import InputError, listing
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.problem.admissible import check_data
from bayesgeo.problem.problem import Problem

_LEAST_VARIANCE = 1e-11
"""A value that the others predict to this fraction of its variance leaves about five good digits."""


class SingularError(InputError):
    """The data's covariance matrix cannot be inverted."""


def _point_covariance(problem: Problem, terms: Terms, draw: Draw) -> np.ndarray:
    """The covariance matrix of the variables in one sample."""
    members = replace(problem.sites.take([0]), sample=np.zeros(1, int), support=np.zeros(1, int)).by_member()
    k = np.array([[terms.kernels(draw, Pairs.between(a, b))[:, 0] for b in members] for a in members])
    return (k * terms.matrices(draw).transpose(1, 2, 0)).sum(axis=-1)


def check_conditioning(likelihood: Likelihood, terms: Terms, draw: Draw) -> None:
    """Refuse parameters under which the data's covariance matrix cannot be inverted reliably, or has no meaning."""
    problem, variable = likelihood.problem, likelihood.problem.observations.variable
    check_data(problem.observations, terms.family, draw)
    solution = likelihood.solve(terms, draw)
    culprit = solution.failed
    if culprit is None:
        own = terms.kernels(draw, Pairs.between(problem.sites, problem.sites))[:, problem.site]
        variance = (terms.matrices(draw)[:, variable, variable] * own).sum(axis=0)
        inflation = solution.precision_diagonal * variance
        if inflation.max() * _LEAST_VARIANCE < 1:
            return
        culprit = int(inflation.argmax())
    raise singular(likelihood.problem, terms, draw, culprit)


def singular(problem: Problem, terms: Terms, draw: Draw, culprit: int) -> SingularError:
    """Explain why the value with index `culprit` is fixed by the others."""
    observations, total = problem.observations, _point_covariance(problem, terms, draw)
    names, variable = np.array(observations.variables), observations.variable[culprit]
    sd = np.sqrt(np.diag(total))
    if not sd.all():
        return SingularError(f"{listing(names[sd == 0])} has a sill of zero in every structure. Give it some variance.")
    same = np.flatnonzero(observations.variable == variable)
    places = problem.sites.coords[problem.site[same]]
    distance, nearest = KDTree(places).query(places, 2)
    closest = distance[:, 1].argmin()
    gap, (first, second) = distance[closest, 1], observations.labels(np.sort(same[nearest[closest] % len(same)]))
    if gap == 0 and problem.sites.support[problem.site[culprit]]:
        return SingularError(
            f"The average or slope of {names[variable]} in row {observations.labels(culprit)} follows exactly from "
            "other values, since a nugget has no part in it. Remove it, or give it an error: Samples(errors=...)."
        )
    if gap == 0:
        return SingularError(
            f"{names[variable]} is measured more than once at one place (rows {first}, {second}), and "
            "the model allows no difference between such replicates. Give it a Nugget() of full rank, or "
            "average the replicates."
        )
    values, vectors = np.linalg.eigh(total / np.outer(sd, sd))
    if values[0] < 1e-9:
        return SingularError(
            f"The sills add up to a singular matrix, which makes {listing(names[abs(vectors[:, 0]) > 1e-3])} "
            "exact linear functions of each other. Add a structure of full rank, such as Nugget(), or "
            "leave one of these variables out."
        )
    return SingularError(
        f"The model is too smooth for sites as close as rows {first}, {second} of {names[variable]} "
        f"({gap:.3g} apart): its covariance matrix is singular. Add a Nugget(), or use a "
        "rougher structure, such as Matern or Exponential."
    )
