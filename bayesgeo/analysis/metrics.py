"""How a model's structures measure distance: each in a metric of its own, which undoes its anisotropy."""

import numpy as np
import xarray as xr

from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.structure import ANISOTROPY, Structure, name_of
from bayesgeo.problem.geometry.nearness import metric_of


def typical_metric(family: Covariance, structure: Structure, parameters: xr.Dataset, ndim: int) -> np.ndarray:
    """The matrix that turns a lag into one whose length compares with the range, at the median parameters."""
    names = [name_of(structure, parameter) for parameter in (*ANISOTROPY, "range", "duration", "velocity")]
    typical = {name: np.median(parameters[name], axis=(0, 1)) for name in names if name in parameters}
    return metric_of(family, structure, typical, ndim)


def typical_range(structure: Structure, parameters: xr.Dataset) -> float:
    """The median range, which lies along the long axis. It is infinite for a structure that has none."""
    name = name_of(structure, "range")
    return float(np.median(parameters[name])) if name in parameters else np.inf


def elongation(metric: np.ndarray) -> float:
    """The longest axis of a metric's ellipsoid over its shortest."""
    return float(np.linalg.cond(metric))
