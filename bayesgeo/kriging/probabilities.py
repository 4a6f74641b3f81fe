"""The probability of each class at each target."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError
from bayesgeo.kriging import maps, mixture, quantities
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.joint import collocated_values
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.progress import progress_bar


def _at_least(shares: np.ndarray) -> np.ndarray:
    """Along the last axis, the share of each class together with all the later ones."""
    return np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]


def nearest_shares(estimates: np.ndarray) -> np.ndarray:
    """The nearest numbers, along the last axis, that are not negative and add up to one."""
    descending = -np.sort(-estimates, axis=-1)
    excess = np.cumsum(descending, axis=-1) - 1
    cut = (excess / np.arange(1, estimates.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.maximum(estimates - cut, 0)


def nearest_ordered(estimates: np.ndarray) -> np.ndarray:
    """Shares whose nested sums are the nearest falling sequence in [0, 1] to those of the estimates.

    The max-min formula for isotonic regression treats all targets at once.
    """
    nested = _at_least(estimates)[..., 1:]
    size = nested.shape[-1]
    sums = np.concatenate([0 * nested[..., :1], np.cumsum(nested, axis=-1)], axis=-1)
    falling = np.ones((*nested.shape[:-1], size + 2))
    falling[..., -1] = 0
    for start in range(size):
        means = (sums[..., start + 1 :] - sums[..., start, None]) / np.arange(1, size - start + 1)
        highest = np.maximum.accumulate(means[..., ::-1], axis=-1)[..., ::-1]
        falling[..., start + 1 : -1] = np.minimum(falling[..., start + 1 : -1], highest)
    return -np.diff(np.maximum(falling, 0), axis=-1)


def _between_thresholds(mean: np.ndarray, variance: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """(targets, classes): the chance that a hidden variable, with moments as (draws, targets), lies in each class."""
    sd = np.sqrt(variance)
    above = [mixture.exceedance(mean, sd, threshold, 1.0) for threshold in thresholds[1:-1]]
    shares = -np.diff(np.transpose(above), prepend=1, append=0)
    return np.where(np.isnan(mean[0])[:, None], np.nan, shares)


def _points_with_nuggets(sites: TargetSites, samples: int) -> TargetSites:
    """The points of each target in turn. Those of a block count as new samples, after the survey's `samples`."""
    points = sites.points()
    sample = np.where(points.sites.sample < 0, samples, points.sites.sample)
    return replace(points, sites=replace(points.sites, sample=sample))


def probabilities(cokriging: Cokriging, targets: Targets, progress: bool) -> xr.Dataset:
    """See `Fit.probabilities`."""
    observations = cokriging.observations
    classes = observations.classes
    if classes is None:
        raise InputError(
            "This model has no classes. Fit one with transform={variable: Indicators(...)}, or use "
            "predict(thresholds=...) for the chance of exceeding a limit."
        )
    has_hidden_variable = classes.form == "threshold"
    sites = cokriging.locate(targets)
    collocated = collocated_values(cokriging, targets)
    if not has_hidden_variable and not cokriging.secondary:
        cokriging = cokriging.means_only()

    # A block's expected proportions are the average of the probabilities at its points.
    target_of = np.arange(len(sites))
    weights = np.ones(len(sites))
    if has_hidden_variable and targets.shape.any():
        maps.refuse_collocated(cokriging)
        target_of = np.repeat(target_of, sites.sites.sizes)
        weights = sites.weights
        sites = _points_with_nuggets(sites, len(observations.places))

    coefficients = np.eye(len(observations.variables))[classes.modelled]
    every_scale = quantities.kept_scales(cokriging.terms.family, without=None)
    corrected = nearest_ordered if classes.nested else nearest_shares
    shares = np.full((len(sites), len(classes.labels)), np.nan)
    with progress_bar("Cokriging", len(sites), progress) as bar:
        batches = maps.combination_moments(cokriging, sites, coefficients, every_scale, collocated, bar)
        for batch, mean, variance in batches:
            if has_hidden_variable:
                shares[batch] = _between_thresholds(mean[:, 0], variance[:, 0], classes.thresholds)
            else:
                shares[batch] = corrected(classes.decode(mean.mT)).mean(axis=0)
    probability = np.array([np.bincount(target_of, weights * of_class) for of_class in shares.T])
    maps.warn_of_gaps(probability)

    at_least = np.minimum(_at_least(probability.T).T, 1)
    most_likely = np.where(np.isnan(probability[0]), np.nan, probability.argmax(axis=0))
    result = targets.dataset({"probability": probability, "at_least": at_least}, {"category": list(classes.labels)})
    result = result.merge(targets.dataset({"most_likely": most_likely}, {}), compat="override")
    return result.assign_attrs(variable=classes.variable)
