"""The classical fit of an LMC: weighted least squares on experimental variograms (Wackernagel 1989)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.experimental import check_same_survey, is_whole, variogram_of
from bayesgeo.analysis.lag_classes import LagClasses, directions_of
from bayesgeo.analysis.matrices import PAIR
from bayesgeo.analysis.variogram_fit import LONGEST_RANGE, ClassValues, VariogramFit
from bayesgeo.covariance import sill_priors
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.structure import kernel_of, name_of
from bayesgeo.covariance.terms import Draw, draws_of
from bayesgeo.errors import InputError, check_choice, finite_number, listing
from bayesgeo.problem.observation.checks import check_estimable
from bayesgeo.problem.observation.observations import Observations

_SCHEMES = ["equal", "pairs", "inverse-lag", "pairs-over-distance"]

_LEAST_SHARE = 0.02
"""A structure with less than this share of every variable's variance is too slight to warn of."""


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The settings of ``method="wls"``. Give one as `method` to change them.

    The criterion is the sum, over lag classes and over all ordered pairs of variables, of the weight times the
    squared misfit at the class's mean distance. Ranges and anisotropies that are not fixed are optimised, within
    the bounds of any prior; priors have no other part.

    Parameters
    ----------
    variogram
        What `bayesgeo.variogram` gave for these samples, with the model's transform and mean. By default, its 15
        classes; in four horizontal directions, and vertically in 3-D, if an anisotropy is estimated.
    weights
        "equal"; "pairs", their number in the class; "inverse-lag", 1 / (the class's number)^power;
        "pairs-over-distance", pairs / distance^power, as in gstat; or a weight for each class.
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
    classes = _class_values(_variogram(settings, family, observations), settings, family, observations)
    posterior, criterion = VariogramFit(family, observations, normed=settings.normed).solve(classes)
    return posterior, criterion, _cautions(family, draws_of(posterior)[0], classes)


def _check_supported(family: Family, observations: Observations) -> None:
    """Refuse a model or data that variograms cannot describe."""
    obstacles = {
        "a BMC, an LCCM or a delay": type(family) is not LinearFamily or family.delayed,
        "relations or a mosaic": family.rules.slopes or family.rules.alike,
        "proportional sills": family.rules.proportional,
        "censored or hidden values": len(observations.censored),
        "averages or slopes": observations.samples.shape.any(),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise InputError(
                f'method="wls" fits the variograms of a plain LMC, and cannot take {obstacle}. Use method="nuts".'
            )
    check_estimable(observations)
    for structure in family.structures:
        sill_priors.check(structure, len(observations.variables), family.rules)


def _estimates_anisotropy(family: Family, ndim: int) -> bool:
    return any(name.endswith(("_azimuth", "_ratio", "_dip", "_rake")) for name in family.priors.estimated(ndim))


def _default_variogram(family: Family, observations: Observations, edges: int | None = None) -> xr.Dataset:
    """The variogram in all directions together or, if an anisotropy is estimated, in several."""
    ndim = observations.places.shape[1]
    azimuth = None
    dip = None
    if _estimates_anisotropy(family, ndim):
        azimuth = [0, 45, 90, 135]
        if ndim == 3:
            azimuth = [0, 45, 90, 135, 0]
            dip = [0, 0, 0, 0, 90]
    classes = LagClasses.of(observations.samples, edges, azimuth, None, dip, None)
    return variogram_of(observations, observations.table, classes)


def _variogram(settings: LeastSquares, family: Family, observations: Observations) -> xr.Dataset:
    """The user's variogram, if it suits the model and the samples, or else the default one."""
    given = settings.variogram
    if given is None:
        return _default_variogram(family, observations)
    check_same_survey(given, _default_variogram(family, observations, edges=1))
    if any(tuple(given[dim].to_numpy()) != observations.variables for dim in PAIR):
        raise InputError(f"The variogram must have all of {listing(observations.variables, 20)}, in that order.")
    if _estimates_anisotropy(family, observations.places.shape[1]) and given.sizes.get("direction", 1) < 2:
        raise InputError("An anisotropy cannot be fitted to one direction. Give the variogram several azimuths.")
    return given


def _class_values(
    variogram: xr.Dataset, settings: LeastSquares, family: Family, observations: Observations
) -> ClassValues:
    """Lay the lag classes of all directions end to end, and weight them."""
    size = len(observations.variables)
    ndim = observations.places.shape[1]

    def by_direction(name: str) -> np.ndarray:
        values = variogram[name].transpose(..., "lag", *PAIR).to_numpy()
        return np.nan_to_num(values).reshape(-1, variogram.sizes["lag"], size, size)

    distance = by_direction("distance")
    weight = _class_weights(settings, distance, by_direction("pairs"))
    unit_vectors = directions_of(variogram, ndim, isotropic=family.is_isotropic)
    lags = distance[..., None, None] * unit_vectors[:, None, None, None]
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


def _cautions(family: Family, draw: Draw, classes: ClassValues) -> list[str]:
    """Name the ranges that the lags do not show, in structures that matter."""
    first_lag = classes.distance[classes.distance > 0].min()
    last_lag = classes.distance.max()
    has_nugget = len(family.spatial) < len(family.structures)
    bounded = [structure for structure in family.structures if kernel_of(structure).is_bounded]
    total_variance = sum(draw[name_of(structure, "sill")].diagonal() for structure in bounded)

    cautions = []
    for structure in family.ranged:
        variance = draw[name_of(structure, "sill")].diagonal()
        if not (variance > _LEAST_SHARE * total_variance).any():
            continue
        reach = float(draw[name_of(structure, "range")])
        if reach < first_lag and has_nugget:
            cautions.append(
                f"The range of {structure.name!r}, {reach:.3g}, is under the first lag, {first_lag:.3g}, so its sill "
                "cannot be told from the nugget's. Use narrower lag classes, or remove it."
            )
        elif reach > LONGEST_RANGE / 2 * last_lag and not isinstance(structure.range, float):
            cautions.append(
                f"The variogram of {structure.name!r} does not level off within the lags, so only the ratio of its "
                "sill and range has a meaning. Use a drift or a Power in its place, or fix its range."
            )
    return cautions
