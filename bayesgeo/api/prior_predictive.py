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


def stand_in(
    targets: TargetsLike, variables: Sequence[str], mean: Mean, transform: TransformSetting, sums: Sums
) -> tuple[Samples, Mean]:
    """One made-up sample that carries the names, and a mean that owes nothing to it."""
    settings = transform.values() if isinstance(transform, Mapping) else [transform]
    if mean.drift or not all(x in (None, "none", "log") or getattr(x, "power", None) is not None for x in settings):
        raise InputError("This model takes its drift or its transform from data. Give samples in place of variables.")
    if not isinstance(targets, Grid | pd.DataFrame) or not len(
        frame := targets.to_frame() if isinstance(targets, Grid) else targets
    ):
        raise InputError(
            "Without samples, the targets must be a Grid or a DataFrame of coordinates, with one row or more."
        )
    coords = list(targets.axes if isinstance(targets, Grid) else frame.columns)
    samples = Samples(
        frame[coords].iloc[:1].assign(**dict.fromkeys(variables, 1.0)),
        coords,
        variables,
        crs=getattr(targets, "crs", None),
        errors=dict.fromkeys(sums.keys() & variables, 1.0),
    )
    Observations.of(table_of(samples), transform, mean)
    return samples, Mean(known={name: 0.0 for name in variables if name not in sums} | dict(mean.known or {}))


def simulate(problem: Problem, targets: Targets, request: simulation.Request) -> xr.DataArray:
    """See `Model.simulate`."""
    parametrisation = replace(Parametrisation.of(problem), censored=())
    if parametrisation.is_fixed:
        prior = fixed_posterior(parametrisation)
    else:
        # PyMC gives a single draw without a dimension for it.
        drawn = Density(parametrisation.prior_model()).prior_draws(max(request.draws, 2), request.streams()[0])
        prior = parametrisation.dataset(drawn)
    draws = problem.family.priors.unfold(draws_of(prior))[: request.draws]
    before_any_data = Posterior(problem, Terms(problem.family, draws[0], problem.ndim), draws)
    cokriging = Cokriging(before_any_data, draws, 0, MeasuredErrors(accuracy.VARIOGRAM))
    coefficients = simulation.fixed_coefficients(cokriging)
    return cokriging.errors.attach(
        simulation.simulate(cokriging, np.arange(len(draws)), targets, request, coefficients)
    )
