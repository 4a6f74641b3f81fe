"""The steps of a fit, in order: check, find the mode, choose a solver, sample, diagnose."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo import cluster
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.terms import Offsets, draws_of
from bayesgeo.errors import kept_warnings, warn
from bayesgeo.inference import approximation, laplace, least_squares, nuts
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Diagnostics, Mixing, mixing, unvisited
from bayesgeo.inference.least_squares import LeastSquares
from bayesgeo.inference.leave_one_out import pointwise_groups
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import Start, fixed_posterior, prepare, solver_for
from bayesgeo.kriging.admissible import check_data
from bayesgeo.kriging.singular import SingularError
from bayesgeo.kriging.survey import Survey
from bayesgeo.progress import progress_bar
from bayesgeo.threads import one_blas_thread

_PRIOR_DRAWS = 500

type _Groups = dict[str, xr.Dataset]


def _rebuilt(
    family: Family, survey: Survey, neighbours: int | None, offsets: Offsets, tilt: Sequence[Any]
) -> Corrected:
    """A fit's density, on a worker. Its warnings were issued already."""
    with kept_warnings():
        return Corrected(Density(Parametrisation.of(family, survey).model(survey.solver(neighbours, offsets))), *tilt)


def _by_nuts(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> tuple[np.ndarray, _Groups, Diagnostics]:
    target, solver, family, ndim = start.target, start.solver, parametrisation.family, parametrisation.scales.ndim
    labels, known = parametrisation.labels(target.density.names), list[dict[str, np.ndarray]]()

    def judge(points: np.ndarray) -> Mixing:
        # Each check extends the last one's draws.
        known.append(target.density.parameters(points[:, sum(next(iter(x.values())).shape[1] for x in known) :]))
        return mixing(family.identify({name: np.hstack([x[name] for x in known]) for name in labels}, ndim), labels)

    arguments = target.mode, judge, options.for_density(rough=family.is_rough(ndim)), int(rng.integers(2**62))
    if client is None:
        chains = nuts.sample(target, *arguments)
    else:
        tilt = target.mode, target.whitening, target.step
        build = partial(_rebuilt, family, solver.survey, solver.neighbours, solver.offsets, tilt)
        chains = nuts.sample_on(client, build, *arguments)
    divergences = int(chains.statistics["diverging"].sum())
    diagnostics = Diagnostics(divergences=divergences, interrupted=chains.interrupted, gradients=chains.gradients)
    return chains.points, {"sample_stats": chains.statistics}, diagnostics


def _by_laplace(start: Start, options: Options, rng: np.random.Generator) -> tuple[np.ndarray, _Groups, Diagnostics]:
    """A large survey gets fewer draws, since each costs more and the posterior is nearer to normal."""
    draws = options.draws or int(np.clip(3e7 // len(start.solver.survey.observations), laplace.FEWEST_PROPOSALS, 1000))
    proposals = int(min(1e12 / start.solver.engine.cost, 4 * draws))
    points, k, effective, proposals = laplace.draw(
        start.target, start.target.mode, draws, proposals, rng, options.progress
    )
    return points[None], {}, Diagnostics(method="laplace", pareto_k=k, effective=effective, proposals=proposals)


def _sampled(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> tuple[_Groups, Diagnostics]:
    density, family, ndim = start.target.density, parametrisation.family, parametrisation.scales.ndim
    if options.method == "map":
        posterior = parametrisation.dataset(
            density.parameters(laplace.centre(start.target, start.target.mode)[None, None])
        )
        error = approximation.error_of_one_draw(start.solver, start.terms, draws_of(posterior)[0])
        return {"posterior": posterior}, Diagnostics(method="map", **error)
    if options.method == "laplace":
        points, groups, diagnostics = _by_laplace(start, options, rng)
    else:
        points, groups, diagnostics = _by_nuts(parametrisation, start, options, rng, client)
    labels, rivals, parameters = (
        parametrisation.labels(density.names),
        start.target.mode.rivals,
        density.parameters(points),
    )
    posterior = parametrisation.dataset(parameters)
    visited = {name: np.concatenate([*parameters[name], x]) for name, x in density.parameters(rivals).items()}
    rival = unvisited(family.identify(visited, ndim), labels, len(rivals))
    diagnostics = replace(diagnostics, chains=len(points), draws=points.shape[1], rival=rival)
    if options.method == "nuts":
        mixed = mixing({str(name): x.to_numpy() for name, x in posterior.items()}, labels)
        diagnostics = replace(diagnostics, **mixed._asdict())
    try:
        if family.estimated(ndim):
            prior = Density(parametrisation.prior_model()).prior_draws(_PRIOR_DRAWS, rng)
            groups["prior"] = parametrisation.dataset(prior)
        if not start.solver.exact:
            draws, tilts = draws_of(posterior), start.target.tilt(points).ravel()
            error = approximation.measured_error(start.solver, start.reference, start.terms, draws, tilts, labels)
            diagnostics = replace(diagnostics, **error)
    except KeyboardInterrupt:
        diagnostics = replace(diagnostics, interrupted=True)
    return {"posterior": posterior, **groups}, diagnostics


def _one_draw(family: Family, survey: Survey, options: Options) -> tuple[xr.Dataset, Diagnostics]:
    """The parameters of a model that is fixed, or fitted by least squares."""
    if not isinstance(options.method, LeastSquares):
        return fixed_posterior(Parametrisation.of(family, survey)), Diagnostics()
    observations = survey.observations
    observations.drift.check_determined(observations.design, observations.informs_mean, 2)
    posterior, criterion, cautions = least_squares.fit(family, observations, options.method)
    check_data(observations, family, draws_of(posterior)[0])
    return posterior, Diagnostics(method="wls", criterion=criterion, cautions=cautions)


def fit(family: Family, survey: Survey, options: Options, client: Any = None) -> tuple[xr.DataTree, Diagnostics]:
    """Return the groups for ArviZ and the diagnostics, and warn of each problem."""
    if client is not None:
        cluster.check_client(client)
    began, solver = time.perf_counter(), None
    seed = secrets.randbits(32) if options.seed is None else options.seed
    rng, unknown = np.random.default_rng(seed), family.estimated(survey.ndim) or len(survey.observations.censored)
    if unknown and not isinstance(options.method, LeastSquares):
        parametrisation = Parametrisation.of(family, survey)
        with one_blas_thread():
            with progress_bar("Preparing", None, options.progress):
                start = prepare(parametrisation, survey, options, rng)
            groups, diagnostics = _sampled(parametrisation, start, options, rng, client)
        solver, terms = start.solver, start.terms
    else:
        posterior, diagnostics = _one_draw(family, survey, options)
        groups = {"posterior": posterior}
        try:
            solver, terms = solver_for(family, posterior, survey, options)
            diagnostics = replace(diagnostics, **approximation.error_of_one_draw(solver, terms, draws_of(posterior)[0]))
        except SingularError as error:
            # Variograms can have a valid model, and a use for it, where the data allow no cokriging.
            if diagnostics.method != "wls":
                raise
            diagnostics = replace(diagnostics, singular=str(error))
    if solver:
        try:
            groups |= pointwise_groups(solver, terms, groups["posterior"], rng, options.progress)
        except KeyboardInterrupt:
            diagnostics = replace(diagnostics, interrupted=True)
        diagnostics = replace(diagnostics, solver="exact" if solver.exact else "vecchia", neighbours=solver.neighbours)
    diagnostics = replace(diagnostics, seconds=time.perf_counter() - began, seed=seed)
    for problem in diagnostics.problems:
        warn(problem)
    return xr.DataTree.from_dict(groups), diagnostics
