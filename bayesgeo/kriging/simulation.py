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
from bayesgeo.kriging.fields import FieldSimulator, Job, check_sites
from bayesgeo.kriging.outputs import is_linear, nugget_sill, original_units, outputs
from bayesgeo.kriging.quantities import ComponentSums
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.problem.geometry.ordering import canonical_order
from bayesgeo.problem.problem import Problem
from bayesgeo.progress import Bar, progress_bar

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
    likelihood = cokriging.posterior.likelihood

    def draw(index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        solution = likelihood.solve(cokriging.terms, cokriging.draws[index], precision=False)
        return solution.draw_coefficients(rng.normal(size=(count, len(solution.coefficients))))

    return fixed_coefficients(cokriging) if cokriging.terms.family.unbounded else draw


def fixed_coefficients(cokriging: Cokriging) -> Coefficients:
    """The drift that fits the data by least squares."""
    return lambda _, count, __: np.tile(cokriging.observations.least_squares, (count, 1))


def _jobs(cokriging: Cokriging, request: Request, numbers_per_field: int) -> list[Job]:
    """Where parameters must serve several realisations, those share a factorisation, as far as memory allows."""
    available = len(cokriging.draws)
    per_draw = -(-request.draws // available)
    jobs_per_draw = -(-per_draw // max(_JOB_NUMBERS // numbers_per_field, 1))
    count = -(-per_draw // jobs_per_draw)
    rngs = request.streams()[1].spawn(available * jobs_per_draw)
    return [Job(number % available, count, rng) for number, rng in enumerate(rngs)]


def _measurement_errors(problem: Problem, job: Job) -> np.ndarray:
    """Draw the values' known errors, as (count, values), in an order that does not depend on that of the rows."""
    observations = problem.observations
    if not observations.noise.any():
        return np.zeros((job.fields, len(observations)))
    order = canonical_order(problem.places, observations.values)
    normals = np.empty((job.fields, len(observations)))
    normals[:, order] = job.rng.normal(size=normals.shape)
    return np.sqrt(observations.noise) * normals


def _realise(
    cokriging: Cokriging,
    targets: TargetSites,
    sums: ComponentSums,
    request: Request,
    free: Coefficients | None,
    bar: Bar,
) -> tuple[np.ndarray, np.ndarray]:
    """The realisations, as (draws, quantities, targets), and the index of each one's parameters.

    With `free` coefficients they ignore the data.
    """
    problem = cokriging.problem
    observations = cokriging.observations
    simulator = FieldSimulator(cokriging, targets.sites, with_data=free is None)
    jobs = _jobs(cokriging, request, (simulator.of_targets.max() + 1) * sums.loads[0].size)
    count = jobs[0].fields
    wanted = [sums.quantities(observations, cokriging.terms, draw) for draw in cokriging.draws]
    found = np.zeros((len(jobs), count, len(sums.loads), len(targets)))
    at_data = np.zeros((len(jobs), count, 0 if free else len(observations)))
    is_unbounded = np.array([not kernel_of(structure).is_bounded for structure in problem.family.structures])

    def receive(number: int, structures: np.ndarray, fields: np.ndarray) -> None:
        at_targets = fields[:, :, simulator.of_targets, np.arange(len(observations.variables))[:, None]]
        if free is None:
            at_data[number] += fields[:, :, problem.site, observations.variable].sum(axis=1)
        elif is_unbounded[structures].all():
            # Only differences of an unbounded field have a meaning, so it is pinned to its average.
            at_targets -= at_targets.mean(axis=-1, keepdims=True)
        loads = sums.loads[:, structures].reshape(len(sums.loads), -1)
        found[number] += loads @ at_targets.reshape(count, -1, len(targets))

    simulator.run(jobs, receive, lambda fraction: bar.advance(fraction * len(targets)))

    if free:
        for job, realisations in zip(jobs, found, strict=True):
            own = wanted[job.draw]
            drift = targets.features @ (own.drift @ free(job.draw, count, job.rng).T)
            realisations += drift.transpose(2, 0, 1) + np.outer(own.level, targets.features[:, 0])
    else:
        draws = [cokriging.draws[job.draw] for job in jobs]
        measured = np.array([observations.filled(draw) for draw in draws])
        misfits = measured[:, None] - at_data - [_measurement_errors(problem, job) for job in jobs]
        conditioning = replace(cokriging.means_only(), draws=draws, values=misfits)
        for batch, mean, _ in tiles.moments(conditioning, targets, [wanted[job.draw] for job in jobs], bar):
            found[..., batch] += mean.reshape(*found.shape[:3], -1)

    realisations = found.swapaxes(0, 1).reshape(-1, *found.shape[2:])
    source = np.tile([job.draw for job in jobs], count)
    return realisations[: request.draws], source[: request.draws]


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
