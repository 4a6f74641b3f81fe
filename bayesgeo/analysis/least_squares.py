"""The classical fit: weighted least squares on experimental variograms (Wackernagel 1989)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.analysis import family_fit
from bayesgeo.analysis.experimental import check_same_survey, is_whole, variogram_of
from bayesgeo.analysis.lag_classes import LagClasses, rays_of
from bayesgeo.analysis.matrices import PAIR, quotient
from bayesgeo.analysis.metrics import elongation, typical_metric
from bayesgeo.analysis.variogram_fit import LONGEST_RANGE, ClassValues, TooFewClassesError, VariogramFit
from bayesgeo.covariance import sill_priors
from bayesgeo.covariance.bmc import BilinearFamily
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.structure import Structure, kernel_of, name_of
from bayesgeo.covariance.terms import draws_of
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, check_choice, finite_number, listing
from bayesgeo.problem.observation.checks import check_estimable, check_revisited
from bayesgeo.problem.observation.observations import Observations

_SCHEMES = ["equal", "pairs", "inverse-lag", "pairs-over-distance"]

_LEAST_SHARE = 0.02
"""A structure with less than this share of every variable's variance is too slight to warn of."""

_MOST_ELONGATION = 8
"""The model is taken at the middle of each lag class. Beyond this anisotropy, that does not stand for its pairs."""

_THIN_SURVEY = 100
"""A survey that is more elongated than this lies within one plain lag class across, and shows nothing there."""

_MOST_REFITS = 2


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The settings of ``method="wls"``. Give one as `method` to change them.

    The criterion is the sum, over lag classes and over all ordered pairs of variables, of the weight times the
    squared misfit at the class's mean distance. Ranges and anisotropies that are not fixed are optimised, within
    the bounds of any prior; priors have no other part.

    A BMC, an LCCM, or a model with delays, a time or a range for each variable is fitted by a general search, in which
    the priors settle only what the variograms leave open. If it can be asymmetric, the criterion also has the odd parts
    of the cross-covariances. In the weights, one step of time counts as the spacing of the sites.

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` gave for these samples, with the model's transform and mean. By default, its 15
        classes; in four horizontal directions, and vertically in 3-D, if an anisotropy is estimated. If ranges
        differ over eightfold with direction, those classes are drawn where the main structure is isotropic.
    weights
        "equal"; "pairs", their number in the class; "inverse-lag", 1 / (the class's number)^power;
        "pairs-over-distance", pairs / distance^power, as in gstat; or a weight for each class.
    power
        The exponent in the weights "inverse-lag" and "pairs-over-distance".
    normed
        Whether misfits are divided by the two variables' standard deviations, so that units do not matter.
    """

    variogram: xr.Dataset | None = None
    _: KW_ONLY
    weights: Any = "pairs-over-distance"
    power: float = 2.0
    normed: bool = True

    def __post_init__(self) -> None:
        finite_number("power", self.power)
        if isinstance(self.weights, str):
            check_choice("weighting scheme", self.weights, _SCHEMES)
        if self.variogram is not None and not is_whole(self.variogram):
            raise InputError("variogram must be the whole Dataset that bayesgeo.variogram returns.")


def fit(family: Family, observations: Observations, settings: LeastSquares) -> tuple[xr.Dataset, float, list[str]]:
    """Return the parameters as a posterior of one draw, the criterion, and what the variograms left open."""
    _check_supported(family, observations)
    if type(family) is not LinearFamily or family.separates_variables or family.has_time:
        return _fit_any_family(family, observations, settings)
    ndim = observations.places.shape[1]
    variogram_fit = VariogramFit(family, observations, normed=settings.normed)

    def fit_in(metric: np.ndarray) -> _Result:
        variogram = _variogram(settings, family, observations, metric)
        classes = _class_values(variogram, settings, family, metric)
        posterior, criterion = variogram_fit.solve(classes)
        return _Result(family, posterior, criterion, classes, metric)

    if settings.variogram is None:
        result = _on_default_classes(fit_in, family, variogram_fit.scales)
        cautions = _anisotropy_cautions(family, result) + _range_cautions(family, result)
    else:
        result = fit_in(np.eye(ndim))
        cautions = _range_cautions(family, result)
    return result.posterior, result.criterion, cautions


def _fit_any_family(
    family: Family, observations: Observations, settings: LeastSquares
) -> tuple[xr.Dataset, float, list[str]]:
    plain = np.eye(len(observations.samples.axes))
    variogram = _variogram(settings, family, observations, plain)
    even = _class_values(variogram, settings, family, plain)
    odd = None
    if len(observations.variables) > 1 and (family.delayed or (family.parity < 0).any()):
        odd = _class_values(_odd_parts(family, observations, variogram), settings, family, plain)
    curves = family_fit.Curves(even, odd)
    posterior, criterion = family_fit.solve(family, observations, curves, normed=settings.normed)
    result = _Result(family, posterior, criterion, even, plain)
    if family.has_time:
        return posterior, criterion, _time_cautions(observations)
    return posterior, criterion, _anisotropy_cautions(family, result) + _range_cautions(family, result)


def _time_cautions(observations: Observations) -> list[str]:
    """The model is taken at each class's own time lag, which stands for its pairs only if visits are even."""
    samples = observations.samples
    steps = np.diff(np.unique(samples.places[:, -1])) / samples.time_step
    if np.mean(np.abs(steps - np.maximum(np.rint(steps), 1)) > 0.15) < 0.1:
        return []
    return [
        "The visits are uneven, so pairs in one class of time lags differ by up to a step. Least squares then makes "
        'the nugget too large and the durations too long. Use method="map" or NUTS.'
    ]


def _odd_parts(family: Family, observations: Observations, variogram: xr.Dataset) -> xr.Dataset:
    """[C_ij(h) - C_ji(h)] / 2 of the data, laid out like a variogram with the same edges."""
    edges = np.unique(variogram.attrs["edges"])
    classes = _default_classes(family, observations.samples, edges)
    centred = observations.table - np.nanmean(observations.table, axis=0)
    pairs, distances, products, *_ = classes.sums(observations.places, centred, increments=False)
    covariance = quotient(products, pairs)
    fields = {
        "gamma": (covariance - covariance.mT) / 2,
        "distance": quotient(distances + distances.mT, pairs + pairs.mT),
        "pairs": np.minimum(pairs, pairs.mT) * (1 - np.eye(pairs.shape[-1])),
    }
    return classes.label(fields, {dim: list(observations.variables) for dim in PAIR})


class _Result(NamedTuple):
    """A fit to lag classes that were drawn in some metric."""

    family: Family
    posterior: xr.Dataset
    criterion: float
    classes: ClassValues
    metric: np.ndarray

    def metric_of(self, structure: Structure) -> np.ndarray:
        return typical_metric(self.family, structure, self.posterior, len(self.metric))

    def suits(self, structure: Structure) -> bool:
        """Whether a structure is near enough to isotropic where the classes were drawn."""
        return elongation(self.metric_of(structure) @ np.linalg.inv(self.metric)) <= _MOST_ELONGATION


def _on_default_classes(fit_in: Callable[[np.ndarray], _Result], family: Family, scales: Scales) -> _Result:
    """Seek a fit whose classes suit its main structure, from each starting metric in turn.

    If there is none, the very first fit stands.
    """
    first_fits = []
    refusals = []
    for metric in _starting_metrics(scales):
        try:
            first_fits.append(fit_in(metric))
            settled = _settled(first_fits[-1], fit_in, family)
        except TooFewClassesError as refusal:
            refusals.append(refusal)
            continue
        if settled is not None:
            return settled
    if not first_fits:
        raise refusals[0]
    return first_fits[0]


def _starting_metrics(scales: Scales) -> list[np.ndarray]:
    """Plain distance and, if it is far from that, the metric that the model expects. The likelier comes first."""
    plain = np.eye(scales.ndim)
    stretch = max((lengths.stretch for lengths in scales.anisotropic.values()), key=elongation, default=plain)
    if elongation(stretch) <= _MOST_ELONGATION:
        return [plain]
    # Ranges are measured along the long axis on the map, so lags along it keep their length.
    expected = stretch / np.linalg.svd(stretch[:2], compute_uv=False).min()
    return [expected, plain] if elongation(stretch) > _THIN_SURVEY else [plain, expected]


def _settled(result: _Result, fit_in: Callable[[np.ndarray], _Result], family: Family) -> _Result | None:
    """Draw the classes again in the main structure's metric, and refit, until they suit it. None if they never do."""
    refits = 0
    while True:
        main = _main_structure(family, result)
        if main is None or result.suits(main):
            return result
        if refits == _MOST_REFITS:
            return None
        result = fit_in(result.metric_of(main))
        refits += 1


def _main_structure(family: Family, result: _Result) -> Structure | None:
    """The spatial structure with the largest share of the variance, if there is any."""
    return max(family.spatial, key=lambda structure: _shares(structure, family, result).sum(), default=None)


def _shares(structure: Structure, family: Family, result: _Result) -> np.ndarray:
    """A structure's share of each variable's total sill. An unbounded one has no sill, and outgrows all others."""
    draw = draws_of(result.posterior)[0]
    variance = draw[name_of(structure, "sill")].diagonal()
    if not kernel_of(structure).is_bounded:
        return (variance > 0).astype(float)
    bounded = [other for other in family.structures if kernel_of(other).is_bounded]
    total = sum(draw[name_of(other, "sill")].diagonal() for other in bounded)
    return variance / np.where(total > 0, total, 1)


def _check_supported(family: Family, observations: Observations) -> None:
    """Refuse a model or data that variograms cannot describe."""
    obstacles = {
        "relations or a mosaic": family.rules.slopes or family.rules.alike,
        "proportional sills": family.rules.proportional,
        "censored or hidden values": len(observations.censored),
        "averages or slopes": observations.samples.shape.any(),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise InputError(f'method="wls" fits variograms, and cannot take {obstacle}. Use method="nuts".')
    if isinstance(family, BilinearFamily):
        free = [each.name for each in family.spatial if not isinstance(getattr(each, family.vector), tuple)]
        if len(free) > 1 and not family.has_time:
            raise InputError(
                f'method="wls" cannot tell whether an asymmetry belongs to {listing(free)}, since each has a free '
                f"{family.vector}. Keep one of them, fix the others' {family.vector}, or fit a plain LMC."
            )
    check_estimable(observations)
    check_revisited(observations, family)
    for structure in family.structures:
        sill_priors.check(structure, len(observations.variables), family.rules)


def _estimates_anisotropy(family: Family, ndim: int) -> bool:
    endings = ("_azimuth", "_ratio", "_dip", "_rake", "_velocity")
    return any(name.endswith(endings) for name in family.priors.estimated(ndim))


def _default_classes(family: Family, samples: SampleTable, edges: Any = None) -> LagClasses:
    """In all directions together or, if the model has some direction to find, in several."""
    map_axes = samples.map_places.shape[1]
    has_offsets = family.is_directional and (family.separates_variables or type(family) is not LinearFamily)
    azimuth = None
    dip = None
    if map_axes > 1 and (has_offsets or _estimates_anisotropy(family, len(samples.axes))):
        azimuth = [0, 45, 90, 135]
        if map_axes == 3:
            azimuth = [0, 45, 90, 135, 0]
            dip = [0, 0, 0, 0, 90]
    return LagClasses.of(samples, edges, azimuth, None, dip, None)


def _default_variogram(
    family: Family, observations: Observations, metric: np.ndarray, edges: int | None = None
) -> xr.Dataset:
    """The variogram on the default classes, drawn in some metric."""
    places = observations.places @ metric.T
    classes = _default_classes(family, replace(observations.samples, places=places), edges)
    return variogram_of(observations, observations.table, classes, places)


def _variogram(settings: LeastSquares, family: Family, observations: Observations, metric: np.ndarray) -> xr.Dataset:
    """The user's variogram, if it suits the model and the samples, or else the default one in this metric."""
    given = settings.variogram
    if given is None:
        return _default_variogram(family, observations, metric)
    check_same_survey(given, _default_variogram(family, observations, metric, edges=1))
    if any(tuple(given[dim].to_numpy()) != observations.variables for dim in PAIR):
        raise InputError(f"The variogram must have all of {listing(observations.variables, 20)}, in that order.")
    has_directions = observations.samples.map_places.shape[1] > 1
    if (
        has_directions
        and _estimates_anisotropy(family, observations.places.shape[1])
        and given.sizes.get("direction", 1) < 2
    ):
        raise InputError("An anisotropy cannot be fitted to one direction. Give the variogram several azimuths.")
    return given


def _class_values(variogram: xr.Dataset, settings: LeastSquares, family: Family, metric: np.ndarray) -> ClassValues:
    """Lay the lag classes of all directions end to end, and weight them. They were drawn in `metric`."""
    size = variogram.sizes["variate"]

    def by_direction(name: str) -> np.ndarray:
        values = variogram[name].transpose(..., "lag", *PAIR).to_numpy()
        return np.nan_to_num(values).reshape(-1, variogram.sizes["lag"], size, size)

    distance = by_direction("distance")
    unit_lags, origins = rays_of(variogram, family)
    as_distance = (family.pace or 0.0) * origins[:, -1, None, None, None]
    weight = _class_weights(settings, np.hypot(distance, as_distance), by_direction("pairs"))
    lags = distance[..., None, None] * (unit_lags @ np.linalg.inv(metric).T)[:, None, None, None]
    lags += origins[:, None, None, None, None]
    return ClassValues(
        gamma=by_direction("gamma").reshape(-1, size, size),
        weight=weight.reshape(-1, size, size),
        distance=distance.reshape(-1, size, size),
        lags=lags.reshape(-1, *lags.shape[2:]),
    )


def _class_weights(settings: LeastSquares, distance: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The weight of each class. All three arrays are (directions, lags, variables, variables)."""
    classes = pairs.shape[1]
    has_pairs = pairs > 0
    if not isinstance(settings.weights, str):
        given = as_numbers(settings.weights)
        if given is None or given.shape != (classes,) or (given < 0).any():
            raise InputError(f"Give a weight of zero or more for each of the {classes} lag classes.")
        return given[:, None, None] * has_pairs
    if settings.weights == "equal":
        return has_pairs.astype(float)
    if settings.weights == "pairs":
        return pairs
    if settings.weights == "inverse-lag":
        class_number = np.arange(1.0, classes + 1)[:, None, None]
        return class_number**-settings.power * has_pairs
    # A class of replicates alone counts as being as near as the next one.
    shortest = distance[distance > 0].min(initial=np.inf)
    return pairs / np.maximum(distance, shortest) ** settings.power


def _matters(structure: Structure, family: Family, result: _Result) -> bool:
    return bool((_shares(structure, family, result) > _LEAST_SHARE).any())


def _anisotropy_cautions(family: Family, result: _Result) -> list[str]:
    """Name the structures that matter, and that the default lag classes do not suit."""
    return [
        f"The default lag classes are too wide for the shape of {structure.name!r}: they mix lags that it sets far "
        'apart, so its sill and range may be far off. Use method="nuts", or give LeastSquares a variogram along its '
        "axes, with a narrow tolerance or bandwidth."
        for structure in family.spatial
        if _matters(structure, family, result) and not result.suits(structure)
    ]


def _range_cautions(family: Family, result: _Result) -> list[str]:
    """Name the ranges that the lags do not show, in structures that matter."""
    classes = result.classes
    last_lag = classes.distance.max()
    has_nugget = len(family.spatial) < len(family.structures)

    cautions = []
    for structure in family.ranged:
        if not _matters(structure, family, result):
            continue
        reach = float(result.posterior[name_of(structure, "range")].median())
        lengths = np.linalg.norm(classes.lags @ result.metric_of(structure).T, axis=-1)
        first_lag = lengths[lengths > 0].min()
        if reach < first_lag and has_nugget:
            cautions.append(
                f"The range of {structure.name!r}, {reach:.3g}, is under the first lag, {first_lag:.3g}, so its sill "
                "cannot be told from the nugget's. Use narrower lag classes, or remove it."
            )
        elif reach > LONGEST_RANGE / 2 * last_lag and not isinstance(structure.range, float | tuple):
            cautions.append(
                f"The variogram of {structure.name!r} does not level off within the lags, so only the ratio of its "
                "sill and range has a meaning. Use a drift or a Power in its place, or fix its range."
            )
    return cautions
