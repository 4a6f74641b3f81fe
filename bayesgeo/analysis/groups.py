"""Canonical and redundancy analysis between two groups of variables, at each scale.

Both take the singular value decomposition of the correlations between the groups. Canonical analysis first makes
the variables within each group uncorrelated. Redundancy analysis does so for the explanatory group alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.analysis.draws import labelled, sills_of, variables_of
from bayesgeo.analysis.eigenvectors import descending, leading_signs
from bayesgeo.analysis.matrices import deviations, perfect_covariance, quotient
from bayesgeo.covariance.terms import Terms
from bayesgeo.data import columns
from bayesgeo.errors import InputError, check_choice


class _Axes(NamedTuple):
    """The factors that link two groups.

    Attributes
    ----------
    singular_values
        (..., factors).
    correlations, weights
        (..., variables, factors): each variable's correlation with a factor, and its weight once standardised.
    """

    singular_values: np.ndarray
    correlations: np.ndarray
    weights: np.ndarray


def between(
    parameters: xr.Dataset, terms: Terms, first: str | Sequence[str], second: str | Sequence[str], *, canonical: bool
) -> xr.Dataset:
    """The result of `Coregionalization.canonical` or, if not `canonical`, of `Coregionalization.redundancy`."""
    first = columns.names("a group", first)
    second = columns.names("a group", second)
    chosen = _indices([*first, *second], variables_of(parameters))
    split = len(first)

    sills = sills_of(parameters, terms).real[..., chosen, :][..., chosen]
    sd = deviations(sills)
    correlations = np.nan_to_num(quotient(sills, perfect_covariance(sills)))
    axes = _linking_axes(correlations, split, canonical=canonical)
    reference = _linking_axes(correlations.mean(axis=0), split, canonical=canonical)
    signs = _signs_like(reference.correlations[..., :split, :], axes.correlations[..., :split, :])

    # An axis that relates nothing is arbitrary, and a variable that a scale lacks correlates with none.
    relates = axes.singular_values[..., None, :] > 1e-9
    is_present = sd[..., None] > 0
    weights = np.nan_to_num(quotient(signs * axes.weights, sd[..., None]))
    weights = np.where(relates, weights, np.nan)
    factor_correlations = np.where(relates & is_present, signs * axes.correlations, np.nan)

    present_in_first = is_present[..., :split, :].sum(axis=-2)
    present_in_second = is_present[..., split:, :].sum(axis=-2)
    if canonical:
        measure = "canonical_correlation"
        strength = np.minimum(axes.singular_values, 1)
    else:
        measure = "explained"
        strength = quotient(axes.singular_values**2, present_in_second)
    has_both_groups = (present_in_first > 0) & (present_in_second > 0)

    fields = {
        measure: (("structure", "factor"), np.where(has_both_groups, strength, np.nan)),
        "factor_correlation": (("structure", "variate", "factor"), factor_correlations),
        "weight": (("structure", "variate", "factor"), weights),
    }
    result = labelled(parameters.isel(variate=chosen), terms, fields)
    return result.assign_coords(group=("variate", [1] * len(first) + [2] * len(second)))


def _indices(names: list[str], variables: list[str]) -> list[int]:
    """The positions among the model's variables of those in the two groups."""
    for name in names:
        check_choice("variable", name, variables)
        if names.count(name) > 1:
            raise InputError(f"{name} is listed twice in the two groups. List it once.")
    return [variables.index(name) for name in names]


def _linking_axes(correlations: np.ndarray, split: int, *, canonical: bool) -> _Axes:
    """Analyse correlation matrices whose first `split` variables are one group, and the rest the other."""
    first = slice(split)
    second = slice(split, None)
    whiten_first = _inverse_root(correlations[..., first, first])
    whiten_second = np.eye(correlations.shape[-1] - split)
    if canonical:
        whiten_second = _inverse_root(correlations[..., second, second])
    cross_block = whiten_first @ correlations[..., first, second] @ whiten_second
    left, singular_values, right = np.linalg.svd(cross_block, full_matrices=False)

    first_weights = whiten_first @ left
    factor_correlations = correlations[..., first] @ first_weights
    if canonical:
        # The second group has factors of its own.
        second_weights = whiten_second @ right.mT
        factor_correlations[..., second, :] = correlations[..., second, second] @ second_weights
    else:
        second_weights = np.zeros_like(right.mT)
    return _Axes(singular_values, factor_correlations, np.concatenate([first_weights, second_weights], axis=-2))


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric inverse square root. Directions with no variance are left out."""
    values, vectors = descending(matrices)
    roots = np.sqrt(np.where(values > 0, values, np.inf))
    return (vectors / roots[..., None, :]) @ vectors.mT


def _signs_like(reference: np.ndarray, columns_by_draw: np.ndarray) -> np.ndarray:
    """The signs that point each draw's columns the way of the reference's, whose first large entry is made positive."""
    agreement = (columns_by_draw * reference * leading_signs(reference)).sum(axis=-2, keepdims=True)
    return np.where(agreement < 0, -1, 1)
