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

_RIDGE = 0.1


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
    survey, observations, draws = cokriging.survey, cokriging.observations, cokriging.draws
    fields = Fields(cokriging.terms, draws, len(observations.variables), survey.sites, survey.sites.take([0]))
    rngs, observed = rng.spawn(count), observed_variograms(cokriging, classes)

    def replicate(index: int) -> np.ndarray:
        own = rngs[index]
        values = fields.draw(draws[index % len(draws)], 1, own)[0][:, survey.site, observations.variable].sum(axis=0)
        # Whatever the drift is, least squares take it off again, as they do from the data.
        table = replace(observations, values=values + np.sqrt(observations.noise) * own.normal(size=len(values))).table
        bar.advance()
        return variogram_of(observations, table, classes)["gamma"].to_numpy()

    with progress_bar("Simulating", count, progress) as bar:
        replicated = xr.DataArray(np.array(thread_map(replicate, range(count))), dims=("draw", *observed["gamma"].dims))
    every = np.concatenate([[observed["gamma"]], replicated])
    every = every.reshape(count + 1, -1, *every.shape[-2:]).T
    p_value = [[_p_value(curves.T) for curves in row] for row in every]
    return observed.assign(replicated=replicated, p_value=(PAIR, p_value))


def _p_value(curves: np.ndarray) -> float:
    """The fraction of curves that lie as far from their mean as the first does, by Mahalanobis' distance.

    The first helps to set that mean and metric, so all are treated alike. Lags are strongly correlated, and a
    plain sum of squares would see little but the overall level.
    """
    curves = curves[:, curves.std(axis=0) > 0]
    if not curves.size:
        return np.nan
    scores = (curves - curves.mean(axis=0)) / curves.std(axis=0)
    metric = scores.T @ scores / len(scores) + _RIDGE * np.eye(scores.shape[1])
    distance = (scores * np.linalg.solve(metric, scores.T).T).sum(axis=1)
    return float((distance >= distance[0]).mean())
