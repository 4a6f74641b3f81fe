"""The classical fit of an LMC: weighted least squares on experimental variograms (Wackernagel 1989)."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import approx_fprime, minimize

from bayesgeo.analysis.combinations import PAIR
from bayesgeo.analysis.experimental import check_same_survey, is_whole, variogram_of
from bayesgeo.analysis.goulard_voltz import SillFit
from bayesgeo.analysis.lag_classes import LagClasses, directions_of
from bayesgeo.covariance import patterns, sill_priors
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.patterns import Rules
from bayesgeo.covariance.sills import repaired
from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.structure import kernel_of, label_of, name_of
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.errors import InputError, check_choice, count, finite_number, listing
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.problem.observation.checks import check_estimable
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.scales import measure_scales

_SCHEMES = ["equal", "pairs", "inverse-lag", "pairs-over-distance"]
_TRIALS, _STARTS = 60, 5
_LONGEST = 10
"""No range goes much beyond so many times the longest lag, where its structure is a straight line."""

_LIMIT = 4.0
"""How far the search goes in the coordinates of the priors, in which most have a deviation of about 1."""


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


def _class_weights(settings: LeastSquares, distance: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """All three arrays are (directions, lags, variables, variables)."""
    if not isinstance(settings.weights, str):
        given = as_numbers(settings.weights)
        if given is None or given.shape != pairs.shape[1:2] or (given < 0).any():
            raise InputError(f"Give a weight of zero or more for each of the {pairs.shape[1]} lag classes.")
        return given[:, None, None] * (pairs > 0)
    if settings.weights == "pairs-over-distance":
        # A class of replicates alone counts as being as near as the next one.
        return pairs / np.maximum(distance, distance[distance > 0].min(initial=np.inf)) ** settings.power
    number = np.arange(1.0, pairs.shape[1] + 1)[:, None, None]
    return {"equal": number**0, "pairs": pairs, "inverse-lag": number**-settings.power}[settings.weights] * (pairs > 0)


def _check(family: Family, observations: Observations) -> None:
    faults = {
        "a BMC, an LCCM or a delay": type(family) is not LinearFamily or family.delayed,
        "relations or a mosaic": family.rules.slopes or family.rules.alike,
        "proportional sills": family.rules.proportional,
        "censored or hidden values": len(observations.censored),
        "averages or slopes": observations.samples.shape.any(),
    }
    for fault in (fault for fault, found in faults.items() if found):
        raise InputError(
            f'method="wls" fits the variograms of a plain LMC, and cannot take {fault}. Use method="nuts".'
        )
    check_estimable(observations)


def _variogram(settings: LeastSquares, family: Family, observations: Observations) -> xr.Dataset:
    ndim = observations.places.shape[1]
    turns = any(name.endswith(("_azimuth", "_ratio", "_dip", "_rake")) for name in family.priors.estimated(ndim))
    azimuth, dip = ([0, 45, 90, 135, 0][: ndim + 2], [0, 0, 0, 0, 90] if ndim == 3 else None) if turns else (None, None)
    edges = None if settings.variogram is None else 1
    own = variogram_of(
        observations, observations.table, LagClasses.of(observations.samples, edges, azimuth, None, dip, None)
    )
    given = own if settings.variogram is None else settings.variogram
    check_same_survey(given, own)
    if any(tuple(given[dim].to_numpy()) != observations.variables for dim in PAIR):
        raise InputError(f"The variogram must have all of {listing(observations.variables, 20)}, in that order.")
    if turns and given.sizes.get("direction", 1) < 2:
        raise InputError("An anisotropy cannot be fitted to one direction. Give the variogram several azimuths.")
    return given


def _check_coverage(weight: np.ndarray, free: np.ndarray, names: tuple[str, ...], others: int) -> None:
    classes, needed = (weight > 0).sum(axis=0), free.sum(axis=0)
    for i, j in np.argwhere(classes < needed):
        raise InputError(
            f"The variogram of {listing(dict.fromkeys((names[i], names[j])))} has pairs in only "
            f"{count(classes[i, j], 'lag class')}, too few for {count(needed[i, j], 'sill')}. A cross-variogram needs "
            'sites with both variables. Use more classes, or method="nuts", which needs no common site.'
        )
    if np.tril(classes - needed).sum() < others:
        raise InputError("The variograms have fewer values than the model has sills and ranges. Use more lag classes.")


def _cautions(family: Family, draw: Mapping[str, np.ndarray], distance: np.ndarray) -> list[str]:
    """Ranges that the lags do not show, in structures that matter."""
    first, last, found = distance[distance > 0].min(), distance.max(), []
    total = sum(
        draw[name_of(structure, "sill")].diagonal()
        for structure in family.structures
        if kernel_of(structure).is_bounded
    )
    for structure in family.ranged:
        reach, matters = (
            float(draw[name_of(structure, "range")]),
            (draw[name_of(structure, "sill")].diagonal() > 0.02 * total).any(),
        )
        if matters and reach < first and len(family.spatial) < len(family.structures):
            found.append(
                f"The range of {structure.name!r}, {reach:.3g}, is under the first lag, {first:.3g}, so its sill "
                "cannot be told from the nugget's. Use narrower lag classes, or remove it."
            )
        elif matters and reach > _LONGEST / 2 * last and not isinstance(structure.range, float):
            found.append(
                f"The variogram of {structure.name!r} does not level off within the lags, so only the ratio of its "
                "sill and range has a meaning. Use a drift or a Power in its place, or fix its range."
            )
    return found


def fit(family: Family, observations: Observations, settings: LeastSquares) -> tuple[xr.Dataset, float, list[str]]:
    """Return the parameters as a posterior of one draw, the criterion, and what the variograms left open."""
    _check(family, observations)
    size, scales = len(observations.variables), measure_scales(family, observations)
    for structure in family.structures:
        sill_priors.check(structure, size, family.rules)
    variogram = _variogram(settings, family, observations)
    gamma, distance, pairs = (
        np.nan_to_num(variogram[name].transpose(..., "lag", *PAIR).to_numpy()).reshape(
            -1, variogram.sizes["lag"], size, size
        )
        for name in ("gamma", "distance", "pairs")
    )
    weight = _class_weights(settings, distance, pairs).reshape(-1, size, size)
    errors = np.bincount(observations.variable, observations.noise) / np.bincount(observations.variable)
    scale = np.outer(scales.sd, scales.sd) if settings.normed else np.ones((size, size))
    gamma = (gamma.reshape(weight.shape) - np.diag(errors)) / scale

    def with_sills(sills: np.ndarray) -> Parametrisation:
        fixed = [replace(s, sill=sill, rank=None) for s, sill in zip(family.structures, sills, strict=True)]
        return Parametrisation(
            replace(family, structures=fixed, rules=Rules()), scales, observations.variables, observations.samples.axes
        )

    estimated = np.array([not isinstance(s.sill, tuple) for s in family.structures])
    sills = np.array(
        [np.eye(size) if free else repaired(s.sill) for s, free in zip(family.structures, estimated, strict=True)]
    )
    own = [s for s, free in zip(family.structures, estimated, strict=True) if free]
    free = np.reshape(
        [patterns.block_mask(sill_priors.free_entries(s, size, family.rules), label_of(s, "sill")) for s in own],
        (-1, size, size),
    )
    geometry = Density(with_sills(sills).prior_model())
    _check_coverage(weight, free, observations.variables, len(geometry.centre))
    terms = Terms(family, geometry.parameters(geometry.centre), scales.ndim)
    units = directions_of(variogram, scales.ndim, isotropic=family.is_isotropic)
    vectors = distance[..., None, None] * units[:, None, None, None]
    lags = Lags.of(vectors.reshape(-1, scales.ndim))
    lags, top = (
        lags._replace(apart=1 + 0 * lags.apart),
        np.array([kernel_of(s).is_bounded for s in family.structures])[:, None, None, None],
    )

    def sill_fit_at(point: np.ndarray) -> tuple[SillFit, np.ndarray]:
        k = terms.kernels(geometry.parameters(point), Pairs(lags))
        basis = top - k.reshape(len(k), *weight.shape, -1).mean(axis=-1)
        rest = gamma - (basis[~estimated] * sills[~estimated, None]).sum(axis=0) / scale
        return SillFit(rest, weight, free, [s.rank or size for s in own]), basis[estimated]

    def excess(point: np.ndarray) -> float:
        draw = geometry.parameters(point)
        ranges = np.array([draw[name_of(s, "range")] for s in family.ranged if s.range in (None, "free")])
        return float((np.maximum(np.log(ranges / (_LONGEST * distance.max())), 0) ** 2).sum())

    point = _search(sill_fit_at, excess, geometry.centre)
    sill_fit, basis = sill_fit_at(point)
    found = sill_fit.solve(basis)
    # Rounding could leave a variance of zero beside a cross sill that is not.
    present = np.einsum("uii->ui", found) * np.einsum("ukii->ui", basis) > 1e-14 * np.abs(
        np.einsum("kii->ki", gamma)
    ).sum(axis=0)
    sills[estimated] = found * scale * present[:, None] * present[:, :, None]
    final = with_sills(sills)
    posterior = final.dataset(Density(final.prior_model()).parameters(point[None, None]))
    return posterior, sill_fit.criterion(basis, found), _cautions(family, draws_of(posterior)[0], distance)


def _search(
    sill_fit_at: Callable[[np.ndarray], tuple[SillFit, np.ndarray]],
    penalty: Callable[[np.ndarray], float],
    centre: np.ndarray,
) -> np.ndarray:
    """The geometry with the least criterion, from the best of many trials. The best sills add no slope."""
    if not len(centre):
        return centre

    def rough(point: np.ndarray) -> float:
        sill_fit, basis = sill_fit_at(point)
        return sill_fit.criterion(basis, sill_fit.solve(basis, tolerance=1e-4)) * (1 + penalty(point))

    trials = (centre + 1.3 * np.random.default_rng(0).normal(size=(_TRIALS, len(centre)))).clip(-_LIMIT, _LIMIT)
    values = np.array([rough(point) for point in trials])
    unit = max(values.min(), 1e-12 * values.max()) or 1

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        sill_fit, basis = sill_fit_at(point)
        sills = sill_fit.solve(basis, tolerance=1e-8)

        def held(moved: np.ndarray) -> float:
            sill_fit, basis = sill_fit_at(moved)
            return sill_fit.criterion(basis, sills) / unit + penalty(moved)

        return held(point), approx_fprime(point, held, 1e-7)

    options = {"jac": True, "bounds": [(-_LIMIT, _LIMIT)] * len(centre), "options": {"maxiter": 60, "ftol": 1e-7}}
    ends = (
        minimize(objective, start, method="L-BFGS-B", **options)
        for start in [centre, *trials[values.argsort()[:_STARTS]]]
    )
    return min(ends, key=lambda result: result.fun).x
