"""The steps of a fit, in order: check, find the mode, choose a solver, sample, diagnose."""

import secrets
import time
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.terms import Offsets, Terms, draws_of
from bayesgeo.errors import warn
from bayesgeo.inference import approximation, nuts
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Diagnostics, Mixing, mixing, unvisited
from bayesgeo.inference.leave_one_out import pointwise_groups
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import Start, prepare
from bayesgeo.kriging.singular import check_conditioning
from bayesgeo.kriging.survey import Solver, Survey
from bayesgeo.kriging.tiles import GLOBAL_VALUES
from bayesgeo.progress import progress_bar
from bayesgeo.threads import one_blas_thread

_PRIOR_DRAWS = 500

type _Groups = dict[str, xr.Dataset]


def fixed_posterior(parametrisation: Parametrisation) -> xr.Dataset:
    """The single draw of a model with nothing to estimate."""
    return parametrisation.dataset(Density(parametrisation.prior_model()).parameters(np.empty((1, 1, 0))))


def _fixed(parametrisation: Parametrisation, survey: Survey, options: Options) -> tuple[_Groups, Solver, Terms]:
    posterior = fixed_posterior(parametrisation)
    (draw,) = draws_of(posterior)
    terms = Terms(parametrisation.family, draw, survey.ndim)
    if options.solver == "auto" and not options.neighbours and len(survey.observations) <= GLOBAL_VALUES:
        options = replace(options, solver="exact")
    solver = next(approximation.candidates(survey, options, Offsets.of(terms.family, [draw])))
    check_conditioning(solver, terms, draw)
    return {"posterior": posterior}, solver, terms


def _sampled(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator
) -> tuple[_Groups, Diagnostics]:
    density, family = start.target.density, parametrisation.family
    labels = parametrisation.labels(density.names)

    def judge(points: np.ndarray) -> Mixing:
        return mixing(family.identify(density.parameters(points), parametrisation.scales.ndim), labels)

    prior = parametrisation.dataset(density.prior_draws(_PRIOR_DRAWS, rng))
    chains = nuts.sample(
        start.target,
        start.target.mode,
        judge,
        options.for_density(rough=bool(family.delayed)),
        int(rng.integers(2**62)),
    )
    posterior = parametrisation.dataset(density.parameters(chains.points))
    rivals = start.target.mode.rivals
    visited = np.vstack([*chains.points, rivals])
    diagnostics = Diagnostics(
        chains=options.chains,
        draws=posterior.sizes["draw"],
        **mixing({str(name): x.to_numpy() for name, x in posterior.items()}, labels)._asdict(),
        divergences=int(chains.statistics["diverging"].sum()),
        interrupted=chains.interrupted,
        rival=unvisited(family.identify(density.parameters(visited), parametrisation.scales.ndim), labels, len(rivals)),
        gradients=chains.gradients,
    )
    if not start.solver.plan.exact:
        draws, tilts = draws_of(posterior), start.target.tilt(chains.points).ravel()
        error = approximation.measured_error(start.solver, start.reference, start.terms, draws, tilts, labels)
        diagnostics = replace(diagnostics, **error)
    return {"posterior": posterior, "prior": prior, "sample_stats": chains.statistics}, diagnostics


def fit(family: Family, survey: Survey, options: Options) -> tuple[xr.DataTree, Diagnostics]:
    """Return the groups for ArviZ and the diagnostics, and warn of each problem."""
    began = time.perf_counter()
    seed = secrets.randbits(32) if options.seed is None else options.seed
    rng, parametrisation = np.random.default_rng(seed), Parametrisation.of(family, survey)
    if family.estimated(survey.ndim):
        with one_blas_thread():
            with progress_bar("Preparing", None, options.progress):
                start = prepare(parametrisation, survey, options, rng)
            groups, diagnostics = _sampled(parametrisation, start, options, rng)
        solver, terms = start.solver, start.terms
    else:
        groups, solver, terms = _fixed(parametrisation, survey, options)
        diagnostics = Diagnostics(**approximation.error_of_one_draw(solver, terms, draws_of(groups["posterior"])[0]))
    groups |= pointwise_groups(solver, terms, groups["posterior"], rng, options.progress)
    diagnostics = replace(
        diagnostics,
        solver="exact" if solver.plan.exact else "vecchia",
        neighbours=solver.plan.neighbours,
        seconds=time.perf_counter() - began,
        seed=seed,
    )
    for problem in diagnostics.problems:
        warn(problem)
    return xr.DataTree.from_dict(groups), diagnostics


def settled_solver(parametrisation: Parametrisation, survey: Survey, options: Options) -> Solver:
    """The solver that `fit` would use."""
    if not parametrisation.family.estimated(survey.ndim):
        return _fixed(parametrisation, survey, options)[1]
    with one_blas_thread():
        return prepare(parametrisation, survey, options, np.random.default_rng(0)).solver
