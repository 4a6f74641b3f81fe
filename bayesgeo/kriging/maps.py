"""Labelled maps of variables, components and factors, mixed over posterior draws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.family import Factors
from bayesgeo.data.observations import Observations
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, count, finite_number, probability, unknown, warn
from bayesgeo.kriging import mixture, quantities
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.tiles import Cokriging, Moments
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map

type _Fields = dict[str, np.ndarray]


def _map(
    cokriging: Cokriging,
    targets: Targets,
    of: Callable[[int], Quantities],
    summarise: Callable[[Moments], _Fields],
    labels: Mapping[str, Any],
    progress: bool,
) -> xr.Dataset:
    """Fill in fields, whose quantities run over the dimensions in `labels`, batch by batch."""
    shape, fields = [len(each) for each in labels.values()], dict[str, np.ndarray]()
    with progress_bar("Cokriging", len(targets.points), progress) as bar:
        for moments in cokriging.moments(targets.points, of, bar):
            for name, values in summarise(moments).items():
                if name not in fields:
                    fields[name] = np.empty((*shape, len(targets.points)))
                fields[name][..., moments.targets] = values.reshape(*shape, -1)
    result = targets.dataset(fields, {name: list(each) for name, each in labels.items()})
    if "structure" in labels:
        # One string, so that the result can be written to netCDF. No name holds a slash.
        family = cokriging.terms.family
        result.attrs["nuggets"] = "/".join(str(s.name) for s in family.structures if s not in family.spatial)
    return result


def _mean_and_sd(moments: Moments) -> _Fields:
    return dict(zip(("mean", "sd"), mixture.moments(moments.mean, moments.variance), strict=True))


def _units(observations: Observations, *, transformed: bool) -> tuple[str, list[str]]:
    units = [observations.samples.units.get(name, "") for name in observations.variables]
    for index, transform in enumerate(observations.transforms):
        if transformed and transform.name != "none":
            units[index] = f"{transform.name} {units[index]}".strip()
    return "variate", units


def _limits(thresholds: Mapping[str, float] | None, variables: tuple[str, ...]) -> np.ndarray:
    if not isinstance(thresholds, Mapping | None):
        raise InputError(
            f"thresholds={thresholds!r} cannot be used. Give a dict by variable, such as {{{variables[0]!r}: 0.8}}."
        )
    limits = np.full(len(variables), np.nan)
    for name, limit in (thresholds or {}).items():
        if name not in variables:
            raise unknown("variable", name, variables)
        limits[variables.index(name)] = finite_number(f"thresholds[{name!r}]", limit)
    return limits


def predict(
    cokriging: Cokriging, targets: Targets, interval: float, thresholds: Mapping[str, float] | None, progress: bool
) -> xr.Dataset:
    """Summarise the posterior predictive distribution of each variable, in its own units."""
    observations = cokriging.survey.observations
    interval = probability("interval", interval)
    limits = _limits(thresholds, observations.variables)
    levels = {"median": 0.5, "lower": (1 - interval) / 2, "upper": (1 + interval) / 2}
    unsteady = np.zeros(len(limits), int)

    def one_variable(moments: Moments, index: int) -> _Fields:
        transform = observations.transforms[index]
        mean, variance = (moments.mean[:, index] + observations.centre[index], moments.variance[:, index])
        sd = np.sqrt(variance)
        with np.errstate(over="ignore", invalid="ignore"):
            original = transform.moments(mean, variance)
            fields = dict(zip(("mean", "sd"), mixture.moments(*original), strict=True))
            fields |= {name: transform.inverse(mixture.quantile(mean, sd, p)) for name, p in levels.items()}
        unsteady[index] += mixture.dominated(original[1]).sum()
        fields["parameter_share"] = mixture.parameter_share(mean, variance)
        if thresholds:
            fields["exceedance"] = np.full(mean.shape[1], np.nan)
        if np.isfinite(limits[index]):
            spread = np.ptp(observations.values[observations.variable == index])
            fields["exceedance"] = mixture.exceedance(mean, sd, float(transform.forward(limits[index])), spread)
        return fields

    def summarise(moments: Moments) -> _Fields:
        each = thread_map(lambda index: one_variable(moments, index), range(len(limits)))
        return {name: np.stack([fields[name] for fields in each]) for name in each[0]}

    def of(index: int) -> Quantities:
        return quantities.variables(cokriging.terms, cokriging.draws[index])

    maps = _map(cokriging, targets, of, summarise, {"variate": observations.variables}, progress)
    for name, number in zip(observations.variables, unsteady, strict=True):
        if number:
            warn(
                f"At {count(number, 'target')}, the mean and sd of {name} rest on a few posterior draws "
                "with very long tails. Use median, lower and upper, which are not affected."
            )
    maps = maps.assign_coords(units=_units(observations, transformed=False)).assign_attrs(interval=interval)
    return maps.assign_coords(threshold=("variate", limits)) if thresholds else maps


def components(cokriging: Cokriging, targets: Targets, progress: bool) -> xr.Dataset:
    """Cokrige the component of each structure, and the mean, on the transformed scale."""
    observations = cokriging.survey.observations
    labels = {"variate": observations.variables, "structure": [*cokriging.terms.family.names, "mean"]}

    def of(index: int) -> Quantities:
        return quantities.components(cokriging.terms, cokriging.draws[index])

    def summarise(moments: Moments) -> _Fields:
        fields = _mean_and_sd(moments)
        fields["mean"][len(labels["structure"]) - 1 :: len(labels["structure"])] += observations.centre[:, None]
        return fields

    maps = _map(cokriging, targets, of, summarise, labels, progress)
    return maps.assign_coords(units=_units(observations, transformed=True))


def factors(cokriging: Cokriging, targets: Targets, found: Factors, progress: bool) -> xr.Dataset:
    """Cokrige factors, given for each draw. Complex ones are pairs, X and Y."""
    labels: dict[str, Any] = {"structure": cokriging.terms.family.names, "factor": range(1, found.scores.shape[2] + 1)}
    loading = found.loadings.mean(axis=0)
    if np.iscomplexobj(loading):
        labels["member"], loading = ["X", "Y"], np.stack([loading.real, loading.imag], axis=-1)

    def of(index: int) -> Quantities:
        return quantities.factors(cokriging.terms, cokriging.draws[index], Factors(*(x[index] for x in found)))

    maps = _map(cokriging, targets, of, _mean_and_sd, labels, progress)
    return maps.assign(
        loading=(("structure", "variate", *list(labels)[1:]), loading),
        explained=(("structure", "factor"), found.explained.mean(axis=0)),
    ).assign_coords(variate=list(cokriging.survey.observations.variables))
