"""How a model's structures measure distance: each in a metric of its own, which undoes its anisotropy."""

import numpy as np
import xarray as xr

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.structure import Structure, name_of


def typical_metric(structure: Structure, parameters: xr.Dataset, ndim: int) -> np.ndarray:
    """The matrix that turns a lag into one whose length compares with the range, at the median angles and ratios."""
    draws = anisotropy.values_of(structure, {str(name): values for name, values in parameters.items()})
    return anisotropy.metric_matrix({name: float(np.median(values)) for name, values in draws.items()}, ndim)


def typical_range(structure: Structure, parameters: xr.Dataset) -> float:
    """The median range, which lies along the long axis. It is infinite for a structure that has none."""
    name = name_of(structure, "range")
    return float(np.median(parameters[name])) if name in parameters else np.inf


def elongation(metric: np.ndarray) -> float:
    """The longest axis of a metric's ellipsoid over its shortest."""
    return float(np.linalg.cond(metric))
