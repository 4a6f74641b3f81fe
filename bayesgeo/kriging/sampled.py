"""Predictions that are no transform of one normal variable: blocks under a transform, parts, and their sums.

Each target's joint normal distribution is sampled at fixed quasi-random points, so results repeat exactly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from bayesgeo.errors import InputError
from bayesgeo.kriging import joint, mixture
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.outputs import Output, nugget_sill, original_units
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.progress import Bar

SAMPLES = 8192
"""For each target, over all the draws."""

_MAX_DIMENSIONS = 6000


class Sampled(NamedTuple):
    """`samples` as (draws, samples, outputs, targets), and each draw's moments as (draws, outputs, targets)."""

    targets: np.ndarray
    samples: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    parameter_share: np.ndarray


def _roots(covariance: np.ndarray) -> np.ndarray:
    """Factors of a stack of matrices, which may be singular."""
    sd = np.sqrt(np.maximum(np.einsum("nii->ni", covariance), 1e-300))
    correlation = covariance / sd[:, :, None] / sd[:, None]
    if covariance.shape[1] > 16:
        try:
            return sd[:, :, None] * np.linalg.cholesky(correlation + 1e-9 * np.eye(covariance.shape[1]))
        except np.linalg.LinAlgError:
            pass
    values, vectors = np.linalg.eigh(correlation)
    return sd[:, :, None] * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT


def _errors(roots: np.ndarray, weights: np.ndarray, even: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Draw (targets, variables * points, samples), with the `even` numbers driving each variable's average."""
    size = len(even)
    averages = np.einsum("m,nimj->nji", weights, roots.reshape(len(roots), size, len(weights), -1))
    directions, triangle = np.linalg.qr(averages)
    directions *= np.where(np.einsum("nii->ni", triangle) < 0, -1, 1)[:, None]
    return roots @ (rough + directions @ (even - directions.mT @ rough))


def sample(
    cokriging: Cokriging,
    targets: TargetSites,
    wanted: Sequence[Output],
    kept: np.ndarray,
    collocated: np.ndarray,
    bar: Bar,
) -> Iterator[Sampled]:
    """Sample outputs that need the same modelled variables."""
    observations, group, draws = cokriging.observations, wanted[0].sources, cokriging.detailed
    if (dimensions := len(group) * targets.sites.sizes.max()) > _MAX_DIMENSIONS:
        raise InputError(
            f"{wanted[0].name} would need the joint distribution of {dimensions:,} values in one target, and the limit "
            f"is {_MAX_DIMENSIONS:,}. Use smaller targets or fewer points, or average realisations from simulate."
        )
    count = max(SAMPLES >> int(np.log2(draws)), 32)
    whole = observations.composition
    exact = not (whole and whole.ratios[0] in group)
    sequence = qmc.Sobol(len(group) + dimensions, seed=0).random_base2(int(np.ceil(np.log2(count * draws))))
    normals = ndtri(sequence[: count * draws].clip(1e-9, None)).reshape(draws, count, -1).mT
    even, rough = np.split(normals, [len(group)], axis=1)

    def use(index: int, mean: np.ndarray, covariance: np.ndarray, first: TargetSites) -> np.ndarray:
        weights, gaps = first.weights, np.isnan(mean).any(axis=1)
        nugget = nugget_sill(cokriging.terms.family, cokriging.draws[index], kept) * first.sites.support.any()
        mean, shape = np.nan_to_num(mean), (len(mean), len(group), len(weights))
        drawn = mean[..., None] + _errors(_roots(covariance), weights, even[index], rough[index, : mean.shape[1]])
        points = original_units(observations, group, list(drawn.reshape(*shape, count).swapaxes(0, 1)), nugget)
        averages = {name: (weights @ values).T for name, values in points.items()}
        samples = np.stack([output.of(averages) for output in wanted], axis=1)
        centre, spread = samples.mean(axis=0), samples.var(axis=0)
        if exact:
            by_point = zip(
                group,
                mean.reshape(shape).swapaxes(0, 1),
                np.einsum("nii->in", covariance).reshape(*shape[1:], -1),
                strict=True,
            )
            means = {
                observations.variables[i]: observations.transforms[i].moments(x, variance.T + nugget[i, i])[0] @ weights
                for i, x, variance in by_point
            }
            centre = np.array([output.of(means) for output in wanted])
        # One variable's share is on its transformed scale. A sum of several has no such scale.
        shared = (mean @ weights, weights @ covariance @ weights) if len(group) == 1 else (centre, spread)
        return np.where(gaps, np.nan, np.concatenate([np.array(np.broadcast_arrays(centre, spread, *shared)), samples]))

    numbers = count * max(len(wanted), len(group))
    for batch, found in joint.each_target(
        cokriging, targets, group, kept, use, bar, expand=True, numbers=numbers, collocated=collocated
    ):
        yield Sampled(batch, found[:, 4:], found[:, 0], found[:, 1], mixture.parameter_share(found[:, 2], found[:, 3]))
