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
    # The data join the replicates in setting the centre and the spread, so that all are treated alike.
    every = xr.DataArray(np.concatenate([[observed["gamma"]], replicated]), dims=replicated.dims)
    spread, lags = every.std("draw", skipna=False), [dim for dim in observed["gamma"].dims if dim not in PAIR]
    misfit = (((every - every.mean("draw", skipna=False)) / spread.where(spread > 0)) ** 2).sum(lags, min_count=1)
    own = misfit.isel(draw=0)
    return observed.assign(replicated=replicated, p_value=(misfit >= own).mean("draw").where(own.notnull()))
