"""Joint realisations, each under its own posterior draw.

An unconditional field is drawn at the data and the targets together. Adding the cokriging of its
misfit to the data then conditions it, and brings in the uncertainty of the drift as well.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayesgeo.covariance.structure import kernel_of
from bayesgeo.covariance.terms import Draw
from bayesgeo.covariance.time_kernels import SiteEffect
from bayesgeo.data.spread import COEFFICIENTS
from bayesgeo.data.targets import Targets, check_numbers
from bayesgeo.errors import InputError, warn, whole_number
from bayesgeo.indexing import run_starts
from bayesgeo.kriging import accuracy, maps, quantities, tiles, widening
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.field_plans import NEIGHBOURS
from bayesgeo.kriging.fields import MAX_SITES, FieldSimulator, Job, check_sites
from bayesgeo.kriging.outputs import is_linear, nugget_sill, original_units, outputs
from bayesgeo.kriging.quantities import ComponentSums, Quantities
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.problem.geometry.ordering import canonical_order
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.problem.problem import Problem
from bayesgeo.progress import Bar, progress_bar

_JOB_NUMBERS = 4_000_000
_MOST_SPANNED = NEIGHBOURS // 2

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
    if cokriging.terms.family.unbounded:
        return fixed_coefficients(cokriging)
    likelihood = cokriging.posterior.likelihood

    def drawn(index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        solution = likelihood.solve(cokriging.terms, cokriging.draws[index], precision=False)
        return solution.draw_coefficients(rng.normal(size=(count, len(solution.coefficients))))

    return drawn


def fixed_coefficients(cokriging: Cokriging) -> Coefficients:
    """The drift that fits the data by least squares."""

    def repeated(index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.tile(cokriging.observations.least_squares, (count, 1))

    return repeated


def _jobs(cokriging: Cokriging, request: Request, numbers_per_field: int) -> list[Job]:
    """Where parameters must serve several realisations, those share a factorisation, as far as memory allows."""
    available = len(cokriging.draws)
    fields_per_draw = ceil(request.draws / available)
    most_in_a_job = max(_JOB_NUMBERS // numbers_per_field, 1)
    jobs_per_draw = ceil(fields_per_draw / most_in_a_job)
    fields_per_job = ceil(fields_per_draw / jobs_per_draw)
    _, for_fields = request.streams()
    rngs = for_fields.spawn(available * jobs_per_draw)
    return [Job(number % available, fields_per_job, rng) for number, rng in enumerate(rngs)]


def _measurement_errors(problem: Problem, job: Job, noise: np.ndarray) -> np.ndarray:
    """Draw errors with these variances, as (count, values), in an order that does not depend on that of the rows."""
    observations = problem.observations
    if not noise.any():
        return np.zeros((job.fields, len(observations)))
    order = canonical_order(problem.places, observations.values)
    normals = np.empty((job.fields, len(observations)))
    normals[:, order] = job.rng.normal(size=normals.shape)
    return np.sqrt(noise) * normals


class _Realisations(NamedTuple):
    """`values` as (realisations, quantities, targets), and the index of each one's `draw` of the parameters."""

    values: np.ndarray
    draw: np.ndarray


def _realise(
    cokriging: Cokriging,
    targets: TargetSites,
    sums: ComponentSums,
    request: Request,
    unconditional_drift: Coefficients | None,
    bar: Bar,
) -> _Realisations:
    """Draw the sums at the targets, on the modelled scale."""
    problem = cokriging.problem
    observations = cokriging.observations
    is_conditional = unconditional_drift is None
    simulator = FieldSimulator(cokriging, targets.sites, with_data=is_conditional)
    if is_conditional:
        _check_spread(cokriging, targets, request, simulator)
    jobs = _jobs(cokriging, request, (simulator.of_targets.max() + 1) * sums.loads[0].size)
    count = jobs[0].fields
    wanted = sums.by_draw(observations, cokriging.terms, cokriging.draws)
    by_job = np.zeros((len(jobs), count, len(sums.loads), len(targets)))
    at_data = np.zeros((len(jobs), count, len(observations) if is_conditional else 0))
    is_unbounded = np.array([not kernel_of(structure).is_bounded for structure in problem.family.structures])

    def receive(number: int, structures: np.ndarray, fields: np.ndarray) -> None:
        at_targets = fields[:, :, simulator.of_targets, np.arange(len(observations.variables))[:, None]]
        if is_conditional:
            at_data[number] += fields[:, :, problem.site, observations.variable].sum(axis=1)
        elif is_unbounded[structures].all():
            # Only differences of an unbounded field have a meaning, so it is pinned to its average.
            at_targets -= at_targets.mean(axis=-1, keepdims=True)
        loads = sums.loads[:, structures].reshape(len(sums.loads), -1)
        spread = wanted[jobs[number].draw].spread_at(targets.features)
        by_job[number] += loads @ at_targets.reshape(count, -1, len(targets)) * (1.0 if spread is None else spread)

    simulator.run(jobs, receive, lambda fraction: bar.advance(fraction * len(targets)))

    if unconditional_drift is None:
        conditioning = _of_misfits(cokriging, jobs, at_data)
        for batch, mean, _ in tiles.moments(conditioning, targets, [wanted[job.draw] for job in jobs], bar):
            by_job[..., batch] += mean.reshape(*by_job.shape[:3], -1)
    else:
        for job, fields in zip(jobs, by_job, strict=True):
            fields += _drift_at(targets, wanted[job.draw], unconditional_drift(job.draw, count, job.rng))

    values = by_job.swapaxes(0, 1).reshape(-1, *by_job.shape[2:])
    draw = np.tile([job.draw for job in jobs], count)
    return _Realisations(values[: request.draws], draw[: request.draws])


def _check_spread(cokriging: Cokriging, targets: TargetSites, request: Request, simulator: FieldSimulator) -> None:
    """Have smooth fields drawn exactly if their noise would show, and record what is left of it."""
    if not simulator.noisy_groups:
        return
    kept = quantities.kept_scales(cokriging.terms.family, request.without)
    error = widening.widening(cokriging, targets, kept, simulator.noisy_groups)
    if error > widening.WANTED_ERROR:
        simulator.avoid_noise()
    if simulator.noisy_groups:
        cokriging.errors.record(accuracy.SPREAD, error)


def _of_misfits(cokriging: Cokriging, jobs: Sequence[Job], at_data: np.ndarray) -> Cokriging:
    """A system for each job, whose values are the data less its fields there, which are (jobs, fields, values)."""
    draws = [cokriging.draws[job.draw] for job in jobs]
    misfits = np.empty_like(at_data)
    for number, (job, draw) in enumerate(zip(jobs, draws, strict=True)):
        seen = Gaussian.under(cokriging.observations, draw)
        misfits[number] = seen.values - at_data[number] - _measurement_errors(cokriging.problem, job, seen.noise)
    return replace(cokriging.means_only(), draws=draws, values=misfits)


def _drift_at(targets: TargetSites, wanted: Quantities, coefficients: np.ndarray) -> np.ndarray:
    """The quantities' means, as (sets, quantities, targets), for some sets of drift coefficients."""
    drift = targets.features @ (wanted.drift @ coefficients.T)
    return drift.transpose(2, 0, 1) + np.outer(wanted.level, targets.features[:, 0])


def simulate(
    cokriging: Cokriging,
    labels: np.ndarray,
    targets: Targets,
    request: Request,
    unconditional_drift: Coefficients | None,
) -> xr.DataArray:
    """See `Fit.simulate`.

    Parameters
    ----------
    labels
        A number for each draw of the parameters, by which the result names it.
    unconditional_drift
        The drift of fields that ignore the data. Without it, the fields are conditional.
    """
    maps.refuse_collocated(cokriging)
    observations = cokriging.observations
    family = cokriging.terms.family
    variables = len(observations.variables)
    kept = quantities.kept_scales(family, request.without)
    is_transformed = not is_linear(observations, range(variables)) or observations.classes is not None
    back_transforms = is_transformed and not request.components
    _check_possible(cokriging, targets, back_transforms)
    targets.check_size(request.draws * variables * (len(kept) if request.components else 1))

    sites = cokriging.locate(targets, kept)
    check_sites(int(sites.sites.sizes.sum()) if back_transforms else len(sites))
    # A block is averaged in original units, so under a transform each of its points is drawn.
    is_averaged = not back_transforms and _needs_points(cokriging, sites, is_conditional=unconditional_drift is None)
    drawn_at = sites.points() if back_transforms or is_averaged else sites
    if request.components:
        sums = quantities.components(family, cokriging.draws[0], variables)
    else:
        sums = quantities.combinations(family, cokriging.draws[0], np.eye(variables), kept)
    if is_averaged and sites.sites.stencils.is_areal[sites.sites.support].all():
        # An area has no site's effect, though each of its points would.
        sums.loads[:, [isinstance(structure, SiteEffect) for structure in family.structures]] = 0
    check_numbers(request.draws * len(sums.loads) * len(drawn_at))

    passes = 2 if unconditional_drift is None else 1
    with progress_bar("Simulating", len(drawn_at) * passes, request.progress) as bar:
        realisations = _realise(cokriging, drawn_at, sums, request, unconditional_drift, bar)
    if is_averaged:
        averages = np.add.reduceat(realisations.values * sites.weights, run_starts(sites.sites.sizes), axis=-1)
        realisations = realisations._replace(values=averages)
    maps.warn_of_gaps(realisations.values[0])

    if back_transforms:
        result = _in_original_units(cokriging, targets, sites, kept, realisations)
    else:
        result = _on_modelled_scale(cokriging, targets, realisations.values, by_structure=request.components)
    return result.assign_coords(posterior_draw=("draw", labels[realisations.draw]))


def _needs_points(cokriging: Cokriging, targets: TargetSites, *, is_conditional: bool) -> bool:
    """Whether to draw each point of the supports, and average those.

    A large field is drawn on neighbours. If a support spans more data than those, its value would not follow the rest,
    and its realisations would spread too widely.
    """
    sites = targets.sites
    if not (is_conditional and sites.support.any()):
        return False
    metric = cokriging.posterior.geometry.metrics[0]
    reach = np.maximum.reduceat(np.linalg.norm(sites.stencils.offsets @ metric.T, axis=1), sites.stencils.starts)
    data = KDTree(cokriging.problem.sites.coords @ metric.T)
    spanned = data.query_ball_point(sites.coords @ metric.T, reach[sites.support], return_length=True)
    if spanned.max() <= _MOST_SPANNED or FieldSimulator(cokriging, sites, with_data=True).is_exact:
        return False
    if sites.sizes.sum() + data.n > MAX_SITES:
        warn(
            f"A target's average spans up to {spanned.max():,} samples, and there are too many targets to draw each of "
            "their points. The realisations may spread too widely: compare them with predict, or use fewer targets."
        )
        return False
    return True


def _labelled(targets: Targets, values: np.ndarray, **dims: Sequence[Any]) -> xr.DataArray:
    """Label (realisations, quantities, targets), where the quantities run over some dimensions."""
    labels = {"draw": list(range(len(values)))} | {name: list(each) for name, each in dims.items()}
    shaped = values.reshape(*map(len, labels.values()), -1)
    return targets.dataset({"realisation": shaped}, labels)["realisation"]


def _on_modelled_scale(
    cokriging: Cokriging, targets: Targets, values: np.ndarray, *, by_structure: bool
) -> xr.DataArray:
    observations = cokriging.observations
    family = cokriging.terms.family
    if by_structure:
        result = _labelled(targets, values, variate=observations.variables, structure=[*family.names, "mean"])
        result = result.assign_attrs(maps.nugget_names(family))
    else:
        result = _labelled(targets, values, variate=observations.variables)
    return result.assign_coords(units=maps.modelled_units(targets, observations))


def _in_original_units(
    cokriging: Cokriging, targets: Targets, sites: TargetSites, kept: np.ndarray, at_points: _Realisations
) -> xr.DataArray:
    names = [output.name for output in outputs(cokriging.observations)]
    values = np.empty((len(at_points.values), len(names), len(sites)))
    for number, (modelled, draw) in enumerate(zip(at_points.values, at_points.draw, strict=True)):
        values[number] = _back_transformed(cokriging, cokriging.draws[draw], sites, names, modelled, kept)

    classes = cokriging.observations.classes
    attributes = {}
    if classes:
        names[names.index(classes.names[0])] = classes.variable
        attributes["classes"] = list(classes.labels)
    result = _labelled(targets, values, variate=names).assign_attrs(attributes)
    return result.assign_coords(units=maps.units(targets, [[name] for name in names]))


def _check_possible(cokriging: Cokriging, targets: Targets, back_transforms: bool) -> None:
    classes = cokriging.observations.classes
    if classes and classes.form != "threshold":
        raise InputError(
            "Cokriged indicators give probabilities, but no joint distribution to draw from. Use probabilities, or fit "
            'Indicators(form="threshold").'
        )
    if back_transforms and (targets.has_slopes or (classes and targets.shape.any())):
        raise InputError(
            "Realisations of slopes under a transform, and of classes in blocks, exist on the modelled scale only. "
            "Use components=True, or simulate points."
        )


def _back_transformed(
    cokriging: Cokriging, draw: Draw, targets: TargetSites, names: Sequence[str], modelled: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """One realisation in original units, with the points of each target averaged."""
    observations = cokriging.observations
    classes = observations.classes
    sizes = targets.sites.sizes
    nugget = nugget_sill(cokriging.terms.family, draw, kept)
    spread = None
    if targets.spread_features is not None:
        spread = np.repeat(np.exp(draw[COEFFICIENTS] @ targets.spread_features.T), sizes, axis=1)
    is_in_block = np.repeat(targets.sites.support > 0, sizes)
    is_known = ~np.isnan(modelled).any(axis=0)
    at_points = np.full((len(names), modelled.shape[1]), np.nan)
    # A block's points were drawn without their nugget. A target that is a point has its own already.
    for where, missing_nugget in ((is_in_block & is_known, nugget), (~is_in_block & is_known, None)):
        if where.any():
            there = None if spread is None else spread[:, where]
            variables = range(len(modelled))
            values = original_units(observations, draw, variables, list(modelled[:, where]), missing_nugget, there)
            if classes:
                hidden = classes.names[0]
                values[hidden] = np.searchsorted(classes.thresholds, values[hidden]) - 1
            at_points[:, where] = [values[name] for name in names]
    first_points = np.cumsum(sizes) - sizes
    return np.add.reduceat(at_points * targets.weights, first_points, axis=1)
