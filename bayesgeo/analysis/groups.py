"""Canonical and redundancy analysis between two groups of variables, at each scale."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesgeo.analysis.draws import labelled
from bayesgeo.analysis.experimental import quotient
from bayesgeo.analysis.factors import descending, leading_signs
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data import columns
from bayesgeo.errors import InputError, check_choice


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    values, vectors = descending(matrices)
    return vectors / np.sqrt(np.where(values > 0, values, np.inf))[..., None, :] @ vectors.mT


def _axes(correlations: np.ndarray, split: int, *, canonical: bool) -> tuple[np.ndarray, ...]:
    """The singular values of the whitened cross block; each variable's correlation with each axis, and its weight."""
    first, second = slice(split), slice(split, None)
    left = _inverse_root(correlations[..., first, first])
    right = _inverse_root(correlations[..., second, second]) if canonical else np.eye(correlations.shape[-1] - split)
    u, values, v = np.linalg.svd(left @ correlations[..., first, second] @ right, full_matrices=False)
    found = correlations[..., first] @ left @ u
    if canonical:
        found[..., second, :] = correlations[..., second, second] @ right @ v.mT
    return values, found, np.concatenate([left @ u, right @ v.mT * canonical], axis=-2)


def between(
    parameters: xr.Dataset, terms: Terms, first: str | Sequence[str], second: str | Sequence[str], *, canonical: bool
) -> xr.Dataset:
    """See `Coregionalization.canonical` and `Coregionalization.redundancy`."""
    groups, variables = (
        (columns.names("a group", x) for x in (first, second)),
        parameters["variate"].to_numpy().tolist(),
    )
    (first, second) = groups
    for name in (names := [*first, *second]):
        check_choice("variable", name, variables)
        if names.count(name) > 1:
            raise InputError(f"{name} is listed twice in the two groups. List it once.")
    index = [variables.index(name) for name in names]
    sills = np.array([terms.family.factorisation.sills(draw).real for draw in draws_of(parameters)])[..., index, :][
        ..., index
    ]
    sd = np.sqrt(np.einsum("...ii->...i", sills))
    correlations = np.nan_to_num(quotient(sills, sd[..., None] * sd[..., None, :]))
    values, found, weights = _axes(correlations, len(first), canonical=canonical)
    reference = _axes(correlations.mean(axis=0), len(first), canonical=canonical)[1]
    own, reference = found[..., : len(first), :], reference[..., : len(first), :]
    sign = np.where((own * reference * leading_signs(reference)).sum(axis=-2, keepdims=True) < 0, -1, 1)
    weights = np.where(values[..., None, :] > 1e-9, np.nan_to_num(quotient(sign * weights, sd[..., None])), np.nan)
    # An axis that relates nothing is arbitrary, and a variable that a scale lacks correlates with none.
    found = np.where((values[..., None, :] > 1e-9) & (sd[..., None] > 0), sign * found, np.nan)
    present = [np.count_nonzero(part, axis=-1)[..., None] for part in np.split(sd, [len(first)], axis=-1)]
    size = np.minimum(values, 1) if canonical else quotient(values**2, present[1])
    fields = {
        "canonical_correlation" if canonical else "explained": (
            ("structure", "factor"),
            np.where(present[0] * present[1], size, np.nan),
        ),
        "factor_correlation": (("structure", "variate", "factor"), found),
        "weight": (("structure", "variate", "factor"), weights),
    }
    result = labelled(parameters.isel(variate=index), terms, fields)
    return result.assign_coords(group=("variate", [1] * len(first) + [2] * len(second)))
