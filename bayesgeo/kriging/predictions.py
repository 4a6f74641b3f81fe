"""The posterior predictive distribution at each target, summarised in original units."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data import learned_transform
from bayesgeo.data.targets import Targets
from bayesgeo.data.transforms import Transform
from bayesgeo.errors import InputError, count, finite_number, probability, unknown, warn
from bayesgeo.kriging import maps, mixture, original_units, quantities, sampled
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.joint import collocated_values
from bayesgeo.kriging.outputs import Combinations, Output, is_linear, outputs
from bayesgeo.kriging.tiles import Moments
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map

type _Statistics = dict[str, np.ndarray]
"""By name, such as "median": a number for each target."""


def checked_limits(given: Mapping[str, float] | None, names: Sequence[str]) -> np.ndarray:
    """A limit for each name, or NaN."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"thresholds={given!r} cannot be used. Give a dict by variable, such as {{{names[0]!r}: 0.8}}."
        )
    limits = np.full(len(names), np.nan)
    for name, limit in (given or {}).items():
        if name not in names:
            raise unknown("variable", name, names)
        limits[names.index(name)] = finite_number(f"thresholds[{name!r}]", limit)
    return limits


class _Summary:
    """The statistics of some outputs, filled in batch by batch.

    Attributes
    ----------
    layers
        By the name of the statistic, (outputs, targets).
    """

    def __init__(self, names: Sequence[str], targets: int, interval: float, limits: np.ndarray) -> None:
        self._names = names
        self._levels = {"median": 0.5, "lower": (1 - interval) / 2, "upper": (1 + interval) / 2}
        self._limits = dict(zip(names, limits, strict=True))
        self._unsteady_targets = dict.fromkeys(names, 0)
        statistics = ["mean", "sd", *self._levels, "parameter_share"]
        if np.isfinite(limits).any():
            statistics.append("exceedance")
        self.layers = {statistic: np.full((len(names), targets), np.nan) for statistic in statistics}

    def add_normal(self, name: str, transform: Transform, data_sd: float, batch: Moments) -> None:
        """Add an output that is normal under its transform, from moments as (draws, targets).

        `data_sd` is on the transformed scale.
        """
        sd = np.sqrt(batch.variance)
        with np.errstate(over="ignore", invalid="ignore"):
            moments = transform.moments(batch.mean, batch.variance)
            statistics = self._mean_and_sd(name, *moments)
            for statistic, level in self._levels.items():
                statistics[statistic] = original_units.quantile(transform, batch.mean, sd, level)
            on_one_scale = moments if original_units.varies(transform) else (batch.mean, batch.variance)
            statistics["parameter_share"] = mixture.parameter_share(*on_one_scale)
        limit = self._limits[name]
        if np.isfinite(limit):
            transformed_limit = transform.forward(np.array(limit))
            statistics["exceedance"] = mixture.exceedance(batch.mean, sd, transformed_limit, data_sd)
        self._store(name, batch.targets, statistics)

    def add_sampled(self, name: str, batch: sampled.Sampled, index: int) -> None:
        """Add the output of some index among those that were sampled together."""
        samples = batch.samples[:, :, index].reshape(-1, len(batch.targets))
        statistics = self._mean_and_sd(name, batch.mean[:, index], batch.variance[:, index])
        quantiles = np.quantile(samples, list(self._levels.values()), axis=0)
        statistics.update(zip(self._levels, quantiles, strict=True))
        statistics["parameter_share"] = batch.parameter_share[index]
        limit = self._limits[name]
        if np.isfinite(limit):
            statistics["exceedance"] = (samples > limit + 1e-10 * abs(limit)).mean(axis=0)
        self._store(name, batch.targets, statistics)

    def warn_of_unsteady_means(self) -> None:
        for name, number in self._unsteady_targets.items():
            if number:
                warn(
                    f"At {count(number, 'target')}, the mean and sd of {name} rest on a few posterior draws "
                    "with very long tails. Use median, lower and upper, which are not affected."
                )

    def _mean_and_sd(self, name: str, mean: np.ndarray, variance: np.ndarray) -> _Statistics:
        self._unsteady_targets[name] += int(mixture.dominated(variance).sum())
        mixed_mean, mixed_sd = mixture.moments(mean, variance)
        return {"mean": mixed_mean, "sd": mixed_sd}

    def _store(self, name: str, targets: np.ndarray, statistics: _Statistics) -> None:
        row = self._names.index(name)
        is_gap = np.isnan(statistics["median"])
        for statistic, values in statistics.items():
            self.layers[statistic][row, targets] = np.where(is_gap, np.nan, values)


def _by_method(
    observations: Observations, every: Sequence[Output], targets: Targets
) -> tuple[list[Output], list[list[Output]]]:
    """The outputs that are normal under one transform, and the others in groups that need the same variables."""
    normal = []
    to_sample: dict[tuple[int, ...], list[Output]] = {}
    for output in every:
        is_variable_at_a_point = output.name in observations.variables and not targets.shape.any()
        has_several_spreads = observations.spread is not None and len(output.sources) > 1
        if is_variable_at_a_point or (is_linear(observations, output.sources) and not has_several_spreads):
            normal.append(output)
        else:
            to_sample.setdefault(output.sources, []).append(output)
    return normal, list(to_sample.values())


def _coefficients(observations: Observations, normal: Sequence[Output]) -> np.ndarray:
    """Outputs as combinations of the modelled variables: (outputs, variables)."""
    return np.array([[output.terms.get(name, 0) for name in observations.variables] for output in normal])


def predict(
    cokriging: Cokriging,
    targets: Targets,
    interval: float,
    thresholds: Mapping[str, float] | None,
    combinations: Combinations | None,
    without: str | Sequence[str] | None,
    progress: bool,
) -> xr.Dataset:
    """See `Fit.predict`."""
    observations = cokriging.observations
    interval = probability("interval", interval)
    every = outputs(observations, combinations)
    kept = quantities.kept_scales(cokriging.terms.family, without)
    names = [output.name for output in every]
    limits = checked_limits(thresholds, names)
    normal, sampled_groups = _by_method(observations, every, targets)

    has_transformed_blocks = bool(sampled_groups) and targets.shape.any()
    if cokriging.secondary and (not kept.all() or targets.has_slopes or has_transformed_blocks):
        raise InputError(
            "A collocated value is the whole variable over the target, so it cannot serve a filter, a derivative, or a "
            "block under a transform. Add the secondary values to the samples instead."
        )
    targets.check_size(7 * len(every))
    sites = cokriging.locate(targets, kept)
    collocated = collocated_values(cokriging, targets)
    summary = _Summary(names, len(sites), interval, limits)
    transforms = learned_transform.under_each(observations.transforms, cokriging.draws)

    def add_normal(batch: Moments, data_sds: np.ndarray, index: int) -> None:
        output = normal[index]
        own = Moments(batch.targets, batch.mean[:, index], batch.variance[:, index])
        summary.add_normal(output.name, transforms[output.sources[0]], data_sds[index], own)

    passes = bool(normal) + len(sampled_groups)
    with progress_bar("Cokriging", len(sites) * passes, progress) as bar:
        if normal:
            coefficients = _coefficients(observations, normal)
            data_sds = np.abs(coefficients) @ pd.Series(observations.values).groupby(observations.variable).std(ddof=0)
            for moments in maps.combination_moments(cokriging, sites, coefficients, kept, collocated, bar):
                thread_map(partial(add_normal, moments, data_sds), range(len(normal)))
        for group in sampled_groups:
            for batch in sampled.sample(cokriging, sites, group, kept, collocated, bar):
                for index, output in enumerate(group):
                    summary.add_sampled(output.name, batch, index)
    maps.warn_of_gaps(summary.layers["median"])
    summary.warn_of_unsteady_means()

    result = targets.dataset(summary.layers, {"variate": names}).assign_attrs(interval=interval)
    result = result.assign_coords(units=maps.units(targets, [list(output.terms) for output in every]))
    return result.assign_coords(threshold=("variate", limits)) if thresholds else result
