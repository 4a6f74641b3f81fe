"""Myers' near diagonalisation over all matrices: the A for which each matrix M_k is nearest to some A D_k A'.

For a given A the best diagonal matrices D_k follow by linear least squares, so only A is searched for.
"""

import numpy as np
from scipy.optimize import minimize


def misfit_and_gradient(matrices: np.ndarray, loadings: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum of squares that the best D_k leave, as a fraction of the matrices' own, and its gradient for A."""
    overlaps = np.square(loadings.T @ loadings)
    diagonals = np.einsum("if,kij,jf->kf", loadings, matrices, loadings) @ np.linalg.pinv(overlaps, hermitian=True)
    scaled = loadings * diagonals[:, None]
    residuals = matrices - scaled @ loadings.T
    whole = np.square(matrices).sum()
    return float(np.square(residuals).sum() / whole), -4 * (residuals @ scaled).sum(axis=0) / whole


def best_loadings(matrices: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The local minimum nearest to a `start`, for one draw's (matrices, factors, factors)."""

    def objective(entries: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, gradient = misfit_and_gradient(matrices, entries.reshape(start.shape))
        return misfit, gradient.ravel()

    options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 300}
    return minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", options=options).x.reshape(start.shape)
