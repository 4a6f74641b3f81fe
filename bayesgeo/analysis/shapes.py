"""A first guess at which variables can share a model, and at its structures (Wackernagel 1989, steps 2 and 3)."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from bayesgeo.analysis.combinations import matrix_of
from bayesgeo.errors import InputError, finite_number

_MOST_STRUCTURES = 3
_CANDIDATE_RANGES = 20

_LEAST_GAIN = 0.01
_LEAST_FRACTION = 0.3
"""A further structure must lower the misfit by this much, and by this fraction of it."""


class _Shapes(NamedTuple):
    """Direct variograms over their own weighted means.

    Attributes
    ----------
    values
        (variables, classes).
    distance, root_weights
        For each lag class: its mean distance, and the root of its weight. The weights add up to one.
    """

    values: np.ndarray
    distance: np.ndarray
    root_weights: np.ndarray

    def misfits(self, ranges: tuple[float, ...]) -> np.ndarray:
        """For each variable, the rms misfit of the best nugget and sphericals of these ranges."""
        scaled = np.minimum(self.distance[:, None] / np.array(ranges), 1)
        nugget = np.ones(len(self.distance))
        sphericals = 1.5 * scaled - 0.5 * scaled**3
        basis = self.root_weights[:, None] * np.column_stack([nugget, sphericals])
        return np.array([nnls(basis, self.root_weights * shape)[1] for shape in self.values])

    def joint_misfit(self, ranges: tuple[float, ...]) -> float:
        """The rms of all the variables' `misfits`."""
        return float(np.sqrt(np.mean(self.misfits(ranges) ** 2)))


def suggest(variogram: xr.Dataset, *, difference: float = 0.15) -> pd.DataFrame:
    """Group the variables by the shapes of their direct variograms, and count the structures that each group needs.

    A shape is a variogram over its own mean. Sphericals are added to a nugget while each one lowers the group's misfit
    by 30% and by 0.01. These are rules of thumb: compare the models that they suggest by fitting them.

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` returned, for one direction or all, and one time lag.
    difference
        Within a group, no two shapes are further apart than this (root mean square).

    Returns
    -------
    pandas.DataFrame
        A row for each variable: its `group`; that group's number of `structures` besides the nugget, and their `ranges`
        in the units of the lags; and the variable's own `misfit`.
    """
    gamma = matrix_of(variogram)
    if (
        not isinstance(variogram, xr.Dataset)
        or "distance" not in variogram
        or {"direction", "time_lag"} & set(gamma.dims)
    ):
        raise InputError("suggest takes what bayesgeo.variogram returns, for one direction or all, and one time lag.")
    shapes = _shapes_of(variogram)
    if finite_number("difference", difference) < 0:
        raise InputError(f"difference={difference!r} cannot be used. Give zero or more.")

    names = gamma["variate"].to_numpy()
    table = pd.DataFrame({"group": _groups(shapes, difference)}, pd.Index(names, name="variate"))
    rows = {}
    for members in table.groupby("group").indices.values():
        group = shapes._replace(values=shapes.values[members])
        ranges = _ranges_needed(group)
        rounded = tuple(float(f"{reach:.2g}") for reach in ranges)
        for name, misfit in zip(names[members], group.misfits(ranges), strict=True):
            rows[name] = (len(ranges), rounded, misfit)
    return table.join(pd.DataFrame.from_dict(rows, "index", columns=["structures", "ranges", "misfit"]))


def _shapes_of(variogram: xr.Dataset) -> _Shapes:
    """The shapes, on the lag classes in which every variable has pairs."""
    direct, distance, pairs = (np.einsum("lii->il", variogram[name]) for name in ("gamma", "distance", "pairs"))
    usable = (pairs > 0).all(axis=0)
    direct = direct[:, usable]
    if usable.sum() < 4 or not direct.any(axis=1).all():
        raise InputError(
            "A shape needs four lag classes in which every variable has pairs, and varies. Use wider classes."
        )
    weights = np.sqrt(pairs[:, usable].min(axis=0))
    root_weights = np.sqrt(weights / weights.sum())
    means = direct @ root_weights**2
    return _Shapes(direct / means[:, None], distance[:, usable].mean(axis=0), root_weights)


def _groups(shapes: _Shapes, difference: float) -> np.ndarray:
    """The group of each variable, numbered from 1 in order of appearance."""
    if len(shapes.values) == 1:
        return np.ones(1, int)
    tree = linkage(pdist(shapes.values * shapes.root_weights), "complete")
    numbers, _ = pd.factorize(fcluster(tree, difference, "distance"))
    return numbers + 1


def _ranges_needed(shapes: _Shapes) -> tuple[float, ...]:
    """The ranges of the best sphericals for a group, as many as are worth adding."""
    candidates = np.geomspace(shapes.distance[1], 2 * shapes.distance[-1], _CANDIDATE_RANGES).tolist()
    best: tuple[float, ...] = ()
    for number in range(1, _MOST_STRUCTURES + 1):
        richer = min(combinations(candidates, number), key=shapes.joint_misfit)
        misfit = shapes.joint_misfit(best)
        gain = misfit - shapes.joint_misfit(richer)
        if gain < max(_LEAST_GAIN, _LEAST_FRACTION * misfit):
            break
        best = richer
    return best
