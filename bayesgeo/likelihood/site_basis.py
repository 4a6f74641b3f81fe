"""Bases over the sites in which the matrices K_t of all the terms are nearly diagonal.

Every combination of the variables has some mixture of those matrices for its covariance. The eigenvectors of one
mixture suit the others only roughly, since two with one eigenvalue may be combined in any way. The joint basis
minimises the divergence of several mixtures from their own diagonals (Pham 2001), by the quasi-Newton steps of Ablin,
Cardoso and Gramfort (2019). It need not be orthogonal.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, eigh

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.likelihood.complete_table import CompleteTable

_JOINT_DRAWS = 4
_STEPS = 14
_FIRST_DAMPING = 0.1
_DAMPING_DECAY = 0.75
_HALVINGS = 5
_CLUSTERING_ROUNDS = 10


def term_sizes(table: CompleteTable, terms: Terms, draw: Draw) -> np.ndarray:
    """The size of each term, whatever the variables' units."""
    return np.einsum("tii->ti", terms.matrices(draw)) @ (1 / table.variances)


def representatives(terms: Terms, draws: Sequence[Draw], count: int) -> list[Draw]:
    """So many draws at most, each amid a cluster of those whose k are alike."""
    parameters = np.array([[float(draw[name]) for name in terms.geometry] for draw in draws])
    if not parameters.size:
        return [draws[0]]
    points = np.log(np.abs(parameters) + 1e-300)
    along_main_axis = np.linalg.svd(points - points.mean(axis=0), full_matrices=False).U[:, 0]
    chosen = np.argsort(along_main_axis)[(2 * np.arange(count) + 1) * len(draws) // (2 * count)]
    distances = ((points[:, None] - points) ** 2).sum(axis=2)
    for _ in range(_CLUSTERING_ROUNDS):
        cluster = distances[chosen].argmin(axis=0)
        chosen = np.array([distances[cluster == each].sum(axis=0).argmin() for each in np.unique(cluster)])
    return [draws[index] for index in np.unique(chosen)]


def eigenvectors(table: CompleteTable, terms: Terms, draws: Sequence[Draw]) -> np.ndarray:
    """(sites, vectors): those of the average mixture, among the contrasts. Each has a variance of one under it."""
    mixtures = [term_sizes(table, terms, draw) @ terms.kernels(draw, table.pairs) for draw in draws]
    contrasts = table.contrasts
    values, vectors = np.linalg.eigh(contrasts.T @ table.site_matrix(np.mean(mixtures, axis=0)) @ contrasts)
    return contrasts @ vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))


def _mixtures(m: np.ndarray) -> np.ndarray:
    """(mixtures, terms): the weights in those combinations of the variables that hold most or least of each term."""
    total = m.sum(axis=0)
    combinations = np.hstack([eigh(each, total)[1] for each in m])
    return np.einsum("ic,tij,jc->ct", combinations, m, combinations)


def joint_basis(table: CompleteTable, terms: Terms, draws: Sequence[Draw]) -> np.ndarray:
    """(sites, vectors): a basis that suits every combination of the variables, over the range of these draws."""
    chosen = representatives(terms, draws, _JOINT_DRAWS)
    basis = eigenvectors(table, terms, chosen)
    weights = block_diag(*(_mixtures(terms.matrices(draw)) for draw in chosen))
    k = np.vstack([terms.kernels(draw, table.pairs) for draw in chosen])
    # A term with no free parameter is the same in every draw.
    first_alike = [next(row for row in range(len(k)) if np.array_equal(k[row], each)) for each in k]
    distinct, position = np.unique(first_alike, return_inverse=True)
    matrices = np.array([basis.T @ table.site_matrix(k[row]) @ basis for row in distinct], np.float32)
    return basis @ diagonaliser(matrices, weights @ np.eye(len(distinct))[position]).T


def diagonaliser(matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A matrix B that makes B C B' nearly diagonal for each mixture C of the matrices, by a row of the weights."""

    def diagonals(stack: np.ndarray) -> np.ndarray:
        return weights @ np.einsum("mii->mi", stack)

    identity = np.eye(matrices.shape[1], dtype=matrices.dtype)
    product = identity
    for step in range(_STEPS):
        before = diagonals(matrices)
        if not (before > 0).all():
            break
        row_weights = (weights.T @ (1 / before) / len(weights)).astype(matrices.dtype)
        slope = np.einsum("mi,mij->ij", row_weights, matrices) - identity
        # The curvature couples each entry only with its mirror image, so the Newton step is in blocks of two.
        damping = _FIRST_DAMPING * _DAMPING_DECAY**step
        curvature = ((1 / before).T @ before / len(weights) + damping).astype(matrices.dtype)
        change = (slope.T - slope * curvature.T) / (curvature * curvature.T - 1)
        for halvings in range(_HALVINGS):
            turn = identity + change / 2**halvings
            turned = turn @ matrices @ turn.T
            with np.errstate(invalid="ignore", divide="ignore"):
                loss = np.log(diagonals(turned) / before).sum(axis=1).mean() / 2 - np.linalg.slogdet(turn)[1]
            if loss < 0:
                matrices = turned
                product = turn @ product
                break
    return product.astype(float)
