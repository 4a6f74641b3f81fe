"""The probability of each class at each target."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError
from bayesgeo.kriging import maps, mixture
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.joint import collocated_values
from bayesgeo.progress import progress_bar


def _at_least(shares: np.ndarray) -> np.ndarray:
    return np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]


def nearest_shares(estimates: np.ndarray) -> np.ndarray:
    """The nearest numbers, along the last axis, that are not negative and add up to one."""
    descending = -np.sort(-estimates, axis=-1)
    cut = ((np.cumsum(descending, axis=-1) - 1) / np.arange(1, estimates.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.maximum(estimates - cut, 0)


def nearest_ordered(estimates: np.ndarray) -> np.ndarray:
    """Shares whose nested sums are the nearest falling sequence in [0, 1] to those of the estimates.

    The max-min formula for isotonic regression treats all targets at once.
    """
    nested = _at_least(estimates)[..., 1:]
    size, sums = nested.shape[-1], np.concatenate([0 * nested[..., :1], np.cumsum(nested, axis=-1)], axis=-1)
    falling = np.ones((*nested.shape[:-1], size + 2))
    falling[..., -1] = 0
    for start in range(size):
        means = (sums[..., start + 1 :] - sums[..., start, None]) / np.arange(1, size - start + 1)
        highest = np.maximum.accumulate(means[..., ::-1], axis=-1)[..., ::-1]
        falling[..., start + 1 : -1] = np.minimum(falling[..., start + 1 : -1], highest)
    return -np.diff(np.maximum(falling, 0), axis=-1)


def probabilities(cokriging: Cokriging, targets: Targets, progress: bool) -> xr.Dataset:
    """See `Fit.probabilities`."""
    observations, classes = cokriging.observations, cokriging.observations.classes
    if classes is None:
        raise InputError(
            "This model has no classes. Fit one with transform={variable: Indicators(...)}, or use "
            "predict(thresholds=...) for the chance of exceeding a limit."
        )
    hidden, located = classes.form == "threshold", cokriging.locate(targets)
    collocated, owner, weights = collocated_values(cokriging, targets), np.arange(len(located)), np.ones(len(located))
    if not hidden and not cokriging.secondary:
        cokriging = cokriging.means_only()
    elif hidden and targets.shape.any():
        maps.refuse_collocated(cokriging)
        owner, weights, points = np.repeat(owner, located.sites.sizes), located.weights, located.points()
        sample = np.where(points.sites.sample < 0, len(observations.places), points.sites.sample)
        located = replace(points, sites=replace(points.sites, sample=sample))
    coefficients = np.eye(len(observations.variables))[classes.modelled]
    kept, shares = (
        np.ones(len(cokriging.terms.family.structures) + 1, bool),
        np.full((len(located), len(classes.labels)), np.nan),
    )
    with progress_bar("Cokriging", len(located), progress) as bar:
        for batch, mean, variance in maps.combination_moments(cokriging, located, coefficients, kept, collocated, bar):
            if hidden:
                above = [
                    mixture.exceedance(mean[:, 0], np.sqrt(variance[:, 0]), x, 1.0) for x in classes.thresholds[1:-1]
                ]
                shares[batch] = -np.diff(np.transpose(above), prepend=1, append=0) + 0 * mean[0].T
            else:
                shares[batch] = (nearest_ordered if classes.nested else nearest_shares)(classes.decode(mean.mT)).mean(
                    axis=0
                )
    found = np.array([np.bincount(owner, weights * each) for each in shares.T])
    maps.warn_of_gaps(found)
    fields = {"probability": found, "at_least": np.minimum(_at_least(found.T).T, 1)}
    result = targets.dataset(fields, {"category": list(classes.labels)})
    likeliest = np.where(np.isnan(found[0]), np.nan, found.argmax(axis=0))
    return result.merge(targets.dataset({"most_likely": likeliest}, {}), compat="override").assign_attrs(
        variable=classes.variable
    )
