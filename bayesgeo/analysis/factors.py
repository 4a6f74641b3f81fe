"""Principal components of each coregionalization matrix, aligned across posterior draws."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayesgeo.analysis.combinations import PAIR
from bayesgeo.analysis.draws import labelled
from bayesgeo.analysis.experimental import quotient
from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.errors import InputError, check_choice, whole_number

ABSENT = 1e-10
"""An eigenvalue below this fraction of the largest belongs to a factor that a low rank leaves out."""


def descending(matrices: np.ndarray, absent: float = ABSENT) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, from the largest down, and eigenvectors."""
    values, vectors = np.linalg.eigh(matrices)
    return np.where(values > absent * values[..., -1:], values, 0)[..., ::-1], vectors[..., ::-1]


def leading_signs(vectors: np.ndarray) -> np.ndarray:
    """What makes the first large entry of each column real and positive, as a row."""
    size = np.abs(vectors)
    lead = np.take_along_axis(
        vectors, (size >= 0.5 * size.max(axis=-2, keepdims=True)).argmax(axis=-2, keepdims=True), -2
    )
    return np.sign(lead + 1e-300).conj()


def reference_axes(matrices: np.ndarray) -> np.ndarray:
    """The axes of the mean over draws."""
    _, vectors = descending(matrices.mean(axis=0))
    return vectors * leading_signs(vectors)


def matching(overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order and signs that make some axes most like a reference, from their products (reference, own)."""
    own, order = linear_sum_assignment(-(np.abs(overlap) ** 2))
    return order, np.sign(overlap[own, order] + 1e-300).conj()


def matched(reference: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put eigenvectors in the order and direction of the reference. Those of zero eigenvalues stay last.

    An eigenvector's sign (or phase, for Hermitian matrices) is arbitrary, and close eigenvalues change places.
    """
    overlaps, values, vectors = reference.conj().mT @ vectors, values.copy(), vectors.copy()
    for at in np.ndindex(values.shape[:-1]):
        rank = np.count_nonzero(values[at])
        for part in (slice(rank), slice(rank, None)):
            order, signs = matching(overlaps[at][part, part])
            values[at][part], vectors[at][:, part] = values[at][part][order], vectors[at][:, part][:, order] * signs
    return values, vectors


def varimax_rotation(loadings: np.ndarray) -> np.ndarray:
    """The rotations that maximise the variance of squared loadings (Kaiser 1958), two factors at a time."""
    size, loadings = loadings.shape[-1], loadings.copy()
    rotation = np.tile(np.eye(size), (*loadings.shape[:-2], 1, 1))
    for _ in range(200):
        largest = 0.0
        for pair in np.transpose(np.triu_indices(size, 1)):
            squares = (loadings[..., pair[0]] + 1j * loadings[..., pair[1]]) ** 2
            angle = np.angle(((squares - squares.mean(axis=-1, keepdims=True)) ** 2).sum(axis=-1)) / 4
            for each in (loadings, rotation):
                each[..., pair] = each[..., pair] @ plane_rotation(angle)
            largest = max(largest, np.abs(angle).max())
        if largest < 1e-9:
            break
    return rotation


def plane_rotation(angle: np.ndarray) -> np.ndarray:
    """The (..., 2, 2) matrices that turn a pair of columns."""
    return np.stack([np.stack([np.cos(angle), -np.sin(angle)], -1), np.stack([np.sin(angle), np.cos(angle)], -1)], -2)


def _varimax(loadings: np.ndarray, number: int) -> np.ndarray:
    """Rotations of the leading factors of (draws, structures, variables, factors), matched to those of the mean."""
    if np.iscomplexobj(loadings) or whole_number("varimax", number, 2) > loadings.shape[-1]:
        raise InputError(
            f"varimax={number} cannot be used. It takes real sills, and up to {loadings.shape[-1]} factors."
        )
    rotation = np.tile(np.eye(loadings.shape[-1]), (*loadings.shape[:2], 1, 1))
    for structure, own in enumerate(loadings.swapaxes(0, 1)):
        rank = min(number, np.count_nonzero(own.any(axis=1), axis=-1).min())
        turns, mean = varimax_rotation(own[..., :rank]), own[..., :rank].mean(axis=0)
        reference = mean @ varimax_rotation(mean)
        reference = (reference * leading_signs(reference))[:, np.argsort(-(reference**2).sum(axis=0))]
        for draw, turn in enumerate(turns):
            order, signs = matching(reference.T @ own[draw, :, :rank] @ turn)
            rotation[draw, structure, :rank, :rank] = turn[:, order] * signs
    return rotation


def principal_factors(sills: np.ndarray, *, normed: bool | str, varimax: int | None = None) -> Factors:
    """Decompose sills given as (draws, structures, variables, variables). See `Coregionalization.principal_components`.

    Each draw's axes are matched to those of the mean matrix, or their maps would average to zero.
    """
    check_choice("way to norm the variables named", normed, ["total", True, False])
    variance = np.einsum("duii->dui", sills.real)
    variance = np.median(variance.sum(axis=1), axis=0) if normed == "total" else variance if normed else np.ones(1)
    sd = np.sqrt(np.where(variance > 0, variance, 1))
    matrices = sills / sd[..., None] / sd[..., None, :]
    values, vectors = matched(reference_axes(matrices), *descending(matrices))
    roots = np.sqrt(values)[..., None, :]
    loadings, scores = vectors * roots, np.divide(vectors, roots, out=np.zeros_like(vectors), where=roots > 0)
    if varimax is not None:
        rotation = _varimax(loadings, varimax)
        loadings, scores = loadings @ rotation, scores @ rotation
        values = (loadings**2).sum(axis=-2)
    total = values.sum(axis=-1, keepdims=True)
    return Factors(
        sd[..., None] * loadings, scores.mT.conj() / sd[..., None, :], values / np.where(total > 0, total, 1)
    )


def principal_components(parameters: xr.Dataset, terms: Terms, normed: bool | str, varimax: int | None) -> xr.Dataset:
    """See `Coregionalization.principal_components`."""
    sills = np.array([terms.family.factorisation.sills(draw) for draw in draws_of(parameters)])
    found, sd = principal_factors(sills, normed=normed, varimax=varimax), np.sqrt(np.einsum("duii->dui", sills.real))
    loading, dims, spread = found.loadings, ["structure", "variate", "factor"], sd[..., None]
    if pairs := np.iscomplexobj(loading):
        loading, dims, spread = np.stack([loading.real, loading.imag], axis=-1), [*dims, "member"], spread[..., None]
    fields = {
        "correlation": (("structure", *PAIR), quotient(sills.real, sd[..., None] * sd[..., None, :]).clip(-1, 1)),
        "explained": (("structure", "factor"), found.explained),
        "loading": (dims, loading),
        "factor_correlation": (dims, quotient(loading, spread)),
    }
    result = labelled(parameters, terms, fields)
    return result.assign_coords(member=["X", "Y"]) if pairs else result
