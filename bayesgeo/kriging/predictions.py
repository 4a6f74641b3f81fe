"""The posterior predictive distribution at each target, summarised in original units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data.targets import Targets
from bayesgeo.data.transforms import Transform
from bayesgeo.errors import InputError, count, finite_number, probability, unknown, warn
from bayesgeo.kriging import maps, mixture, quantities, sampled
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.joint import collocated_values
from bayesgeo.kriging.maps import Fields
from bayesgeo.kriging.outputs import Combinations, Output, is_linear, outputs
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map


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


@dataclass
class _Summary:
    """What to report of each output, and how many targets of each have an unsteady mean."""

    levels: Mapping[str, float]
    limits: Mapping[str, float]
    unsteady: dict[str, int] = field(default_factory=dict)

    def _moments(self, name: str, mean: np.ndarray, variance: np.ndarray) -> Fields:
        self.unsteady[name] = self.unsteady.get(name, 0) + int(mixture.dominated(variance).sum())
        return dict(zip(("mean", "sd"), mixture.moments(mean, variance), strict=True))

    def of_normals(
        self, name: str, transform: Transform, mean: np.ndarray, variance: np.ndarray, spread: float
    ) -> Fields:
        sd, limit = np.sqrt(variance), self.limits[name]
        with np.errstate(over="ignore", invalid="ignore"):
            fields = self._moments(name, *transform.moments(mean, variance))
            fields |= {key: transform.inverse(mixture.quantile(mean, sd, p)) for key, p in self.levels.items()}
        fields["parameter_share"], fields["exceedance"] = mixture.parameter_share(mean, variance), np.nan * sd[0]
        if np.isfinite(limit):
            fields["exceedance"] = mixture.exceedance(mean, sd, float(transform.forward(np.array(limit))), spread)
        return fields

    def of_samples(self, name: str, found: sampled.Sampled, index: int) -> Fields:
        samples, limit = found.samples[:, :, index].reshape(-1, len(found.targets)), self.limits[name]
        fields = self._moments(name, found.mean[:, index], found.variance[:, index])
        fields |= dict(zip(self.levels, np.quantile(samples, list(self.levels.values()), axis=0), strict=True))
        above = (samples > limit + 1e-10 * abs(limit)).mean(axis=0) + 0 * limit
        return fields | {"parameter_share": found.parameter_share[index], "exceedance": above}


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
    observations, interval = cokriging.observations, probability("interval", interval)
    every, kept = outputs(observations, combinations), quantities.kept_scales(cokriging.terms.family, without)
    names = [output.name for output in every]
    limits, levels = checked_limits(thresholds, names), (0.5, (1 - interval) / 2, (1 + interval) / 2)
    summary = _Summary(
        dict(zip(("median", "lower", "upper"), levels, strict=True)), dict(zip(names, limits, strict=True))
    )
    normal, groups = list[Output](), dict[tuple[int, ...], list[Output]]()
    for output in every:
        plain = output.name in observations.variables and not targets.shape.any()
        (normal if plain or is_linear(observations, output.sources) else groups.setdefault(output.sources, [])).append(
            output
        )
    if cokriging.secondary and (not kept.all() or targets.has_slopes or (groups and targets.shape.any())):
        raise InputError(
            "A collocated value is the whole variable over the target, so it cannot serve a filter, a derivative, or a "
            "block under a transform. Add the secondary values to the samples instead."
        )
    targets.check_size(7 * len(every))
    located, collocated = cokriging.locate(targets, kept), collocated_values(cokriging, targets)

    def pieces() -> Iterator[tuple[Sequence[Output], np.ndarray, Sequence[Fields]]]:
        if normal:
            coefficients = np.array([[each.terms.get(name, 0) for name in observations.variables] for each in normal])
            spreads = np.abs(coefficients) @ pd.Series(observations.values).groupby(observations.variable).std(ddof=0)
            for batch in maps.combination_moments(cokriging, located, coefficients, kept, collocated, bar):

                def one(index: int, batch: maps.Moments = batch) -> Fields:
                    transform = observations.transforms[normal[index].sources[0]]
                    return summary.of_normals(
                        normal[index].name, transform, batch.mean[:, index], batch.variance[:, index], spreads[index]
                    )

                yield normal, batch.targets, thread_map(one, range(len(normal)))
        for wanted in groups.values():
            for found in sampled.sample(cokriging, located, wanted, kept, collocated, bar):
                yield wanted, found.targets, [summary.of_samples(each.name, found, i) for i, each in enumerate(wanted)]

    keys = ["mean", "sd", *summary.levels, "parameter_share", *["exceedance"] * bool(thresholds)]
    fields = {key: np.full((len(every), len(located)), np.nan) for key in keys}
    with progress_bar("Cokriging", len(located) * (bool(normal) + len(groups)), progress) as bar:
        for some, where, each in pieces():
            for output, values in zip(some, each, strict=True):
                for key in keys:
                    fields[key][names.index(output.name), where] = np.where(
                        np.isnan(values["median"]), np.nan, values[key]
                    )
    maps.warn_of_gaps(fields["median"])
    for name, number in summary.unsteady.items():
        if number:
            warn(
                f"At {count(number, 'target')}, the mean and sd of {name} rest on a few posterior draws "
                "with very long tails. Use median, lower and upper, which are not affected."
            )
    result = targets.dataset(fields, {"variate": names}).assign_attrs(interval=interval)
    result = result.assign_coords(units=maps.units(targets, [list(output.terms) for output in every]))
    return result.assign_coords(threshold=("variate", limits)) if thresholds else result
