"""Labelled maps of components, factors and weights, mixed over posterior draws."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.family import Family
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, count, warn
from bayesgeo.kriging import joint, mixture, quantities, tiles
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.kriging.tiles import Moments
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.progress import Bar, progress_bar

type Fields = dict[str, np.ndarray]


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
    recipe = quantities.combinations(cokriging.terms.family, cokriging.draws[0], coefficients, kept)
    wanted = [recipe.quantities(cokriging.observations, cokriging.terms, draw) for draw in cokriging.draws]
    return tiles.moments(cokriging, targets, wanted, bar)


def refuse_collocated(cokriging: Cokriging) -> None:
    if cokriging.secondary:
        raise InputError(
            "A collocated neighbourhood serves predict and probabilities only. For anything else, add the secondary "
            "values to the samples."
        )


def warn_of_gaps(values: np.ndarray) -> None:
    """Warn of targets, along the last axis, that have no estimate."""
    if gaps := np.isnan(values).reshape(-1, values.shape[-1]).any(axis=0).sum():
        warn(
            f"At {count(gaps, 'target')}, the neighbourhood holds too few data to estimate a variable's mean, so the "
            "result is NaN. Use a larger neighbourhood, or fewer drift terms."
        )


def units(
    targets: Targets, sums: Sequence[Sequence[str]], observations: Observations | None = None
) -> tuple[str, list[str]]:
    """The units of sums of variables, where all terms agree. With `observations`, those on the transformed scale."""
    samples, found = targets.samples, []
    for index, names in enumerate(sums):
        own = {samples.units.get(name, "") for name in names}
        unit = own.pop() if len(own) == 1 else ""
        if observations and not observations.transforms[index].is_linear:
            unit = f"{observations.transforms[index].name} {unit}".strip()
        length = samples.length_unit or "unit of distance"
        found.append(f"{unit} per {length}".strip() if targets.has_slopes else unit)
    return "variate", found


def nugget_names(family: Family) -> dict[str, str]:
    """One string, so that a result can be written to netCDF. No name holds a slash."""
    return {"nuggets": "/".join(str(s.name) for s in family.structures if s not in family.spatial)}


def mean_and_sd(
    cokriging: Cokriging, targets: Targets, wanted: Sequence[Quantities], labels: Mapping[str, Any], progress: bool
) -> xr.Dataset:
    """The mean and sd of quantities that run over the dimensions in `labels`."""
    refuse_collocated(cokriging)
    targets.check_size(2 * len(wanted[0].level))
    located, shape = cokriging.locate(targets), [len(each) for each in labels.values()]
    fields = np.full((2, np.prod(shape), len(located)), np.nan)
    with progress_bar("Cokriging", len(located), progress) as bar:
        for moments in tiles.moments(cokriging, located, wanted, bar):
            fields[..., moments.targets] = mixture.moments(moments.mean, moments.variance)
    warn_of_gaps(fields[0])
    named = dict(zip(("mean", "sd"), fields.reshape(2, *shape, -1), strict=True))
    result = targets.dataset(named, {name: list(each) for name, each in labels.items()})
    return result.assign_attrs(nugget_names(cokriging.terms.family))


def components(cokriging: Cokriging, targets: Targets, progress: bool) -> xr.Dataset:
    """Cokrige the component of each structure, and the mean, on the transformed scale."""
    observations, terms = cokriging.observations, cokriging.terms
    labels = {"variate": observations.variables, "structure": [*terms.family.names, "mean"]}
    recipe = quantities.components(terms.family, cokriging.draws[0], len(observations.variables))
    wanted = [recipe.quantities(observations, terms, draw) for draw in cokriging.draws]
    result = mean_and_sd(cokriging, targets, wanted, labels, progress)
    return result.assign_coords(units=units(targets, [[name] for name in observations.variables], observations))


def factors(cokriging: Cokriging, targets: Targets, found: Factors, progress: bool) -> xr.Dataset:
    """Cokrige factors, given for each draw. Complex ones are pairs, X and Y."""
    labels: dict[str, Any] = {"structure": cokriging.terms.family.names, "factor": range(1, found.scores.shape[2] + 1)}
    loading = found.loadings.mean(axis=0)
    if np.iscomplexobj(loading):
        labels["member"], loading = ["X", "Y"], np.stack([loading.real, loading.imag], axis=-1)
    wanted = [
        quantities.factors(cokriging.observations, cokriging.terms, draw, Factors(*(x[index] for x in found)))
        for index, draw in enumerate(cokriging.draws)
    ]
    return (
        mean_and_sd(cokriging, targets, wanted, labels, progress)
        .assign(
            loading=(("structure", "variate", *list(labels)[1:]), loading),
            explained=(("structure", "factor"), found.explained.mean(axis=0)),
        )
        .assign_coords(variate=list(cokriging.observations.variables))
    )
