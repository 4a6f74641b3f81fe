"""Each value's distribution given all the others, for ArviZ's `loo`, `compare` and `loo_pit`.

The likelihood of a spatial model does not factor into one term for each value. The conditional
densities take that place, and Pareto-smoothed importance sampling then works as usual (Bürkner,
Gabry and Vehtari 2021). A censored value counts with the probability of its interval.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.kriging import coefficients, mixture
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.likelihood.singular import singular
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map


def observation_coords(observations: Observations) -> dict[Any, Any]:
    """Each value's number, its variable, the position of its row in the table, and whether it is censored."""
    return {
        "observation": np.arange(len(observations)),
        "variate": ("observation", np.array(observations.variables)[observations.variable]),
        "row": ("observation", observations.row),
        "is_censored": ("observation", observations.lower < observations.upper),
    }


def pointwise_groups(
    likelihood: Likelihood, terms: Terms, posterior: xr.Dataset, rng: np.random.Generator, progress: bool
) -> dict[str, xr.Dataset]:
    """Return `log_likelihood`, `posterior_predictive` and `observed_data`, in original units.

    The same solutions give a draw of the drift, so `posterior` comes back too, with that added.
    """
    observations, draws = likelihood.problem.observations, draws_of(posterior)
    log_density = np.empty((len(draws), len(observations)))
    replicate = rng.normal(size=log_density.shape)
    jacobian = observations.by_variable("log_jacobian", observations.original)
    censored, (labels, matrix, offset) = observations.censored, coefficients.reported(observations, terms.family)
    drift, normals = np.empty((len(draws), len(labels))), coefficients.normals(posterior, matrix.shape[1], rng)

    def fill(index: int) -> None:
        solution = likelihood.solve(terms, draws[index])
        if solution.failed is not None:
            raise singular(likelihood.problem, terms, draws[index], solution.failed)
        error, variance = solution.leave_one_out()
        log_density[index] = jacobian - (np.log(2 * np.pi * variance) + error**2 / variance) / 2
        mean, sd = observations.filled(draws[index]) - error, np.sqrt(variance)
        bounds = ((bound - mean)[censored] / sd[censored] for bound in (observations.lower, observations.upper))
        log_density[index, censored] = mixture.log_interval(*bounds)
        replicate[index] = observations.by_variable("inverse", mean + observations.level + sd * replicate[index])
        drift[index] = matrix @ solution.draw_coefficients(normals[index]) + offset
        bar.advance()

    with progress_bar("Leave-one-out", len(draws), progress and len(draws) > 1) as bar:
        thread_map(fill, range(len(draws)))

    coords = observation_coords(observations)
    groups = {"observed_data": xr.Dataset({"value": ("observation", observations.original)}, coords)}
    dims, coords = (("chain", "draw", "observation"), coords | dict(posterior[["chain", "draw"]].coords))
    for name, array in (("log_likelihood", log_density), ("posterior_predictive", replicate)):
        shaped = array.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        groups[name] = xr.Dataset({"value": (dims, shaped)}, coords)
    # A value on which a drift term rests alone cannot be predicted without itself.
    defined = ~np.isnan(log_density).any(axis=0)
    groups = groups if defined.all() else {name: group.isel(observation=defined) for name, group in groups.items()}
    if labels:
        shaped = drift.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        posterior = posterior.assign({coefficients.DRIFT: (("chain", "draw", "coefficient"), shaped)})
        groups["posterior"] = posterior.assign_coords(coefficient=labels)
    return groups
