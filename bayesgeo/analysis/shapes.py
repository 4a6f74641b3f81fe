"""A first guess at which variables can share a model, and at its structures (Wackernagel 1989, steps 2 and 3)."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from bayesgeo.analysis.combinations import matrix_of
from bayesgeo.errors import InputError, finite_number

_MOST_STRUCTURES = 3
_LEAST_GAIN, _LEAST_FRACTION = 0.01, 0.3
"""A further structure must lower the misfit by this much, and by this fraction of it."""


def _misfits(shapes: np.ndarray, distance: np.ndarray, root: np.ndarray, ranges: tuple[float, ...]) -> np.ndarray:
    scaled = np.minimum(distance[:, None] / np.array(ranges), 1)
    basis = root[:, None] * np.column_stack([np.ones(len(distance)), 1.5 * scaled - 0.5 * scaled**3])
    return np.array([nnls(basis, root * shape)[1] for shape in shapes])


def suggest(variogram: xr.Dataset, *, difference: float = 0.15) -> pd.DataFrame:
    """Group the variables by the shapes of their direct variograms, and count the structures that each group needs.

    A shape is a variogram over its own mean. Within a group, no two are further apart than `difference` (root mean
    square). Sphericals are added to a nugget while each one lowers the group's misfit by 30% and by 0.01. These
    are rules of thumb: compare the models that they suggest by fitting them.

    Returns
    -------
    pandas.DataFrame
        For each variable: its `group`; that group's number of `structures` besides the nugget, and their `ranges`;
        and the variable's own `misfit`.
    """
    gamma = matrix_of(variogram)
    if not isinstance(variogram, xr.Dataset) or "distance" not in variogram or "direction" in gamma.dims:
        raise InputError("suggest takes what bayesgeo.variogram returns, for one direction or for all together.")
    direct, distance, pairs = (np.einsum("lii->il", variogram[name]) for name in ("gamma", "distance", "pairs"))
    usable, names = (pairs > 0).all(axis=0), gamma["variate"].to_numpy()
    if usable.sum() < 4 or not direct[:, usable].any(axis=1).all():
        raise InputError(
            "A shape needs four lag classes in which every variable has pairs, and varies. Use wider classes."
        )
    distance, weight = distance[:, usable].mean(axis=0), np.sqrt(pairs[:, usable].min(axis=0))
    root = np.sqrt(weight / weight.sum())
    shapes = direct[:, usable] / (direct[:, usable] @ root**2)[:, None]
    if finite_number("difference", difference) < 0:
        raise InputError(f"difference={difference!r} cannot be used. Give zero or more.")
    tree = linkage(pdist(shapes * root), "complete") if len(names) > 1 else None
    found = np.ones(1) if tree is None else fcluster(tree, difference, "distance")
    table = pd.DataFrame({"group": pd.factorize(found)[0] + 1}, pd.Index(names, name="variate"))
    candidates, rows = np.geomspace(distance[1], 2 * distance[-1], 20).tolist(), {}
    for members in table.groupby("group").indices.values():

        def misfit(ranges: tuple[float, ...], members: np.ndarray = members) -> float:
            return float(np.sqrt(np.mean(_misfits(shapes[members], distance, root, ranges) ** 2)))

        best: tuple[float, ...] = ()
        for number in range(1, _MOST_STRUCTURES + 1):
            richer = min(combinations(candidates, number), key=misfit)
            if misfit(best) - misfit(richer) < max(_LEAST_GAIN, _LEAST_FRACTION * misfit(best)):
                break
            best = richer
        for index, own in zip(members, _misfits(shapes[members], distance, root, best), strict=True):
            rows[names[index]] = len(best), tuple(float(f"{x:.2g}") for x in best), own
    return table.join(pd.DataFrame.from_dict(rows, "index", columns=["structures", "ranges", "misfit"]))
