"""Least squares for the models whose covariance is not linear in plain sills: BMC, LCCM, delays, filters and time.

A variogram is blind to asymmetry, so the odd parts of the cross-covariances are fitted beside it. The search runs in
the coordinates of the priors, in which every model is valid. The priors' own density is given so little weight that it
settles only what the variograms leave open.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesgeo.analysis.variogram_fit import ClassValues
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.structure import Parameters
from bayesgeo.graph.settings import double_precision
from bayesgeo.inference import scan
from bayesgeo.inference.density import Density
from bayesgeo.inference.mode import Climb, climb
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.scales import measure_scales

_WEIGHTS = (30.0, 3000.0)
"""What the whole criterion counts for beside the log prior: while the starts are ranked, and at the end."""


class Curves(NamedTuple):
    """The experimental variograms, and the odd parts [C_ij(h) - C_ji(h)] / 2 if the model can have any."""

    even: ClassValues
    odd: ClassValues | None


def _covariances(family: Family, parameters: Parameters, lags: np.ndarray, *, apart: float) -> TensorVariable:
    """The mean of C_ij over some lags, given as in `ClassValues`."""
    _, first, second, _ = np.indices(lags.shape[:-1]).reshape(4, -1)
    member = np.eye(lags.shape[1])[:, : lags.shape[1] * family.separates_variables]
    flat = Lags.of(lags.reshape(-1, lags.shape[-1]), member[first], member[second])
    kernels = pt.stack(family.kernels(parameters, flat._replace(apart=np.full(len(first), apart)).constant()))
    by_class = kernels.reshape((len(family.parity), *lags.shape[:-1])).mean(axis=-1)
    return (family.parts(parameters).sum(axis=0)[:, None] * by_class).sum(axis=0)


def _criterion(family: Family, parameters: Parameters, curves: Curves, unit: np.ndarray) -> TensorVariable:
    def both_ways(values: ClassValues) -> list[TensorVariable]:
        return [_covariances(family, parameters, sign * values.lags, apart=1.0) for sign in (1, -1)]

    def squares(values: ClassValues, modelled: TensorVariable) -> TensorVariable:
        return (values.weight / unit**2 * pt.square(values.gamma - modelled)).sum()

    at_zero = _covariances(family, parameters, 0 * curves.even.lags[:1, :, :, :1], apart=0.0)
    ahead, behind = both_ways(curves.even)
    total = squares(curves.even, at_zero - (ahead + behind) / 2)
    if curves.odd is None:
        return total
    ahead, behind = both_ways(curves.odd)
    return total + squares(curves.odd, (ahead - behind) / 2)


@double_precision()
def _with_criterion(parametrisation: Parametrisation, criterion: Callable[[Parameters], TensorVariable]) -> Density:
    with parametrisation.prior_model() as model:
        pm.Potential("criterion", -criterion({str(each.name): each for each in model.deterministics}))
    return Density(model)


def _starts(prior: Density, guesses: Sequence[scan.Guess]) -> list[np.ndarray]:
    starts = list(prior.centre + np.random.default_rng(0).normal(size=(3, len(prior.centre))) / 2)
    for guess in guesses:
        starts.append(prior.centre.copy())
        for name, latent in guess.items():
            starts[-1][prior.slices[f"{name}_latent"]] = np.ravel(latent)
    return starts


def solve(family: Family, observations: Observations, curves: Curves, *, normed: bool) -> tuple[xr.Dataset, float]:
    """The best parameters, as a posterior of one draw, and their criterion."""
    scales = measure_scales(family, observations)
    parametrisation = Parametrisation(family, scales, observations.variables, observations.samples.axes)
    prior = parametrisation.prior
    unit = np.outer(scales.sd, scales.sd) if normed else np.ones((scales.size, scales.size))
    error_variance = np.bincount(observations.variable, observations.noise) / np.bincount(observations.variable)
    curves = curves._replace(even=curves.even._replace(gamma=curves.even.gamma - np.diag(error_variance)))
    # In this unit the criterion keeps its digits beside the prior's density.
    of_nothing = (curves.even.weight * (curves.even.gamma / unit) ** 2).sum() / 1e4
    density = _with_criterion(parametrisation, lambda each: _criterion(family, each, curves, unit) / of_nothing)

    def criterion(point: np.ndarray) -> float:
        return max(prior(point)[0] - density(point)[0], 1e-12)

    def descend(start: np.ndarray, weight: float) -> Climb:
        def height(point: np.ndarray) -> tuple[float, np.ndarray]:
            log_prior, prior_slope = prior(point)
            total, slope = density(point)
            return log_prior + weight * (total - log_prior), prior_slope + weight * (slope - prior_slope)

        return climb(height, start, 0.1)

    point = prior.centre
    if len(point):
        rough, fine = _WEIGHTS
        point = descend(point, rough / criterion(point)).point
        weight = rough / criterion(point)
        ends = [
            descend(start, weight) for start in (point, *_starts(prior, scan.guesses(family, observations, scales)))
        ]
        point = max(ends, key=lambda end: end.height).point
        for _ in range(2):
            point = descend(point, fine / criterion(point)).point
    return parametrisation.dataset(prior.parameters(point[None, None])), criterion(point) * of_nothing
