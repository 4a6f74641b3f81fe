"""Each value's distribution given all the others, for ArviZ's `loo`, `compare` and `loo_pit`.

The likelihood of a spatial model does not factor into one term for each value. The conditional
densities take that place, and Pareto-smoothed importance sampling then works as usual (Bürkner,
Gabry and Vehtari 2021). A censored value counts with the probability of its interval.

Each draw takes one solve. Where those are costly, only some draws get these terms.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import Draw, draws_of
from bayesgeo.data import learned_transform
from bayesgeo.kriging import coefficients
from bayesgeo.likelihood import limits
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map
from bayesgeo.validation.densities import Densities
from bayesgeo.validation.fitted_transforms import optimism
from bayesgeo.validation.rounding import round_log_densities, round_replicates
from bayesgeo.validation.vecchia_terms import LeaveOneOut

_BUDGET = 600 * limits.COSTLY
"""The price of all the solves together: about a minute."""

_FEWEST_DRAWS = 200


def observation_coords(observations: Observations) -> dict[Any, Any]:
    """Each value's number, its variable, the position of its row in the table, and whether it is censored."""
    return {
        "observation": np.arange(len(observations)),
        "variate": ("observation", np.array(observations.variables)[observations.variable]),
        "row": ("observation", observations.row),
        "is_censored": ("observation", observations.lower < observations.upper),
    }


def kept_draws(chains: int, length: int, cost: float, most: float = math.inf) -> np.ndarray:
    """The positions, evenly spaced along each chain, of the draws that are solved at this `cost` each."""
    # ArviZ fits the weights' tail to 3 kept / sqrt(the whole posterior's ESS) draws, and needs five or more.
    fewest = max(_FEWEST_DRAWS, 3 * math.sqrt(chains * length))
    wanted = max(fewest, min(_BUDGET / cost, most))
    count = min(math.ceil(wanted / chains), length)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _nearest_kept(chains: int, length: int, kept: np.ndarray) -> np.ndarray:
    """For every draw, chain by chain, the number of the kept draw that is nearest to it in its chain."""
    midpoints = (kept[:-1] + kept[1:]) / 2
    nearest = np.searchsorted(midpoints, np.arange(length))
    return (len(kept) * np.arange(chains)[:, None] + nearest).ravel()


def _equal_draws(draws: Sequence[Draw]) -> list[list[int]]:
    """The draws' numbers, in groups that have the same parameters. Resampling makes many such copies."""
    groups: dict[bytes, list[int]] = {}
    for index, draw in enumerate(draws):
        key = b"".join(value.tobytes() for value in draw.values())
        groups.setdefault(key, []).append(index)
    return list(groups.values())


def pointwise_groups(
    source: LeaveOneOut, posterior: xr.Dataset, rng: np.random.Generator, progress: bool, most_draws: float = math.inf
) -> dict[str, xr.Dataset]:
    """Return `log_likelihood`, `posterior_predictive` and `observed_data`, in original units.

    The same solutions give a draw of the drift, so `posterior` comes back too, with that added. A draw that is
    not solved takes the drift's distribution from the nearest one in its chain that is.
    """
    observations = source.likelihood.problem.observations
    everything = np.arange(len(observations))
    chains = posterior.sizes["chain"]
    length = posterior.sizes["draw"]
    kept = kept_draws(chains, length, source.likelihood.solver.cost, most_draws)
    thinned = posterior.isel(draw=kept)
    draws = draws_of(thinned)
    nearest_kept = _nearest_kept(chains, length, kept)
    labels, to_user_units, offset = coefficients.reported(observations, source.terms.family)

    jacobian = observations.log_jacobian
    if any(observations.settings):
        _, typical_error, typical_variance = source.solve(draws[len(draws) // 2])
        jacobian = jacobian - optimism(observations, draws[len(draws) // 2], typical_error, typical_variance)

    log_density = np.empty((len(draws), len(observations)))
    # It holds standard normal numbers until each draw's row is filled.
    replicate = rng.normal(size=log_density.shape)
    drift = np.empty((len(nearest_kept), len(labels)))
    # A single draw stands for classical cokriging, whose drift is the estimate itself.
    drift_normals = rng.normal(size=(len(drift), to_user_units.shape[1])) * (len(drift) > 1)

    def fill(copies: list[int]) -> None:
        draw = draws[copies[0]]
        solution, error, variance = source.solve(draw)
        densities = Densities(observations, draw)
        seen = densities.gaussian
        log_density[copies] = jacobian + densities.log_density(everything, error, variance)
        transformed = observations.level + seen.spread * (seen.values - error + np.sqrt(variance) * replicate[copies])
        shaped = replace(observations, transforms=learned_transform.under(observations.transforms, draw))
        replicate[copies] = shaped.by_variable("inverse", transformed)
        is_served = np.isin(nearest_kept, copies)
        drift[is_served] = solution.draw_coefficients(drift_normals[is_served]) @ to_user_units.T + offset
        bar.advance()

    distinct = _equal_draws(draws)
    with progress_bar("Leave-one-out", len(distinct), progress and len(distinct) > 1) as bar:
        thread_map(fill, distinct)
    round_log_densities(log_density)
    round_replicates(replicate, observations.original)

    def by_chain(array: np.ndarray) -> np.ndarray:
        return array.reshape(chains, len(array) // chains, -1)

    coords = observation_coords(observations)
    drawn_coords = coords | dict(thinned[["chain", "draw"]].coords)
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
