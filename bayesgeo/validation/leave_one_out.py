"""Each value's distribution given all the others, for ArviZ's `loo`, `compare` and `loo_pit`.

The likelihood of a spatial model does not factor into one term for each value. The conditional
densities take that place, and Pareto-smoothed importance sampling then works as usual (Bürkner,
Gabry and Vehtari 2021). A censored value counts with the probability of its interval.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import draws_of
from bayesgeo.kriging import coefficients, mixture
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map
from bayesgeo.validation.vecchia_terms import LeaveOneOut


def observation_coords(observations: Observations) -> dict[Any, Any]:
    """Each value's number, its variable, the position of its row in the table, and whether it is censored."""
    return {
        "observation": np.arange(len(observations)),
        "variate": ("observation", np.array(observations.variables)[observations.variable]),
        "row": ("observation", observations.row),
        "is_censored": ("observation", observations.lower < observations.upper),
    }


def pointwise_groups(
    source: LeaveOneOut, posterior: xr.Dataset, rng: np.random.Generator, progress: bool
) -> dict[str, xr.Dataset]:
    """Return `log_likelihood`, `posterior_predictive` and `observed_data`, in original units.

    The same solutions give a draw of the drift, so `posterior` comes back too, with that added.
    """
    observations = source.likelihood.problem.observations
    censored = observations.censored
    jacobian = observations.by_variable("log_jacobian", observations.original)
    draws = draws_of(posterior)
    labels, to_user_units, offset = coefficients.reported(observations, source.terms.family)

    log_density = np.empty((len(draws), len(observations)))
    # It holds standard normal numbers until each draw's row is filled.
    replicate = rng.normal(size=log_density.shape)
    drift = np.empty((len(draws), len(labels)))
    # A single draw stands for classical cokriging, whose drift is the estimate itself.
    drift_normals = rng.normal(size=(len(draws), to_user_units.shape[1])) * (len(draws) > 1)

    def fill(index: int) -> None:
        solution, error, variance = source.solve(draws[index])
        mean = observations.filled(draws[index]) - error
        sd = np.sqrt(variance)
        log_density[index] = jacobian - (np.log(2 * np.pi * variance) + error**2 / variance) / 2
        lower = (observations.lower - mean)[censored] / sd[censored]
        upper = (observations.upper - mean)[censored] / sd[censored]
        log_density[index, censored] = mixture.log_interval(lower, upper)
        transformed = mean + observations.level + sd * replicate[index]
        replicate[index] = observations.by_variable("inverse", transformed)
        drift[index] = to_user_units @ solution.draw_coefficients(drift_normals[index]) + offset
        bar.advance()

    with progress_bar("Leave-one-out", len(draws), progress and len(draws) > 1) as bar:
        thread_map(fill, range(len(draws)))

    def by_chain(array: np.ndarray) -> np.ndarray:
        return array.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)

    coords = observation_coords(observations)
    drawn_coords = coords | dict(posterior[["chain", "draw"]].coords)
    dims = ("chain", "draw", "observation")
    attrs = {"leave_one_out_error": source.error}
    groups = {
        "observed_data": xr.Dataset({"value": ("observation", observations.original)}, coords),
        "log_likelihood": xr.Dataset({"value": (dims, by_chain(log_density))}, drawn_coords, attrs),
        "posterior_predictive": xr.Dataset({"value": (dims, by_chain(replicate))}, drawn_coords, attrs),
    }
    # A value on which a drift term rests alone cannot be predicted without itself.
    is_defined = ~np.isnan(log_density).any(axis=0)
    if not is_defined.all():
        groups = {name: group.isel(observation=is_defined) for name, group in groups.items()}
    if labels:
        with_drift = posterior.assign({coefficients.DRIFT: (("chain", "draw", "coefficient"), by_chain(drift))})
        groups["posterior"] = with_drift.assign_coords(coefficient=labels)
    return groups
