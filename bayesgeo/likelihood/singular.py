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
    problem = likelihood.problem
    check_data(problem.observations, terms.family, draw)
    solution = likelihood.solve(terms, draw)
    if solution.failed is not None:
        raise singular(problem, terms, draw, solution.failed)

    variable = problem.observations.variable
    own_k = terms.kernels(draw, Pairs.between(problem.sites, problem.sites))[:, problem.site]
    variance = (terms.matrices(draw)[:, variable, variable] * own_k).sum(axis=0)
    inflation = solution.precision_diagonal * variance
    if not inflation.max() * _LEAST_VARIANCE < 1:
        raise singular(problem, terms, draw, int(inflation.argmax()))


def _closest_pair(problem: Problem, variable: int) -> tuple[float, np.ndarray]:
    """The distance between a variable's two nearest values, and their indices."""
    own = np.flatnonzero(problem.observations.variable == variable)
    distance, nearest = KDTree(problem.places[own]).query(problem.places[own], 2)
    closest = distance[:, 1].argmin()
    # A variable with one value has no second nearest, and the tree then gives its own size.
    return float(distance[closest, 1]), np.sort(own[nearest[closest] % len(own)])


def singular(problem: Problem, terms: Terms, draw: Draw, culprit: int) -> SingularError:
    """Explain why the value with index `culprit` is fixed by the others."""
    observations = problem.observations
    names = np.array(observations.variables)
    total = _point_covariance(problem, terms, draw)
    sd = np.sqrt(np.diag(total))
    if not sd.all():
        return SingularError(f"{listing(names[sd == 0])} has a sill of zero in every structure. Give it some variance.")

    name = names[observations.variable[culprit]]
    gap, pair = _closest_pair(problem, observations.variable[culprit])
    first, second = observations.labels(pair)
    if gap == 0 and problem.sites.support[problem.site[culprit]]:
        return SingularError(
            f"The average or slope of {name} in row {observations.labels(culprit)} follows exactly from "
            "other values, since a nugget has no part in it. Remove it, or give it an error: Samples(errors=...)."
        )
    if terms.family.estimates_a_nugget and np.ptp(observations.original[pair]) == 0:
        return SingularError(
            f"{name} has the same value in rows {first}, {second}, which lie {gap:.3g} apart. Such copies have driven "
            "the nugget to zero. Remove them, or give the precision of the readings in Samples(errors=...)."
        )
    if gap == 0:
        return SingularError(
            f"{name} is measured more than once at one place (rows {first}, {second}), and "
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
    remedy = "Add a Nugget()"
    if terms.family.estimates_a_nugget:
        remedy = "The estimate of the nugget has gone to zero, so fix its sill at a small value"
    return SingularError(
        f"The model is too smooth for sites as close as rows {first}, {second} of {name} "
        f"({gap:.3g} apart): its covariance matrix is singular. {remedy}, or use a "
        "rougher structure, such as Matern or Exponential."
    )
