"""Cokriging of any weighted sums of a field, by plain dense algebra on a model's C(h)."""

from typing import NamedTuple

import numpy as np
import oracles
import pandas as pd

import bayesgeo as bg
from bayesgeo.records import changed_keywords

SMOOTH = {"range": 45.0, "sill": oracles.SILL}
SHORT = {"range": 18.0, "sill": [[0.5, -0.1], [-0.1, 0.3]]}
NUGGET = bg.Nugget(sill=oracles.NUGGET)


def families(kind=bg.Exponential, **more):
    """A fixed model of each family, for a and b in two dimensions."""
    u, v = kind(name="u", **SHORT), bg.Gaussian(name="v", **SMOOTH)
    turned = kind(name="u", range=30, sill=[[1, 0.3 - 0.5j], [0.3 + 0.5j, 0.8]], shift=[9, 4])
    return {
        "LMC": bg.LMC([NUGGET, u, bg.Gaussian(name="v", azimuth=30, ratio=0.6, **SMOOTH)], **more),
        "delay": bg.LMC([NUGGET, u, kind(name="v", delay=[[0, 0], [8, -5]], **SMOOTH)], **more),
        "BMC": bg.BMC([NUGGET, turned, v], **more),
        "LCCM": bg.LCCM([NUGGET, u, v], cross={"u/v": [[0.3, 0.2], [-0.2, -0.1]]}, **more),
    }


class Sum(NamedTuple):
    """sum_m weights[m] Z_variable(points[m]), with the nugget of `sample` if that is not None."""

    variable: int
    points: np.ndarray
    weights: np.ndarray = np.ones(1)
    sample: object = None


def points(frame, label):
    """Each measured value of a and b, or both at every row if the frame has neither."""
    places = frame[["x", "y"]].to_numpy()
    return [
        Sum(i, places[[row]], sample=(label, row))
        for i, name in enumerate("ab")
        for row in np.flatnonzero(frame[name].notna() if name in frame else np.ones(len(frame)))
    ]


def box(variable, centre, size, number=14):
    """Gauss-Legendre quadrature over a rectangle."""
    nodes, weights = np.polynomial.legendre.leggauss(number)
    offsets = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * np.asarray(size) / 2
    return Sum(variable, np.asarray(centre) + offsets, np.outer(weights, weights).ravel() / 4)


def covariance(model, first, second):
    spatial = type(model)(model.structures[1:], **{k: x for k, x in changed_keywords(model).items() if k == "cross"})
    (a, i, wa), (b, j, wb) = (_spread(sums) for sums in (first, second))
    values = spatial.coregionalization(["a", "b"]).covariance((a[:, None] - b).reshape(-1, 2)).to_numpy()
    values = values.reshape(len(a), len(b), 2, 2)[np.arange(len(a))[:, None], np.arange(len(b)), i[:, None], j]
    nugget = [[oracles.NUGGET[s.variable, t.variable] * (s.sample == t.sample != None) for t in second] for s in first]  # noqa: E711
    return wa @ values @ wb.T + nugget


def _spread(sums):
    owner = np.concatenate([np.full(len(each.weights), n) for n, each in enumerate(sums)])
    weights = (owner == np.arange(len(sums))[:, None]) * np.concatenate([each.weights for each in sums])
    return np.concatenate([each.points for each in sums]), np.array([each.variable for each in sums])[owner], weights


def constants(sums):
    return np.array([np.eye(2)[each.variable] * each.weights.sum() for each in sums])


def cokrige(model, data, values, wanted, noise=0.0, design=constants):
    """The estimates and the covariance matrix of their errors."""
    x, sides = design(data), np.vstack([covariance(model, data, wanted), design(wanted).T])
    matrix = covariance(model, data, data) + noise * np.eye(len(data))
    weights = np.linalg.solve(np.block([[matrix, x], [x.T, np.zeros((x.shape[1],) * 2)]]), sides)
    return values @ weights[: len(data)], covariance(model, wanted, wanted) - weights.T @ sides


def values(frame):
    return pd.concat([frame["a"], frame["b"]]).dropna().to_numpy()


def flat(result):
    return np.ravel(result["mean"]), np.ravel(result["sd"] ** 2)
