"""The default prior for sills: a total, and each structure's share of it.

Data pin down the variogram matrix at a short lag, T = sum_u B_u gamma_u, far better than any one sill B_u. So T is a
parameter: an LKJ Cholesky factor L. Matrix shares, which are positive definite and add up to the identity, then
split it:

    B_u gamma_u = L S^(-1/2) exp(H_u) S^(-1/2) L',   S = sum_u exp(H_u).

The symmetric matrices H_u add up to zero and are Gaussian. This is the softmax for matrices. It
has no spare parameter, and it favours no direction, so the order of the variables does not matter.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import helmert

from bayesgeo.covariance import lkj
from bayesgeo.covariance.priors import Gamma, declare_prior
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Structure
from bayesgeo.graph import matrix_functions

type Variograms = Mapping[Structure, TensorVariable]
"""gamma_u: each structure's variogram at the short lag, for a sill of one."""

type Couplings = Mapping[tuple[Structure, Structure], TensorVariable]
"""Correlated structures u and v add F_u couplings[u, v] F_v' and its transpose to the total."""

type Factored = dict[Structure, TensorVariable]
"""For each structure, a factor F of its sill F F'."""

RELATIVE_SD = Gamma(2, 2)
"""A standard deviation, in units of the data's."""

LEVEL_SPREAD = 1.5
"""The prior deviation of the mean eigenvalue of H_u: how much whole structures differ in size."""

DIRECTION_SPREAD = 1.5
"""The prior deviation of H_u's eigenvalues about their mean: how much correlation differs by scale."""

_TOTAL_ETA = 2.0


def declare(
    variograms: Variograms, couplings: Couplings, scales: Scales, prefix: str, *, proportional: bool
) -> Factored:
    """Declare the total and its shares, under names with this prefix, and return a factor of each sill."""
    total = _declare_total(scales, prefix)
    if len(variograms) == 1:
        return {structure: total / pt.sqrt(variogram) for structure, variogram in variograms.items()}
    if proportional or (scales.size == 1 and not couplings):
        return _split_by_numbers(total, variograms, prefix)
    return _split_by_matrices(total, variograms, couplings, scales.size, prefix)


def _declare_total(scales: Scales, prefix: str) -> TensorVariable:
    """The factor L of the total."""
    sd = declare_prior(RELATIVE_SD, f"{prefix}total_sd", (scales.size,))
    correlation_factor = lkj.real_factor(f"{prefix}total", scales.size, _TOTAL_ETA)
    return scales.basis @ (sd[:, None] * correlation_factor)


def _split_by_numbers(total: TensorVariable, variograms: Variograms, prefix: str) -> Factored:
    """Factors of sills that are all multiples of the total."""
    stacked = pt.stack(list(variograms.values()))
    weights = pt.square(_declare_share_roots(stacked, len(variograms), 1, prefix)).ravel()
    return {
        structure: total * pt.sqrt(weights[index] / weights.sum() / stacked[index])
        for index, structure in enumerate(variograms)
    }


def _split_by_matrices(
    total: TensorVariable, variograms: Variograms, couplings: Couplings, size: int, prefix: str
) -> Factored:
    """Factors of sills that each have correlations of their own."""
    position = {structure: index for index, structure in enumerate(variograms)}
    stacked = pt.stack(list(variograms.values()))
    roots = _declare_share_roots(stacked, len(variograms), size, prefix)
    unscaled_factors = roots / pt.sqrt(stacked)[:, None, None]

    unscaled_total = (roots @ roots.mT).sum(axis=0)
    for (first, second), coupling in couplings.items():
        if first in position and second in position:
            cross = unscaled_factors[position[first]] @ coupling @ unscaled_factors[position[second]].T
            unscaled_total += cross + cross.T

    factors = total @ matrix_functions.inverse_root(unscaled_total) @ unscaled_factors
    return {structure: factors[index] for structure, index in position.items()}


def _declare_share_roots(variograms: TensorVariable, structures: int, size: int, prefix: str) -> TensorVariable:
    """Declare the H_u, and return exp(H_u / 2), as (structures, size, size).

    They are centred where all structures have equal sills, so that a long range does not bring
    a large sill with it.
    """
    entries = size * (size + 1) // 2
    spread = np.full(entries, DIRECTION_SPREAD * np.sqrt(size / max(entries - 1, 1)))
    spread[0] = LEVEL_SPREAD * np.sqrt(size)

    # Contrasts between the structures make the H_u add up to zero.
    contrasts = helmert(structures)
    unit_level = (np.arange(entries) == 0) / LEVEL_SPREAD
    centre = (contrasts @ pt.log(variograms))[:, None] * unit_level
    latent = pm.Normal(f"{prefix}shares_latent", centre, shape=(structures - 1, entries))

    halves = _symmetric_matrices(contrasts.T @ (latent * (0.5 * spread)), size)
    if size == 1:
        return pt.exp(halves)
    return matrix_functions.exponential(halves)


def _symmetric_matrices(coordinates: TensorVariable, size: int) -> TensorVariable:
    """A matrix for each row of coordinates in an orthonormal basis, of which only the first member has a trace."""
    rows, columns = np.tril_indices(size, -1)
    diagonal = np.arange(size)
    half_diagonals = coordinates[:, :size] @ (helmert(size, full=True) / 2)
    below_diagonal = coordinates[:, size:] * np.sqrt(0.5)
    entries = pt.concatenate([half_diagonals, below_diagonal], axis=1)
    zeros = pt.zeros((coordinates.shape[0], size, size))
    lower = zeros[:, np.append(diagonal, rows), np.append(diagonal, columns)].set(entries)
    return lower + lower.mT
