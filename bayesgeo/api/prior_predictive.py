"""Fields from a model that has seen no data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data.grid import Grid
from bayesgeo.data.means import Mean
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.targets import Targets, TargetsLike
from bayesgeo.errors import InputError
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import fixed_posterior
from bayesgeo.kriging import accuracy, simulation
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.recoding import TransformSetting
from bayesgeo.problem.observation.summed import Sums
from bayesgeo.problem.problem import Problem


def _needs_no_data(transform: object) -> bool:
    return transform in (None, "none", "log") or getattr(transform, "power", None) is not None


def _first_place(targets: TargetsLike) -> pd.DataFrame:
    """The coordinates of the first target, as one row."""
    if isinstance(targets, Grid):
        places = targets.to_frame()[list(targets.axes)]
    elif isinstance(targets, pd.DataFrame):
        places = targets
    else:
        places = pd.DataFrame()
    if not len(places):
        raise InputError(
            "Without samples, the targets must be a Grid or a DataFrame of coordinates, with one row or more."
        )
    return places.iloc[:1]


def stand_in(
    targets: TargetsLike,
    variables: Sequence[str],
    mean: Mean,
    transform: TransformSetting,
    sums: Sums,
    time: str | None,
) -> tuple[Samples, Mean]:
    """One made-up sample that carries the names, and a mean that owes nothing to it."""
    transforms = transform.values() if isinstance(transform, Mapping) else [transform]
    if mean.drift or not all(map(_needs_no_data, transforms)):
        raise InputError("This model takes its drift or its transform from data. Give samples in place of variables.")
    place = _first_place(targets)
    samples = Samples(
        place.assign(**dict.fromkeys(variables, 1.0)),
        [name for name in place.columns if name != time],
        variables,
        time=time,
        crs=getattr(targets, "crs", None),
        errors=dict.fromkeys(sums.keys() & variables, 1.0),
    )
    # Built only for its errors, such as a mean or a transform that names no variable.
    Observations.of(table_of(samples), transform, mean)
    zeros = {name: 0.0 for name in variables if name not in sums}
    return samples, Mean(known=zeros | dict(mean.known or {}))


def simulate(problem: Problem, targets: Targets, request: simulation.Request) -> xr.DataArray:
    """See `Model.simulate`."""
    parametrisation = replace(Parametrisation.of(problem), censored=())
    if parametrisation.is_fixed:
        prior = fixed_posterior(parametrisation)
    else:
        for_parameters, _ = request.streams()
        # PyMC gives a single draw without a dimension for it.
        drawn = Density(parametrisation.prior_model()).prior_draws(max(request.draws, 2), for_parameters)
        prior = parametrisation.dataset(drawn)
    draws = problem.family.priors.unfold(draws_of(prior))[: request.draws]
    before_any_data = Posterior(problem, Terms(problem.family, draws[0], problem.ndim), draws)
    cokriging = Cokriging(before_any_data, draws, detailed=0, errors=MeasuredErrors(accuracy.VARIOGRAM))
    drift = simulation.fixed_coefficients(cokriging)
    result = simulation.simulate(cokriging, np.arange(len(draws)), targets, request, drift)
    return cokriging.errors.attach(result)
