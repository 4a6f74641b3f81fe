"""Whether the data's variograms look like those of surveys simulated from the fit."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgeo.analysis.experimental import variogram_of
from bayesgeo.analysis.lag_classes import LagClasses
from bayesgeo.analysis.matrices import PAIR, quotient
from bayesgeo.covariance.terms import Draw
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.fields import FieldSimulator, Job
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.progress import Bar, progress_bar
from bayesgeo.threads import thread_map

_IMPUTATIONS = 50


def observed_variograms(cokriging: Cokriging, classes: LagClasses) -> xr.Dataset:
    """The variograms of the data's stationary Gaussian values. If those differ between the draws, their mean."""
    observations = cokriging.observations
    is_fixed = observations.is_plain and not len(observations.censored)
    draws = cokriging.draws[: 1 if is_fixed else _IMPUTATIONS]
    each = [variogram_of(observations, _table(cokriging, draw), classes) for draw in draws]
    result = each[0].copy()
    for name in ("gamma", "codispersion", "variance"):
        result[name] = result[name].copy(data=np.mean([one[name] for one in each], axis=0))
    return result


def _table(cokriging: Cokriging, draw: Draw, values: np.ndarray | None = None) -> np.ndarray:
    """A draw's Gaussian values, or others, less their rough drift, as (samples, variables).

    What the draw expects of each gross error is taken off the data.
    """
    observations = cokriging.observations
    seen = Gaussian.under(observations, draw)
    if values is None:
        values = seen.values
        if observations.is_robust:
            values = values - seen.gross * cokriging.posterior.likelihood.solve(cokriging.terms, draw).weighted_residual
    return replace(observations, values=values, design=seen.design, is_robust=False).table


def _new_surveys(cokriging: Cokriging, count: int, rng: np.random.Generator, bar: Bar) -> np.ndarray:
    """(count, values): so many sets of values at the data's sites, under the draws in turn."""
    problem = cokriging.problem
    observations = cokriging.observations
    jobs = [Job(number % len(cokriging.draws), 1, own) for number, own in enumerate(rng.spawn(count))]
    values = np.zeros((count, len(observations)))

    def receive(number: int, _: np.ndarray, fields: np.ndarray) -> None:
        values[number] += fields[0][:, problem.site, observations.variable].sum(axis=0)

    simulator = FieldSimulator(cokriging, problem.sites.take([0]), with_data=True)
    simulator.run(jobs, receive, lambda fraction: bar.advance(fraction * count))
    for survey, job in zip(values, jobs, strict=True):
        seen = Gaussian.under(observations, cokriging.draws[job.draw])
        survey += np.sqrt(np.maximum(seen.noise - seen.gross, 0)) * job.rng.normal(size=len(observations))
    return values


def check_variograms(
    cokriging: Cokriging, classes: LagClasses, count: int, rng: np.random.Generator, progress: bool
) -> xr.Dataset:
    """See `Fit.check_variograms`."""
    observed = observed_variograms(cokriging, classes)
    observations = cokriging.observations
    pairs = observed["pairs"].to_numpy()

    def semivariances(number: int) -> np.ndarray:
        bar.advance()
        draw = cokriging.draws[number % len(cokriging.draws)]
        products = classes.products(observations.places, _table(cokriging, draw, surveys[number]))
        return quotient(products.reshape(pairs.shape), 2 * pairs)

    with progress_bar("Simulating", 2 * count, progress) as bar:
        surveys = _new_surveys(cokriging, count, rng, bar)
        replicated = np.array(thread_map(semivariances, range(count)))

    curves = np.concatenate([[observed["gamma"]], replicated])
    p_value = np.empty(pairs.shape[-2:])
    for i, j in zip(*np.tril_indices(len(p_value)), strict=True):
        p_value[i, j] = p_value[j, i] = _p_value(curves[..., i, j], pairs[..., i, j], direct=i == j)
    return observed.assign(replicated=(("draw", *observed["gamma"].dims), replicated), p_value=(PAIR, p_value))


def _p_value(curves: np.ndarray, pairs: np.ndarray, *, direct: bool) -> float:
    """The fraction of curves that stand out as much as the first, in their level or in their shape.

    The shape is the departure from the level, in a few runs of lags that double in length. That keeps the power
    of the check however many classes there are. Direct variograms are taken in logarithms.
    """
    if not pairs.any():
        return np.nan
    weights = _run_weights(pairs)
    features = np.nan_to_num(curves).reshape(len(curves), -1) @ (weights.T / weights.sum(axis=1))
    if direct:
        features = np.log(features + 1e-9 * features.mean() + 1e-300)
    features[:, 1:] -= features[:, :1]
    spread = features.std(axis=0) + 1e-12 * features.std() + 1e-300
    extremity = np.abs((features - features.mean(axis=0)) / spread).max(axis=1)
    return float((extremity >= extremity[0]).mean())


def _run_weights(pairs: np.ndarray) -> np.ndarray:
    """The weight of each lag class in the level, and then in each of up to four runs in each direction."""
    position = np.cumsum(pairs > 0, axis=-1).reshape(-1, pairs.shape[-1])
    among_fifteen = np.maximum(np.ceil(position * min(15 / position.max(), 1)), 1)
    direction = np.arange(len(position))[:, None]
    run = np.log2(among_fifteen).astype(int) + 4 * direction
    by_run = (run.ravel() == np.unique(run)[:, None]) * pairs.ravel()
    return np.vstack([pairs.ravel(), by_run[by_run.any(axis=1)]])
