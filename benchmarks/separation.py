"""How far is an LCCM from the nearest LMC?

Prints the expected log-likelihood advantage (the Kullback-Leibler divergence) of the true LCCM at 700
sites, taken as four times that at 175 sites on a quarter of the domain. It uses no code of bayesgeo.

    ./run python benchmarks/separation.py
"""

import numpy as np
import simulators
from scipy.optimize import minimize

SITES = 175


def divergence(kernel, sills, ndim):
    points = np.random.default_rng(0).uniform(0, simulators.side_for(SITES, ndim), (SITES, ndim))
    lags = points[:, None] - points
    distance = np.linalg.norm(lags, axis=-1)
    size, power = len(sills[0]), 2 if kernel is simulators.gaussians else 1
    blocks = simulators.two_scale_covariance(lags[:, :, None, None], kernel, sills)
    truth = blocks.transpose(2, 0, 3, 1).reshape(size * SITES, -1) + simulators.SMALL_NUGGET * np.eye(size * SITES)
    constant = len(truth) + np.linalg.slogdet(truth)[1]

    def loss(x):
        roots, scaled = x[2:].reshape(3, size, size), 3 * (distance / np.exp(x[:2, None, None])) ** power
        matrices, kernels = roots @ roots.mT, np.array([np.eye(SITES), *np.exp(-scaled)])
        matrix = sum(map(np.kron, matrices, kernels)) + 1e-6 * np.eye(len(truth))
        inverse = np.linalg.inv(matrix)
        slope = (inverse - inverse @ truth @ inverse).reshape(size, SITES, size, SITES) / 2
        by_range = np.einsum("iajb,uij,uab->u", slope, matrices[1:], power * scaled * kernels[1:], optimize=True)
        by_root = 2 * np.einsum("iajb,uab->uij", slope, kernels, optimize=True) @ roots
        return ((inverse * truth).sum() + np.linalg.slogdet(matrix)[1] - constant) / 2, np.append(by_range, by_root)

    start = np.append(np.log([14, 40]), np.multiply.outer([0.1, 0.7, 0.7], np.eye(size)))
    return 4 * minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}).fun


for design, correlation in [
    ("one_variable", 0.95),
    ("one_variable", -0.95),
    ("two_variables", 0.95),
    ("two_variables", 0.6),
]:
    sills = getattr(simulators, design)(correlation)
    kernels = (simulators.exponentials, simulators.gaussians)
    found = (f"{ndim}-D {k.__name__} {divergence(k, sills, ndim):5.1f}" for ndim in (1, 2) for k in kernels)
    print(f"{design:14} {correlation:5}", *found, sep="   ")
