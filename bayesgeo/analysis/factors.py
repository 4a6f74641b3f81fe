"""Principal components of each coregionalization matrix, aligned across posterior draws."""

import math
from itertools import combinations

import numpy as np
import xarray as xr

from bayesgeo.analysis.draws import labelled, sills_of
from bayesgeo.analysis.eigenvectors import descending, leading_signs, matched, matching, plane_rotation, reference_axes
from bayesgeo.analysis.matrices import PAIR, correlation_of, deviations, diagonals, quotient
from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.terms import Terms
from bayesgeo.errors import InputError, check_choice, whole_number

_MAX_SWEEPS = 200


def principal_components(parameters: xr.Dataset, terms: Terms, normed: bool | str, varimax: int | None) -> xr.Dataset:
    """The labelled result of `Coregionalization.principal_components`."""
    sills = sills_of(parameters, terms)
    factors = principal_factors(sills, normed=normed, varimax=varimax)

    loadings = factors.loadings
    dims = ["structure", "variate", "factor"]
    sd = deviations(sills.real)[..., None]
    come_in_pairs = np.iscomplexobj(loadings)
    if come_in_pairs:
        loadings = np.stack([loadings.real, loadings.imag], axis=-1)
        dims.append("member")
        sd = sd[..., None]

    fields = {
        "correlation": (("structure", *PAIR), correlation_of(sills.real)),
        "explained": (("structure", "factor"), factors.explained),
        "loading": (dims, loadings),
        "factor_correlation": (dims, quotient(loadings, sd)),
    }
    result = labelled(parameters, terms, fields)
    return result.assign_coords(member=["X", "Y"]) if come_in_pairs else result


def principal_factors(sills: np.ndarray, *, normed: bool | str, varimax: int | None = None) -> Factors:
    """Decompose sills given as (draws, structures, variables, variables). See `Coregionalization.principal_components`.

    Each draw's axes are matched to those of the mean matrix, or their maps would average to zero.
    """
    sd = _norming_deviations(sills, normed)
    matrices = sills / sd[..., None] / sd[..., None, :]
    variances, axes = matched(reference_axes(matrices), *descending(matrices))

    factor_sd = np.sqrt(variances)[..., None, :]
    loadings = axes * factor_sd
    weights = np.divide(axes, factor_sd, out=np.zeros_like(axes), where=factor_sd > 0)
    if varimax is not None:
        rotation = _matched_varimax(loadings, varimax)
        loadings = loadings @ rotation
        weights = weights @ rotation
        variances = (loadings**2).sum(axis=-2)

    total = variances.sum(axis=-1, keepdims=True)
    return Factors(
        loadings=sd[..., None] * loadings,
        scores=weights.mT.conj() / sd[..., None, :],
        explained=variances / np.where(total > 0, total, 1),
    )


def _norming_deviations(sills: np.ndarray, normed: bool | str) -> np.ndarray:
    """What each variable is divided by before the analysis. It broadcasts to (draws, structures, variables)."""
    check_choice("way to norm the variables named", normed, ["total", True, False])
    if not normed:
        return np.ones(1)
    variances = diagonals(sills.real)
    if normed == "total":
        variances = np.median(variances.sum(axis=1), axis=0)
    return np.sqrt(np.where(variances > 0, variances, 1))


def _matched_varimax(loadings: np.ndarray, number: int) -> np.ndarray:
    """Rotations of the leading factors of (draws, structures, variables, factors), matched to those of the mean."""
    draws, structures, _, size = loadings.shape
    if np.iscomplexobj(loadings) or whole_number("varimax", number, 2) > size:
        raise InputError(f"varimax={number} cannot be used. It takes real sills, and up to {size} factors.")

    rotations = np.tile(np.eye(size), (draws, structures, 1, 1))
    for structure in range(structures):
        is_present = loadings[:, structure].any(axis=1)
        rank = min(number, np.count_nonzero(is_present, axis=-1).min())
        leading = loadings[:, structure, :, :rank]
        reference = _varimax_reference(leading.mean(axis=0))
        for draw, rotation in enumerate(varimax_rotation(leading)):
            order, signs = matching(reference.T @ leading[draw] @ rotation)
            rotations[draw, structure, :rank, :rank] = rotation[:, order] * signs
    return rotations


def _varimax_reference(mean_loadings: np.ndarray) -> np.ndarray:
    """The rotated mean loadings, with the factor of the largest variance first."""
    rotated = mean_loadings @ varimax_rotation(mean_loadings)
    by_variance = np.argsort(-(rotated**2).sum(axis=0))
    return (rotated * leading_signs(rotated))[:, by_variance]


def varimax_rotation(loadings: np.ndarray) -> np.ndarray:
    """The rotations that maximise the variance of squared loadings (Kaiser 1958), two factors at a time."""
    *leading, variables, size = loadings.shape
    count = math.prod(leading)
    # Below each matrix of loadings lies its rotation so far, so that the two turn together.
    identities = np.tile(np.eye(size), (count, 1, 1))
    stacked = np.concatenate([loadings.reshape(count, variables, size), identities], axis=1)
    unsettled = np.arange(count)
    for _ in range(_MAX_SWEEPS):
        stacked[unsettled], largest_angle = _varimax_sweep(stacked[unsettled], variables)
        unsettled = unsettled[largest_angle >= 1e-9]
        if not len(unsettled):
            break
    return stacked[:, variables:].reshape(*leading, size, size)


def _varimax_sweep(stacked: np.ndarray, variables: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn each pair of columns by the angle that suits their first rows. Give each matrix's largest angle too."""
    largest_angle = np.zeros(len(stacked))
    for first, second in combinations(range(stacked.shape[-1]), 2):
        # With a pair of loadings as a complex number, the criterion is a sinusoid in four times the angle.
        squares = (stacked[:, :variables, first] + 1j * stacked[:, :variables, second]) ** 2
        centred = squares - squares.mean(axis=-1, keepdims=True)
        angle = np.angle((centred**2).sum(axis=-1)) / 4

        pair = [first, second]
        stacked[..., pair] = stacked[..., pair] @ plane_rotation(angle)
        largest_angle = np.maximum(largest_angle, np.abs(angle))
    return stacked, largest_angle
