"""Whether the data's variograms look like those of surveys simulated from the fit."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgeo.analysis.combinations import PAIR
from bayesgeo.analysis.experimental import variogram_of
from bayesgeo.analysis.lag_classes import LagClasses
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.fields import Fields
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map


def observed_variograms(cokriging: Cokriging, classes: LagClasses) -> xr.Dataset:
    """The data's variograms on the model's scale. With censored values, their mean over the imputations."""
    observations = cokriging.observations
    draws = cokriging.draws[: 50 if len(observations.censored) else 1]
    each = [
        variogram_of(observations, replace(observations, values=observations.filled(d)).table, classes) for d in draws
    ]
    return each[0].assign(
        {
            name: np.sum([x[name] for x in each], axis=0) / len(each) + 0 * each[0][name]
            for name in ("gamma", "codispersion", "variance")
        }
    )


def check_variograms(
    cokriging: Cokriging, classes: LagClasses, count: int, rng: np.random.Generator, progress: bool
) -> xr.Dataset:
    """See `Fit.check_variograms`."""
    problem, observations, draws = cokriging.problem, cokriging.observations, cokriging.draws
    fields = Fields(cokriging.terms, draws, len(observations.variables), problem.sites, problem.sites.take([0]))
    rngs, observed = rng.spawn(count), observed_variograms(cokriging, classes)

    def replicate(index: int) -> np.ndarray:
        own = rngs[index]
        values = fields.draw(draws[index % len(draws)], 1, own)[0][:, problem.site, observations.variable].sum(axis=0)
        # Whatever the drift is, least squares take it off again, as they do from the data.
        table = replace(observations, values=values + np.sqrt(observations.noise) * own.normal(size=len(values))).table
        bar.advance()
        return variogram_of(observations, table, classes)["gamma"].to_numpy()

    with progress_bar("Simulating", count, progress) as bar:
        replicated = xr.DataArray(np.array(thread_map(replicate, range(count))), dims=("draw", *observed["gamma"].dims))
    every, pairs = np.concatenate([[observed["gamma"]], replicated]), observed["pairs"].to_numpy()
    p_value = np.empty(pairs.shape[-2:])
    for i, j in np.ndindex(p_value.shape):
        p_value[i, j] = _p_value(every[..., i, j], pairs[..., i, j], direct=i == j)
    return observed.assign(replicated=replicated, p_value=(PAIR, p_value))


def _p_value(curves: np.ndarray, pairs: np.ndarray, *, direct: bool) -> float:
    """The fraction of curves that stand out as much as the first, in their level or in their shape.

    The shape is the departure from the level, in a few runs of lags that double in length. That keeps the power
    of the check however many classes there are. Direct variograms are taken in logarithms.
    """
    if not pairs.any():
        return np.nan
    position = np.cumsum(pairs > 0, axis=-1).reshape(-1, pairs.shape[-1])
    run = (
        np.log2(np.maximum(np.ceil(position * min(15 / position.max(), 1)), 1)).astype(int)
        + 4 * np.arange(len(position))[:, None]
    )
    weights = (run.ravel() == np.unique(run)[:, None]) * pairs.ravel()
    weights = np.vstack([pairs.ravel(), weights[weights.any(axis=1)]])
    features = np.nan_to_num(curves).reshape(len(curves), -1) @ (weights.T / weights.sum(axis=1))
    features = np.log(features + 1e-9 * features.mean() + 1e-300) if direct else features
    features[:, 1:] -= features[:, :1]
    extremity = np.abs(
        (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12 * features.std() + 1e-300)
    ).max(axis=1)
    return float((extremity >= extremity[0]).mean())
