"""Cell declustering: weights that keep densely sampled ground from standing for the whole (Deutsch 1989)."""

from typing import Any

import numpy as np

from bayesgeo.data import columns
from bayesgeo.errors import InputError, count, finite_number
from bayesgeo.indexing import number_rows

_ORIGINS = 16
_STEPS = np.array([0.8191725134, 0.6710436067, 0.5497004779])
"""Multiples of these spread evenly over a unit cube, and over each of its faces."""


def checked_cell(cell: Any) -> tuple[float, ...]:
    """The side of a cell, or one for each axis."""
    sides = tuple(finite_number("cell", columns.in_days(side)) for side in np.ravel(np.array(cell, object)))
    if not sides or min(sides) <= 0:
        raise InputError(f"cell={cell!r} cannot be used. Give a positive length, or one for each axis.")
    return sides


def cell_weights(places: np.ndarray, cell: Any) -> np.ndarray:
    """A weight for each place, with a mean of one. Each occupied cell shares an equal weight among its places.

    Where the cells begin is arbitrary, so the weights are averaged over several origins.
    """
    sides = np.array(checked_cell(cell))
    ndim = places.shape[1]
    if len(sides) not in (1, ndim):
        raise InputError(
            f"cell={cell!r} cannot be used with {count(ndim, 'coordinate')}. Give one length, or one for each."
        )
    in_cells = (places - places.min(axis=0)) / sides
    weights = np.zeros(len(places))
    for origin in np.arange(1, _ORIGINS + 1)[:, None] * _STEPS[:ndim] % 1:
        number = number_rows(list(np.floor(in_cells + origin).T))
        members = np.bincount(number)
        weights += 1 / (members[number] * len(members))
    return weights * len(places) / _ORIGINS


def weighted_statistics(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """The median, mean and sd of weighted values. With equal weights they are the usual ones."""
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    median = np.interp(0.5, np.cumsum(shares) - shares / 2, values[order])
    mean = shares @ values[order]
    variance = shares @ (values[order] - mean) ** 2 / (1 - shares @ shares) if len(values) > 1 else np.nan
    return {"median": float(median), "mean": float(mean), "sd": float(np.sqrt(variance))}
