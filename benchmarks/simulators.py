"""Surveys with known parameters, simulated from textbook formulas that share no code with bayesgeo."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import roots_jacobi

NUGGET = np.array([[0.1, 0.02], [0.02, 0.1]])
SMALL_NUGGET = 0.01
SILL = np.array([[1.0, 0.4], [0.4, 1.0]])


def side_for(sites, ndim, spacing=5):
    """The side of the line or square that gives this many sites this mean spacing."""
    return spacing * sites ** (1 / ndim)


def survey(rng, sites, ndim, covariance, nugget=NUGGET, spacing=5, *, evenly=False):
    """`covariance` maps lags (sites, sites, 1, 1, axes) to (sites, sites, variables, variables).

    Sites that are spaced `evenly` lie on a line, and are listed in random order.
    """
    points, variables = rng.uniform(0, side_for(sites, ndim, spacing), (sites, ndim)), len(nugget)
    if evenly:
        points = float(spacing) * points.argsort(axis=0)
    blocks = covariance((points[:, None] - points)[:, :, None, None])
    matrix = blocks.transpose(2, 0, 3, 1).reshape(sites * variables, -1) + np.kron(nugget, np.eye(sites))
    values = (np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))).reshape(variables, sites)
    return pd.DataFrame(np.hstack([points, values.T]), columns=[*"xy"[:ndim], *"ab"[:variables]])


def exponential(lags, reach):
    return np.exp(-3 * np.linalg.norm(lags, axis=-1) / reach)


def component(rng, points, sill, reach):
    """One exponential structure's field, as (variables, points)."""
    root = np.linalg.cholesky(exponential(points[:, None] - points, reach))
    return np.linalg.cholesky(sill) @ rng.normal(size=(len(sill), len(points))) @ root.T


def _odd(size):
    return np.array([[0, -size], [size, 0]])


def _truth(**more):
    return {"nugget_sill": NUGGET, "e_sill": SILL, "e_range": 30, **more}


def lmc(rng):
    return survey(rng, 200, 1, lambda h: SILL * exponential(h, 30)), _truth()


def delay(rng, ndim):
    delays, sill = np.array([[0, 0], [9.0, -5]])[:, :ndim], np.array([[1.0, 0.8], [0.8, 1.0]])
    frame = survey(rng, 200, ndim, lambda h: sill * exponential(h - delays[:, None] + delays, 30))
    return frame, _truth(e_sill=sill, e_delay=delays)


def shifted(rng, ndim):
    shift, odd = np.array([10.0, 4])[:ndim], _odd(0.8)

    def covariance(h):
        return SILL * exponential(h, 30) - odd * (exponential(h - shift, 30) - exponential(h + shift, 30)) / 2

    return survey(rng, 300, ndim, covariance), _truth(e_shift=shift, e_odd_sill=odd)


def modulated(rng):
    frequency, odd = np.array([0.25]), _odd(0.7)

    def covariance(h):
        return exponential(h, 30) * (SILL * np.cos(h @ frequency) - odd * np.sin(h @ frequency))

    return survey(rng, 200, 1, covariance), _truth(e_frequency=frequency, e_odd_sill=odd)


def exponentials(lags, r, s):
    """The cross-covariance of two perfectly coherent exponentials, as a mixture of exponentials."""
    nodes, weights = roots_jacobi(16, *[(lags.shape[-1] - 3) / 4] * 2)
    rates = 3 * np.sqrt((1 + nodes) / 2 / r**2 + (1 - nodes) / 2 / s**2)
    weights = weights / weights.sum() * 3 / np.sqrt(r * s) / rates
    distance = np.linalg.norm(lags, axis=-1)
    return sum(weight * np.exp(-rate * distance) for weight, rate in zip(weights, rates, strict=True))


def gaussians(lags, r, s):
    """The same for two Gaussian structures."""
    return (2 * r * s / (r * r + s * s)) ** (lags.shape[-1] / 2) * np.exp(
        -6 * (lags * lags).sum(axis=-1) / (r * r + s * s)
    )


def one_variable(correlation):
    """The short, long and cross sills."""
    return np.eye(1), np.eye(1), correlation * np.eye(1)


def two_variables(correlation):
    """Variable a is mostly short and b mostly long. Each one's short part correlates with the other's long."""
    return np.diag([1, 0.16]), np.diag([0.16, 1]), correlation * np.array([[0, 1], [0.16, 0]])


def two_scale_covariance(lags, kernel, sills):
    """Components of ranges 15 and 45."""
    short, long, cross = sills
    return short * kernel(lags, 15, 15) + long * kernel(lags, 45, 45) + (cross + cross.T) * kernel(lags, 15, 45)


def two_scales(rng, kernel, sills, ndim, sites):
    nugget = SMALL_NUGGET * np.eye(len(sills[0]))
    truth = dict(zip(("u_sill", "v_sill", "u_v_cross_sill"), sills, strict=True))
    covariance = partial(two_scale_covariance, kernel=kernel, sills=sills)
    frame = survey(rng, sites, ndim, covariance, nugget)
    return frame, truth | {"nugget_sill": nugget, "u_range": 15, "v_range": 45}


def filtered(rng):
    """Two variables that are one Gaussian structure through filters of ranges 15 and 45."""
    ranges, sill = np.array([15.0, 45.0]), np.array([[1.0, 0.8], [0.8, 1.0]])
    frame = survey(rng, 150, 2, lambda h: sill * gaussians(h, ranges[:, None], ranges))
    return frame, _truth(e_sill=sill, e_range=ranges)


def unfiltered(rng):
    """An LMC of the same kind, in which both variables have the range 30."""
    sill = np.array([[1.0, 0.8], [0.8, 1.0]])
    frame = survey(rng, 150, 2, lambda h: sill * gaussians(h, 30.0, 30.0))
    return frame, _truth(e_sill=sill, e_range=np.array([30.0, 30.0]))


def advected(rng):
    """One variable at ten stations on 60 days, in weather that moves and fades."""
    velocity = np.array([20.0, -8.0])
    places = np.repeat(rng.uniform(0, 100, (10, 2)), 60, axis=0)
    day = np.tile(np.arange(60), 10)
    elapsed = day[:, None] - day
    moved = places[:, None] - places - elapsed[..., None] * velocity
    matrix = exponential(moved, 120) * np.exp(-3 * np.abs(elapsed) / 5) + 0.1 * np.eye(len(day))
    values = np.linalg.cholesky(matrix) @ rng.normal(size=len(day))
    frame = pd.DataFrame(places, columns=["x", "y"]).assign(day=day, a=values)
    return frame, {"nugget_sill": 0.1, "e_sill": 1.0, "e_range": 120, "e_duration": 5, "e_velocity": velocity}
