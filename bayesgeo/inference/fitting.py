"""The steps of a fit, in order: check, find the mode, choose a solver, sample, diagnose."""

import secrets
import time
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.terms import draws_of
from bayesgeo.errors import warn
from bayesgeo.inference import approximation, least_squares, nuts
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


def _sampled(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator
) -> tuple[_Groups, Diagnostics]:
    density, family = start.target.density, parametrisation.family
    labels = parametrisation.labels(density.names)

    def judge(points: np.ndarray) -> Mixing:
        return mixing(family.identify(density.parameters(points), parametrisation.scales.ndim), labels)

    groups = {}
    if family.estimated(parametrisation.scales.ndim):
        groups["prior"] = parametrisation.dataset(Density(parametrisation.prior_model()).prior_draws(_PRIOR_DRAWS, rng))
    chains = nuts.sample(
        start.target,
        start.target.mode,
        judge,
        options.for_density(rough=family.is_rough(parametrisation.scales.ndim)),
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
    try:
        if not start.solver.plan.exact:
            draws, tilts = draws_of(posterior), start.target.tilt(chains.points).ravel()
            error = approximation.measured_error(start.solver, start.reference, start.terms, draws, tilts, labels)
            diagnostics = replace(diagnostics, **error)
    except KeyboardInterrupt:
        diagnostics = replace(diagnostics, interrupted=True)
    return {"posterior": posterior, **groups, "sample_stats": chains.statistics}, diagnostics


def _one_draw(family: Family, survey: Survey, options: Options) -> tuple[xr.Dataset, Diagnostics]:
    """The parameters of a model that is fixed, or fitted by least squares."""
    if not isinstance(options.method, LeastSquares):
        return fixed_posterior(Parametrisation.of(family, survey)), Diagnostics()
    observations = survey.observations
    observations.drift.check_determined(observations.design, observations.informs_mean, 2)
    posterior, criterion, cautions = least_squares.fit(family, observations, options.method)
    check_data(observations, family, draws_of(posterior)[0])
    return posterior, Diagnostics(method="wls", criterion=criterion, cautions=cautions)


def fit(family: Family, survey: Survey, options: Options) -> tuple[xr.DataTree, Diagnostics]:
    """Return the groups for ArviZ and the diagnostics, and warn of each problem."""
    began, solver = time.perf_counter(), None
    seed = secrets.randbits(32) if options.seed is None else options.seed
    rng, unknown = np.random.default_rng(seed), family.estimated(survey.ndim) or len(survey.observations.censored)
    if unknown and options.method == "nuts":
        parametrisation = Parametrisation.of(family, survey)
        with one_blas_thread():
            with progress_bar("Preparing", None, options.progress):
                start = prepare(parametrisation, survey, options, rng)
            groups, diagnostics = _sampled(parametrisation, start, options, rng)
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
        diagnostics = replace(
            diagnostics, solver="exact" if solver.plan.exact else "vecchia", neighbours=solver.plan.neighbours
        )
    diagnostics = replace(diagnostics, seconds=time.perf_counter() - began, seed=seed)
    for problem in diagnostics.problems:
        warn(problem)
    return xr.DataTree.from_dict(groups), diagnostics
