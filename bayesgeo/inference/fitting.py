"""From the mode to posterior draws, by NUTS or by Laplace's method, with their diagnostics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import draws_of
from bayesgeo.errors import kept_warnings
from bayesgeo.inference import approximation, chains, laplace, nuts
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Diagnostics, mixing, unvisited
from bayesgeo.inference.mode import settled_point
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.stand_in import Sampled
from bayesgeo.inference.start import Start
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.observation import gross_errors
from bayesgeo.problem.problem import Problem

_PRIOR_DRAWS = 500

type Groups = dict[str, xr.Dataset]


class _Drawn(NamedTuple):
    """Points, as (chain, draw, entry), with whatever else the method gave."""

    points: np.ndarray
    groups: Groups
    diagnostics: Diagnostics


def _rebuilt(problem: Problem, neighbours: int | None, geometry: Geometry, tilt: Sequence[Any]) -> Corrected:
    """A fit's density, on a worker. Its warnings were issued already."""
    with kept_warnings():
        likelihood = likelihood_of(problem, neighbours, geometry)
        return Corrected(Density(Parametrisation.of(problem).model(likelihood)), *tilt)


def _from_chains(drawn: nuts.Chains) -> _Drawn:
    diagnostics = Diagnostics(
        divergences=drawn.divergences,
        interrupted=drawn.interrupted,
        gradients=drawn.gradients,
        target_accept=drawn.target_accept,
    )
    return _Drawn(drawn.points, {"sample_stats": drawn.statistics}, diagnostics)


def _builder(start: Start) -> Callable[[], Corrected]:
    target = start.target
    likelihood = start.likelihood
    tilt = target.mode, target.whitening, target.step, target.reach
    return partial(_rebuilt, likelihood.problem, likelihood.neighbours, likelihood.geometry, tilt)


def _by_nuts(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> tuple[_Drawn, Start]:
    """Also return the start with the tilt under which the kept draws were made."""

    def retarget(points: np.ndarray) -> tuple[Corrected, Callable[[], Corrected]]:
        nonlocal start
        start = start.tilted_to(points)
        return start.target, _builder(start)

    target = start.target
    drawn = chains.run(
        parametrisation, target.density, target, _builder(start), target.mode, options, rng, client, retarget
    )
    return _from_chains(drawn), start


def _by_laplace(parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator) -> _Drawn:
    likelihood = laplace.weighing_likelihood(start)
    draws, proposals = laplace.sizes(len(likelihood.problem.observations), likelihood.solver.cost, options.draws)
    height = laplace.height_of(parametrisation, start)
    normal = laplace.normal_at(start.target, start.target.mode)
    found = laplace.draw(height, normal, draws, proposals, rng, options.progress)
    diagnostics = Diagnostics(
        method="laplace", pareto_k=found.pareto_k, effective=found.effective, proposals=found.proposals
    )
    return _Drawn(found.points[None], {}, diagnostics)


def _at_the_mode(parametrisation: Parametrisation, start: Start) -> tuple[Groups, Diagnostics]:
    point, unsettled = settled_point(start.target, start.target.mode)
    posterior = parametrisation.dataset(start.target.density.parameters(point[None, None]))
    error = approximation.error_of_one_draw(start.likelihood, start.reference, start.terms, draws_of(posterior)[0])
    return {"posterior": posterior}, Diagnostics(method="map", unsettled=unsettled, **error)


def _rival(
    parametrisation: Parametrisation, density: Density, rivals: np.ndarray, parameters: Mapping[str, np.ndarray]
) -> str | None:
    """Describe another mode that fits nearly as well, if the draws leave it out."""
    if not len(rivals):
        return None
    together = {name: np.concatenate([*parameters[name], x]) for name, x in density.parameters(rivals).items()}
    identified = parametrisation.family.priors.identify(together, parametrisation.scales.ndim)
    return unvisited(identified, parametrisation.labels(density.names), len(rivals))


def _described(
    parametrisation: Parametrisation, density: Density, drawn: _Drawn, rivals: np.ndarray, rng: np.random.Generator
) -> tuple[Groups, Diagnostics]:
    """Add the posterior and the prior to the groups, and to the diagnostics how well the draws cover the posterior."""
    points, groups, diagnostics = drawn
    parameters = density.parameters(points)
    posterior = parametrisation.dataset(parameters)
    rival = _rival(parametrisation, density, rivals, parameters)
    diagnostics = replace(diagnostics, chains=len(points), draws=points.shape[1], rival=rival)
    if diagnostics.method == "nuts":
        labels = parametrisation.labels(density.names)
        mixed = mixing({str(name): draws.to_numpy() for name, draws in posterior.items()}, labels)
        diagnostics = replace(diagnostics, **mixed._asdict())

    groups = {"posterior": posterior, **groups}
    try:
        if parametrisation.has_priors:
            prior = parametrisation.prior.prior_draws(_PRIOR_DRAWS, rng)
            prior.pop(gross_errors.SD, None)
            groups["prior"] = parametrisation.dataset(prior)
    except KeyboardInterrupt:
        diagnostics = replace(diagnostics, interrupted=True)
    return groups, diagnostics


def of_stand_in(
    parametrisation: Parametrisation, sampled: Sampled, rng: np.random.Generator
) -> tuple[Groups, Diagnostics]:
    """The groups and the diagnostics that `draw_posterior` returns, for chains that ran on the stand-in."""
    groups, diagnostics = _described(
        parametrisation, sampled.density, _from_chains(sampled.chains), sampled.rivals, rng
    )
    return groups, replace(diagnostics, stand_in="diagonal", reference="the exact likelihood", **sampled.error)


def draw_posterior(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> tuple[Groups, Diagnostics]:
    """Return the posterior, any sampler statistics and the prior, as groups for ArviZ, with their diagnostics.

    The drift is not among these parameters. It is integrated out, and drawn exactly afterwards, so the rule for
    convergence leaves it out.
    """
    if options.method == "map":
        return _at_the_mode(parametrisation, start)
    if options.method == "laplace":
        drawn = _by_laplace(parametrisation, start, options, rng)
    else:
        drawn, start = _by_nuts(parametrisation, start, options, rng, client)

    groups, diagnostics = _described(parametrisation, start.target.density, drawn, start.target.mode.rivals, rng)
    if start.likelihood.exact:
        return groups, diagnostics
    labels = parametrisation.labels(start.target.density.names)
    tilts = start.target.tilt(drawn.points).ravel()
    draws = draws_of(groups["posterior"])
    try:
        error = approximation.measured_error(start.likelihood, start.reference, start.terms, draws, tilts, labels)
    except KeyboardInterrupt:
        return groups, replace(diagnostics, interrupted=True)
    return groups, replace(diagnostics, **error)
