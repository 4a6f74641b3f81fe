"""Joint realisations, each under its own posterior draw.

An unconditional field is drawn at the data and the targets together. Adding the cokriging of its
misfit to the data then conditions it, and brings in the uncertainty of the drift as well.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.structure import kernel_of
from bayesgeo.data.targets import Targets, check_numbers
from bayesgeo.errors import InputError, whole_number
from bayesgeo.kriging import maps, quantities, tiles
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.fields import Fields, check_sites
from bayesgeo.kriging.outputs import is_linear, nugget_sill, original_units, outputs
from bayesgeo.kriging.quantities import ComponentSums
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.progress import Bar, progress_bar
from bayesgeo.threads import thread_map

_JOB_NUMBERS = 4_000_000

type Coefficients = Callable[[int, int, np.random.Generator], np.ndarray]
"""Gives so many sets of drift coefficients under the draw of some index, for fields that ignore the data."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """See `Fit.simulate`."""

    draws: int
    seed: int | None
    components: bool
    without: str | Sequence[str] | None
    progress: bool

    def __post_init__(self) -> None:
        whole_number("draws", self.draws)
        if self.seed is not None:
            whole_number("seed", self.seed, 0)
        if self.components and self.without is not None:
            raise InputError("Components come one by one, so there is nothing to filter. Leave out without.")

    def streams(self) -> list[np.random.Generator]:
        """One generator to choose the parameters, and one for the fields."""
        return np.random.default_rng(self.seed).spawn(2)


def posterior_coefficients(cokriging: Cokriging) -> Coefficients:
    """The drift's posterior. Under an unbounded structure it has no level, so least squares stand in."""
    likelihood = cokriging.likelihood

    def draw(index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        solution = likelihood.solve(cokriging.terms, cokriging.draws[index], precision=False)
        return solution.draw_coefficients(rng.normal(size=(count, len(solution.coefficients))))

    return fixed_coefficients(cokriging) if cokriging.terms.family.unbounded else draw


def fixed_coefficients(cokriging: Cokriging) -> Coefficients:
    """The drift that fits the data by least squares."""
    return lambda _, count, __: np.tile(cokriging.observations.least_squares, (count, 1))


def _realise(
    cokriging: Cokriging,
    targets: TargetSites,
    recipe: ComponentSums,
    request: Request,
    free: Coefficients | None,
    bar: Bar,
) -> tuple[np.ndarray, np.ndarray]:
    """The realisations, as (draws, quantities, targets), and the index of each one's parameters."""
    problem, observations, terms = cokriging.problem, cokriging.observations, cokriging.terms
    size, available = len(observations.variables), len(cokriging.draws)
    fields = Fields(terms, cokriging.draws, size, None if free else problem.sites, targets.sites)
    # Where parameters must serve several realisations, those share a factorisation.
    each = -(-request.draws // available)
    jobs = -(-each // max(_JOB_NUMBERS // (fields.of_targets.max() + 1) // recipe.loads[0].size, 1))
    source, sets = np.tile(np.arange(available), jobs), -(-each // jobs)
    found = np.empty((len(source), sets, len(recipe.loads), len(targets)))
    misfits, rngs = (
        np.empty((len(source), sets, 0 if free else len(observations))),
        request.streams()[1].spawn(len(source)),
    )
    wanted = [recipe.quantities(observations, terms, draw) for draw in cokriging.draws]

    def unconditional(job: int) -> None:
        index, rng = source[job], rngs[job]
        drawn = fields.draw(cokriging.draws[index], sets, rng)
        at_targets = drawn[:, :, fields.of_targets, np.arange(size)[:, None]]
        if free:
            # Only differences of an unbounded field have a meaning, so it is pinned to its average.
            unbounded = [not kernel_of(structure).is_bounded for structure in terms.family.structures]
            at_targets[:, unbounded] -= at_targets[:, unbounded].mean(axis=-1, keepdims=True)
            drift = targets.features @ (wanted[index].drift @ free(index, sets, rng).T)
            found[job] = drift.transpose(2, 0, 1) + np.outer(wanted[index].level, targets.features[:, 0])
        else:
            errors = np.sqrt(observations.noise) * rng.normal(size=misfits.shape[1:])
            at_data = drawn[:, :, problem.site, observations.variable].sum(axis=1) + errors
            found[job], misfits[job] = 0, observations.filled(cokriging.draws[index]) - at_data
        found[job] += recipe.loads.reshape(len(recipe.loads), -1) @ at_targets.reshape(sets, -1, len(targets))
        bar.advance(len(targets) / len(source))

    thread_map(unconditional, range(len(source)))
    if not free:
        conditioning = replace(cokriging, draws=[cokriging.draws[i] for i in source], detailed=0, values=misfits)
        for batch, mean, _ in tiles.moments(conditioning, targets, [wanted[index] for index in source], bar):
            found[..., batch] += mean.reshape(*found.shape[:3], -1)
    return found.swapaxes(0, 1).reshape(-1, *found.shape[2:])[: request.draws], np.tile(source, sets)[: request.draws]


def simulate(
    cokriging: Cokriging, labels: np.ndarray, targets: Targets, request: Request, free: Coefficients | None
) -> xr.DataArray:
    """See `Fit.simulate`. `labels` numbers the draws of the parameters."""
    maps.refuse_collocated(cokriging)
    observations, family, classes = cokriging.observations, cokriging.terms.family, cokriging.observations.classes
    size, kept = len(observations.variables), quantities.kept_scales(family, request.without)
    curved = not request.components and (not is_linear(observations, range(size)) or classes is not None)
    _check(cokriging, targets, request, curved)
    targets.check_size(request.draws * size * (len(kept) if request.components else 1))
    located = cokriging.locate(targets, kept)
    check_sites(int(located.sites.sizes.sum()) if curved else len(located))
    points = located.points() if curved else located
    recipe = quantities.combinations(family, cokriging.draws[0], np.eye(size), kept)
    if request.components:
        recipe = quantities.components(family, cokriging.draws[0], size)
    check_numbers(request.draws * len(recipe.loads) * len(points))
    with progress_bar("Simulating", len(points) * (1 if free else 2), request.progress) as bar:
        found, source = _realise(cokriging, points, recipe, request, free, bar)
    maps.warn_of_gaps(found[0])
    dims: dict[str, Sequence[object]] = {"draw": range(request.draws), "variate": list(observations.variables)}
    units, attrs = maps.units(targets, [[name] for name in observations.variables], observations), dict[str, Any]()
    if request.components:
        dims["structure"], attrs = [*family.names, "mean"], maps.nugget_names(family)
    elif curved:
        names = [output.name for output in outputs(observations)]
        nuggets = [nugget_sill(family, cokriging.draws[index], kept) for index in source]
        found = np.array([_original(cokriging, located, names, *each) for each in zip(found, nuggets, strict=True)])
        if classes:
            names[names.index(classes.names[0])] = classes.variable
            attrs = {"classes": list(classes.labels)}
        dims["variate"], units = names, maps.units(targets, [[name] for name in names])
    shaped = found.reshape(*map(len, dims.values()), -1)
    result = targets.dataset({"realisation": shaped}, {name: list(x) for name, x in dims.items()})["realisation"]
    return result.assign_coords(units=units, posterior_draw=("draw", labels[source])).assign_attrs(attrs)


def _check(cokriging: Cokriging, targets: Targets, request: Request, curved: bool) -> None:
    classes = cokriging.observations.classes
    if classes and classes.form != "threshold":
        raise InputError(
            "Cokriged indicators give probabilities, but no joint distribution to draw from. Use probabilities, or fit "
            'Indicators(form="threshold").'
        )
    if curved and (targets.has_slopes or (classes and targets.shape.any())):
        raise InputError(
            "Realisations of slopes under a transform, and of classes in blocks, exist on the modelled scale only. "
            "Use components=True, or simulate points."
        )


def _original(
    cokriging: Cokriging, targets: TargetSites, names: Sequence[str], modelled: np.ndarray, nugget: np.ndarray
) -> np.ndarray:
    """One realisation in original units, with the points of each target averaged."""
    observations, classes = cokriging.observations, cokriging.observations.classes
    sizes, found = targets.sites.sizes, np.full((len(names), modelled.shape[1]), np.nan)
    in_block, known = np.repeat(targets.sites.support > 0, sizes), ~np.isnan(modelled).any(axis=0)
    for where, blur in ((in_block & known, nugget), (~in_block & known, None)):
        if where.any():
            values = original_units(observations, range(len(modelled)), list(modelled[:, where]), blur)
            if classes:
                values[classes.names[0]] = np.searchsorted(classes.thresholds, values[classes.names[0]]) - 1
            found[:, where] = [values[name] for name in names]
    return np.add.reduceat(found * targets.weights, np.cumsum(sizes) - sizes, axis=1)
