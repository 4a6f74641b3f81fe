"""The weights that cokriging gives the data, averaged over posterior draws."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError
from bayesgeo.kriging import maps, quantities
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.problem.observation.gaussian import Gaussian

_MAX_WEIGHTS = 50_000_000
_POINTS_IN_A_BATCH = 200


def weights(cokriging: Cokriging, targets: Targets, without: str | Sequence[str] | None) -> xr.Dataset:
    """See `Fit.weights`."""
    maps.refuse_collocated(cokriging)
    observations = cokriging.observations
    family = cokriging.terms.family
    variables = len(observations.variables)
    kept = quantities.kept_scales(family, without)
    size = variables * len(observations) * len(targets.points)
    if size > _MAX_WEIGHTS:
        raise InputError(f"That would be {size:,} weights, and the limit is {_MAX_WEIGHTS:,}. Ask for fewer targets.")

    sites = cokriging.locate(targets, kept)
    cokriging = replace(cokriging, draws=cokriging.draws[: cokriging.detailed])
    sums = quantities.combinations(family, cokriging.draws[0], np.eye(variables), kept)
    wanted = [sums.quantities(observations, cokriging.terms, draw) for draw in cokriging.draws]
    weight, checks = _averaged(cokriging, sites, wanted)

    constant = np.outer(wanted[0].level, sites.features[:, 0]) - weight @ observations.level
    maps.warn_of_gaps(constant)
    by_variable = {"constant": constant}
    if not family.unbounded:
        by_variable["slope"], by_variable["weight_of_mean"] = np.where(np.isnan(constant), np.nan, checks)

    variate = {"variate": list(observations.variables)}
    result = targets.dataset({"weight": weight.mT}, variate | {"observation": np.arange(len(observations))})
    result.update(targets.dataset(by_variable, variate))
    return result.assign_coords(
        measured=("observation", np.array(observations.variables)[observations.variable]),
        row=("observation", observations.row),
    )


def _averaged(
    cokriging: Cokriging, targets: TargetSites, wanted: Sequence[Quantities]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the draws of the weights, as (variables, targets, values), and of `System.checks`."""
    terms = cokriging.terms
    draws = cokriging.draws
    variables = len(wanted[0].level)
    weight = np.zeros((variables, len(targets), len(cokriging.observations)))
    checks = np.zeros((2, variables, len(targets)))

    @cache
    def drift_weights(index: int) -> np.ndarray:
        """The weights that give the survey's drift under one draw."""
        solution = cokriging.posterior.likelihood.solve(terms, draws[index])
        return solution.coefficient_covariance @ solution.weighted_columns[1:]

    size = max(_POINTS_IN_A_BATCH // targets.sites.sizes.max(), 1)
    for batch, near in cokriging.batches(targets, size, wanted):
        lags = TargetLags(targets.take(batch), near.sites)
        shares_drift = cokriging.shares_drift(near)
        total = np.zeros_like(weight[:, batch])
        for index, draw in enumerate(draws):
            system = cokriging.system(near, index)
            k = lags.kernels(terms, draw)
            estimator = drift_weights(index) if shares_drift else None
            spread = Gaussian.under(cokriging.observations, draw).spread
            total += system.weights(wanted[index], k, lags.features, estimator) / spread
            checks[..., batch] += system.checks(wanted[index], k, lags.features) / len(draws)
        if not shares_drift:
            total[near.undetermined(wanted[0], lags.features)] = np.nan
        weight[:, batch] = total / len(draws)
    return weight, checks
