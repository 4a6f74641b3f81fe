"""The steps of a fit, in order: estimate the parameters, add the leave-one-out terms, check, and warn of problems."""

import math
import secrets
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesgeo import cluster
from bayesgeo.analysis import least_squares
from bayesgeo.analysis.least_squares import LeastSquares
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.errors import InputError, warn
from bayesgeo.inference import approximation, stand_in, standstill
from bayesgeo.inference.diagnostics import ESS, Diagnostics
from bayesgeo.inference.fitting import Groups, draw_posterior, of_stand_in
from bayesgeo.inference.forecast import Forecast, check_memory
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.stand_in import StandIn
from bayesgeo.inference.start import fixed_posterior, likelihood_for, prepare
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.likelihood import Likelihood, reference_for
from bayesgeo.likelihood.singular import SingularError, check_conditioning
from bayesgeo.problem.admissible import check_data
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import one_blas_thread
from bayesgeo.validation import flat_maps, ratio_priors
from bayesgeo.validation.check import model_check
from bayesgeo.validation.leave_one_out import pointwise_groups
from bayesgeo.validation.vecchia_terms import checked_leave_one_out

_CHEAP_SOLVE = limits.COSTLY / 200
"""Beside a stand-in, costlier solves for leave-one-out terms would outlast the sampling, so fewer draws get them."""


class Settings(NamedTuple):
    """The arguments of `Model.fit`, checked. `least_squares` holds those of ``method="wls"``."""

    options: Options
    least_squares: LeastSquares

    @classmethod
    def of(cls, *, method: str | LeastSquares = Options.method, **options: Any) -> "Settings":
        if isinstance(method, LeastSquares):
            return cls(Options(method="wls", **options), method)
        return cls(Options(method=method, **options), LeastSquares())


class _Estimate(NamedTuple):
    """The groups for ArviZ so far. `solved` is None if the model cannot cokrige the data."""

    groups: Groups
    diagnostics: Diagnostics
    solved: tuple[Likelihood, Likelihood, Terms] | None
    """The likelihood, its reference, and the functions that evaluate the family."""


def fit(
    problem: Problem, settings: Settings, client: Any = None, *, is_checked: bool = True
) -> tuple[xr.DataTree, Diagnostics]:
    """Return the groups for ArviZ and the diagnostics, and warn of each problem.

    A model whose parameters come from the likelihood `is_checked` against its data. Any other is the user's own choice.
    """
    if client is not None:
        cluster.check_client(client)
    began = time.perf_counter()
    options = settings.options
    seed = secrets.randbits(32) if options.seed is None else options.seed
    rng = np.random.default_rng(seed)

    observations = problem.observations
    is_estimated = problem.family.priors.estimated(problem.ndim) or not observations.is_plain
    if options.method == "wls":
        estimate = _by_least_squares(problem, settings)
    elif is_estimated or len(observations.censored):
        estimate = _by_likelihood(problem, options, rng, client)
    else:
        estimate = _of_one_draw(problem, fixed_posterior(Parametrisation.of(problem)), Diagnostics(), options)

    groups, diagnostics = _with_leave_one_out(estimate, rng, options.progress)
    if is_checked and is_estimated and options.method != "wls" and not diagnostics.interrupted:
        diagnostics = _with_check(estimate._replace(diagnostics=diagnostics))
    diagnostics = replace(diagnostics, seconds=time.perf_counter() - began, seed=seed)
    for message in diagnostics.warnings:
        warn(message)
    return xr.DataTree.from_dict(groups), diagnostics


def _on_stand_in(
    parametrisation: Parametrisation,
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    client: Any,
    forecast: Forecast,
) -> _Estimate | None:
    """Sample on the diagonal stand-in. Return None if it does not suit, or errs where the usual way is affordable."""
    if not stand_in.may_suit(problem, options):
        return None
    likelihood = next(approximation.candidates(problem, options))
    table = stand_in.table_for(likelihood, parametrisation)
    if table is None:
        return None
    prior = parametrisation.prior
    check_conditioning(likelihood, parametrisation.terms, prior.parameters(prior.centre))
    try:
        sampled = StandIn.of(parametrisation, table).sample(options, rng, client, forecast)
    except np.linalg.LinAlgError:
        return None
    if sampled is None or not (sampled.is_final or likelihood.solver.cost > limits.COSTLY):
        return None
    groups, diagnostics = of_stand_in(parametrisation, sampled, rng)
    return _Estimate(groups, diagnostics, (likelihood, reference_for(likelihood), parametrisation.terms))


def _by_likelihood(problem: Problem, options: Options, rng: np.random.Generator, client: Any) -> _Estimate:
    parametrisation = Parametrisation.of(problem)
    is_per_value = parametrisation.prior.per_value
    per_value = int(is_per_value.sum()) + len(parametrisation.censored)
    check_memory(int((~is_per_value).sum()), len(parametrisation.variables), per_value, options)
    forecast = Forecast(options)
    with one_blas_thread():
        estimate = _on_stand_in(parametrisation, problem, options, rng, client, forecast)
        if estimate is None:
            with forecast.preparing():
                start = prepare(parametrisation, problem, options, rng, forecast)
            groups, diagnostics = draw_posterior(parametrisation, start, options, rng, client)
            estimate = _Estimate(groups, diagnostics, (start.likelihood, start.reference, start.terms))

    assert estimate.solved
    likelihood, _, terms = estimate.solved
    draws = draws_of(estimate.groups["posterior"])
    cautions = ratio_priors.cautions(likelihood, terms, draws, parametrisation.scales)
    cautions += flat_maps.cautions(problem, terms, draws)
    cautions += standstill.cautions(problem, draws)
    diagnostics = replace(estimate.diagnostics, cautions=cautions, expected_seconds=forecast.seconds)
    return estimate._replace(diagnostics=diagnostics)


def _by_least_squares(problem: Problem, settings: Settings) -> _Estimate:
    observations = problem.observations
    if not observations.is_plain:
        raise InputError('Least squares cannot take transform="auto", spread or robust. Use method="map".')
    observations.drift.check_determined(observations.design, observations.informs_mean, 2)
    posterior, criterion, cautions = least_squares.fit(problem.family, observations, settings.least_squares)
    check_data(observations, problem.family, draws_of(posterior)[0])
    diagnostics = Diagnostics(method="wls", criterion=criterion, cautions=cautions)
    try:
        return _of_one_draw(problem, posterior, diagnostics, settings.options)
    except SingularError as error:
        # Variograms can have a valid model, and a use for it, where the data allow no cokriging.
        return _Estimate({"posterior": posterior}, replace(diagnostics, singular=str(error)), None)


def _of_one_draw(problem: Problem, posterior: xr.Dataset, diagnostics: Diagnostics, options: Options) -> _Estimate:
    """Choose the likelihood for parameters that were found without it."""
    (draw,) = draws_of(posterior)
    terms = Terms(problem.family, draw, problem.ndim)
    likelihood, reference, error = likelihood_for(problem, terms, draw, options)
    return _Estimate({"posterior": posterior}, replace(diagnostics, **error), (likelihood, reference, terms))


def _with_leave_one_out(estimate: _Estimate, rng: np.random.Generator, progress: bool) -> tuple[Groups, Diagnostics]:
    groups, diagnostics, solved = estimate
    if solved is None:
        return groups, diagnostics
    likelihood, reference, terms = solved
    solver = "exact" if likelihood.exact else "vecchia"
    diagnostics = replace(diagnostics, solver=solver, neighbours=likelihood.neighbours)
    try:
        source = checked_leave_one_out(likelihood, reference, terms, draws_of(groups["posterior"]))
        if not likelihood.exact:
            diagnostics = replace(
                diagnostics,
                leave_one_out_error=source.error,
                drift_neighbours=source.drift_neighbours,
                drift_error=source.drift_error,
            )
        is_slower_than_a_draw = diagnostics.stand_in and source.likelihood.solver.cost > _CHEAP_SOLVE
        most_draws = ESS if is_slower_than_a_draw else math.inf
        return groups | pointwise_groups(source, groups["posterior"], rng, progress, most_draws), diagnostics
    except KeyboardInterrupt:
        return groups, replace(diagnostics, interrupted=True)


def _with_check(estimate: _Estimate) -> Diagnostics:
    groups, diagnostics, solved = estimate
    assert solved
    likelihood, _, terms = solved
    posterior = groups["posterior"]
    try:
        with one_blas_thread():
            check = model_check.run(likelihood, terms, draws_of(posterior), posterior, groups.get("prior"))
    except KeyboardInterrupt:
        return replace(diagnostics, interrupted=True)
    except Exception as error:  # A fault in the check must not lose the draws.
        return replace(diagnostics, cautions=[*diagnostics.cautions, f"The model could not be checked: {error!r}."])
    has_discounted = likelihood.problem.observations.is_robust and len(check.outliers)
    discounted = model_check.discounted(check.outliers) if has_discounted else None
    return replace(diagnostics, misfits=model_check.warnings_of(check), discounted=discounted)
