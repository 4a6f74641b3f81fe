"""Labelled maps of components, factors and weights, mixed over posterior draws."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.family import Family
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, count, warn
from bayesgeo.kriging import accuracy, joint, mixture, quantities, tiles
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.kriging.tiles import Moments
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import Bar, progress_bar


def combination_moments(
    cokriging: Cokriging,
    targets: TargetSites,
    coefficients: np.ndarray,
    kept: np.ndarray,
    collocated: np.ndarray,
    bar: Bar,
) -> Iterator[Moments]:
    """The moments of combinations of the modelled variables, (quantities, variables), in any neighbourhood."""
    if cokriging.secondary:
        return joint.collocated_moments(cokriging, targets, coefficients, collocated, bar)
    sums = quantities.combinations(cokriging.terms.family, cokriging.draws[0], coefficients, kept)
    wanted = sums.by_draw(cokriging.observations, cokriging.terms, cokriging.draws)
    return tiles.moments(cokriging, targets, wanted, bar)


def refuse_collocated(cokriging: Cokriging) -> None:
    """Refuse a collocated neighbourhood, for a result that cannot use one."""
    if cokriging.secondary:
        raise InputError(
            "A collocated neighbourhood serves predict and probabilities only. For anything else, add the secondary "
            "values to the samples."
        )


def warn_of_gaps(values: np.ndarray) -> None:
    """Warn of targets, along the last axis, that have no estimate."""
    gaps = np.isnan(values).reshape(-1, values.shape[-1]).any(axis=0).sum()
    if gaps:
        warn(
            f"At {count(gaps, 'target')}, the neighbourhood holds too few data to estimate a variable's mean, so the "
            "result is NaN. Use a larger neighbourhood, or fewer drift terms."
        )


def units(
    targets: Targets, sums: Sequence[Sequence[str]], observations: Observations | None = None
) -> tuple[str, list[str]]:
    """The coordinate `units` for sums of variables, each of which has a unit if all its terms agree.

    With `observations`, there is one sum for each modelled variable, and its unit is on the transformed scale.
    """
    samples = targets.samples
    length = samples.length_unit or "unit of distance"
    texts = []
    for index, names in enumerate(sums):
        distinct = {samples.units.get(name, "") for name in names}
        unit = distinct.pop() if len(distinct) == 1 else ""
        if observations and not observations.transforms[index].is_linear:
            unit = f"{observations.transforms[index].name} {unit}".strip()
        if targets.has_slopes:
            unit = f"{unit} per {length}".strip()
        texts.append(unit)
    return "variate", texts


def modelled_units(targets: Targets, observations: Observations) -> tuple[str, list[str]]:
    """The coordinate `units` for the modelled variables, on the transformed scale."""
    return units(targets, [[name] for name in observations.variables], observations)


def nugget_names(family: Family) -> dict[str, str]:
    """The attribute that names the nuggets. It is one string, so that netCDF can hold it. No name holds a slash."""
    names = [str(structure.name) for structure in family.structures if structure not in family.spatial]
    return {"nuggets": "/".join(names)}


def mean_and_sd(
    cokriging: Cokriging,
    targets: Targets,
    wanted: Sequence[Quantities],
    labels: Mapping[str, Any],
    progress: bool,
    *,
    are_components: bool = False,
) -> xr.Dataset:
    """The mean and sd of quantities that run over the dimensions in `labels`."""
    refuse_collocated(cokriging)
    targets.check_size(2 * len(wanted[0].level))
    sites = cokriging.locate(targets)
    shape = [len(each) for each in labels.values()]
    mean, sd = np.full((2, np.prod(shape), len(sites)), np.nan)
    with progress_bar("Cokriging", len(sites), progress) as bar:
        for batch in tiles.moments(cokriging, sites, wanted, bar):
            mean[:, batch.targets], sd[:, batch.targets] = mixture.moments(batch.mean, batch.variance)
    has_one_system = cokriging.is_global or accuracy.SOLVER in cokriging.errors.largest
    if are_components and cokriging.neighbourhood is None and not has_one_system:
        mean = _adding_up(cokriging, sites, mean.reshape(*shape, -1), sd.reshape(*shape, -1)).reshape(mean.shape)
    warn_of_gaps(mean)

    layers = {"mean": mean.reshape(*shape, -1), "sd": sd.reshape(*shape, -1)}
    result = targets.dataset(layers, {name: list(each) for name, each in labels.items()})
    return result.assign_attrs(nugget_names(cokriging.terms.family))


def _adding_up(cokriging: Cokriging, targets: TargetSites, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Make the means of components, as (variables, components, targets), add up to the map of their variables.

    Components often need wider local systems than their sums do. The small difference is shared out in proportion
    to the components' variances.
    """
    identity = np.eye(len(mean))
    kept = quantities.kept_scales(cokriging.terms.family, None)
    total = np.empty((len(mean), len(targets)))
    with progress_bar("Adding up", len(targets), False) as bar:
        for batch in combination_moments(cokriging.means_only(), targets, identity, kept, np.empty(0), bar):
            total[:, batch.targets] = batch.mean.mean(axis=0)
    variance = sd**2 + np.finfo(float).tiny
    shares = variance / variance.sum(axis=1, keepdims=True)
    return mean + shares * (total - mean.sum(axis=1))[:, None]


def components(cokriging: Cokriging, targets: Targets, progress: bool) -> xr.Dataset:
    """Cokrige the component of each structure, and the mean, on the transformed scale."""
    observations = cokriging.observations
    family = cokriging.terms.family
    labels = {"variate": observations.variables, "structure": [*family.names, "mean"]}
    sums = quantities.components(family, cokriging.draws[0], len(observations.variables))
    wanted = sums.by_draw(observations, cokriging.terms, cokriging.draws)
    result = mean_and_sd(cokriging, targets, wanted, labels, progress, are_components=True)
    return result.assign_coords(units=modelled_units(targets, observations))


def factors(cokriging: Cokriging, targets: Targets, by_draw: Factors, progress: bool) -> xr.Dataset:
    """Cokrige factors, given for each draw. Complex ones are pairs, X and Y."""
    numbers = range(1, by_draw.scores.shape[2] + 1)
    labels: dict[str, Any] = {"structure": cokriging.terms.family.names, "factor": numbers}
    loading = by_draw.loadings.mean(axis=0)
    loading_dims = ["structure", "variate", "factor"]
    if np.iscomplexobj(loading):
        labels["member"] = ["X", "Y"]
        loading = np.stack([loading.real, loading.imag], axis=-1)
        loading_dims.append("member")

    wanted = quantities.factors(cokriging.observations, cokriging.terms, cokriging.draws, by_draw)
    result = mean_and_sd(cokriging, targets, list(wanted), labels, progress)
    explained = by_draw.explained.mean(axis=0)
    result = result.assign(loading=(loading_dims, loading), explained=(("structure", "factor"), explained))
    return result.assign_coords(variate=list(cokriging.observations.variables))
