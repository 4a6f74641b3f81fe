"""Predictions that are no transform of one normal variable: blocks under a transform, parts, and their sums.

Each target's joint normal distribution is sampled at fixed quasi-random points, so results repeat exactly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from bayesgeo.covariance.terms import Draw
from bayesgeo.data import learned_transform
from bayesgeo.errors import InputError
from bayesgeo.kriging import mixture
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.joint import JointCokriging, JointNormal
from bayesgeo.kriging.outputs import Output, nugget_sill, original_units
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import Bar

SAMPLES = 8192
"""For each target, over all the draws."""

_FEWEST_IN_A_DRAW = 32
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


def _errors(roots: np.ndarray, weights: np.ndarray, of_averages: np.ndarray, of_points: np.ndarray) -> np.ndarray:
    """Draw (targets, variables * points, samples) from two sets of standard normal numbers.

    The first set, which is the more evenly spread, drives each variable's average over the points' `weights`.
    """
    variables = len(of_averages)
    averages = np.einsum("m,nimj->nji", weights, roots.reshape(len(roots), variables, len(weights), -1))
    directions, triangle = np.linalg.qr(averages)
    directions *= np.where(np.einsum("nii->ni", triangle) < 0, -1, 1)[:, None]
    return roots @ (of_points + directions @ (of_averages - directions.mT @ of_points))


def _quasi_random_normals(draws: int, dimensions: int, count: int) -> np.ndarray:
    """(draws, dimensions, count), from one Sobol sequence. Its first dimensions are the most evenly spread."""
    sequence = qmc.Sobol(dimensions, seed=0).random_base2(int(np.ceil(np.log2(count * draws))))
    uniform = sequence[: count * draws].clip(1e-9, None)
    return ndtri(uniform).reshape(draws, count, -1).mT


def _exact_means(
    observations: Observations,
    draw: Draw,
    group: Sequence[int],
    mean: np.ndarray,
    covariance: np.ndarray,
    nuggets: np.ndarray,
    weights: np.ndarray,
) -> dict[str, np.ndarray]:
    """Each variable's expected average over each target, in original units, from the moments at its points.

    `nuggets` holds the variances that those leave out, as (variables of the group, targets, 1).
    """
    transforms = learned_transform.under(observations.transforms, draw)
    point_means = mean.reshape(len(mean), len(group), len(weights)).swapaxes(0, 1)
    point_variances = np.einsum("nii->in", covariance).reshape(len(group), len(weights), -1).mT
    averages = {}
    for index, own_mean, own_variance, nugget in zip(group, point_means, point_variances, nuggets, strict=True):
        at_points, _ = transforms[index].moments(own_mean, own_variance + nugget)
        averages[observations.variables[index]] = at_points @ weights
    return averages


def sample(
    cokriging: Cokriging,
    targets: TargetSites,
    wanted: Sequence[Output],
    kept: np.ndarray,
    collocated: np.ndarray,
    bar: Bar,
) -> Iterator[Sampled]:
    """Sample outputs that need the same modelled variables."""
    observations = cokriging.observations
    group = wanted[0].sources
    dimensions = len(group) * targets.sites.sizes.max()
    if dimensions > _MAX_DIMENSIONS:
        raise InputError(
            f"{wanted[0].name} would need the joint distribution of {dimensions:,} values in one target, and the limit "
            f"is {_MAX_DIMENSIONS:,}. Use smaller targets or fewer points, or average realisations from simulate."
        )
    count = max(SAMPLES >> int(np.log2(cokriging.detailed)), _FEWEST_IN_A_DRAW)
    normals = _quasi_random_normals(cokriging.detailed, len(group) + dimensions, count)
    of_averages, of_points = np.split(normals, [len(group)], axis=1)
    composition = observations.composition
    has_parts = composition is not None and composition.ratios[0] in group

    def summarise(distribution: JointNormal) -> np.ndarray:
        """Four moments and then the samples, each as (outputs, targets)."""
        index, mean, covariance, first_target, spread = distribution
        draw = cokriging.draws[index]
        weights = first_target.weights
        is_gap = np.isnan(mean).any(axis=1)
        mean = np.nan_to_num(mean)
        is_block = first_target.sites.support.any()
        nugget = nugget_sill(cokriging.terms.family, draw, kept) * is_block

        errors = _errors(_roots(covariance), weights, of_averages[index], of_points[index, : mean.shape[1]])
        modelled = (mean[..., None] + errors).reshape(len(mean), len(group), len(weights), count)
        by_target = None if spread is None else spread[..., None, None]
        at_points = original_units(observations, draw, group, list(modelled.swapaxes(0, 1)), nugget, by_target)
        averages = {name: (weights @ values).T for name, values in at_points.items()}
        samples = np.stack([output.of(averages) for output in wanted], axis=1)

        variance = samples.var(axis=0)
        if has_parts:
            expected = samples.mean(axis=0)
        else:
            nuggets = nugget.diagonal()[list(group), None] * (1.0 if spread is None else spread**2)
            exact = _exact_means(observations, draw, group, mean, covariance, nuggets[..., None], weights)
            expected = np.array([output.of(exact) for output in wanted])
        # One variable's parameter share is on its transformed scale. A sum has no such scale, nor has
        # a variable whose transform differs between the draws.
        has_one_scale = len(group) == 1 and not observations.learns_transforms
        for_share = (mean @ weights, weights @ covariance @ weights) if has_one_scale else (expected, variance)
        moments = np.array(np.broadcast_arrays(expected, variance, *for_share))
        return np.where(is_gap, np.nan, np.concatenate([moments, samples]))

    together = JointCokriging(cokriging, group, kept, by_point=True)
    numbers = count * max(len(wanted), len(group))
    for batch, summary in together.summaries(targets, collocated, summarise, numbers, bar):
        share = mixture.parameter_share(summary[:, 2], summary[:, 3])
        yield Sampled(batch, samples=summary[:, 4:], mean=summary[:, 0], variance=summary[:, 1], parameter_share=share)
