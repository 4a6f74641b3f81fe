"""From the mode to posterior draws, by NUTS or by Laplace's method, with their diagnostics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import draws_of
from bayesgeo.errors import kept_warnings
from bayesgeo.inference import approximation, laplace, nuts
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Diagnostics, Mixing, mixing, unvisited
from bayesgeo.inference.mode import settled_point
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import Start
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.problem.geometry.nearness import Geometry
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


def _judge(parametrisation: Parametrisation, density: Density) -> Callable[[np.ndarray], Mixing]:
    """The stopping rule's view of ever longer chains. Each check extends the last one's parameters."""
    labels = parametrisation.labels(density.names)
    pieces: list[dict[str, np.ndarray]] = []
    judged = 0

    def judge(points: np.ndarray) -> Mixing:
        nonlocal judged
        pieces.append(density.parameters(points[:, judged:]))
        judged = points.shape[1]
        draws = {name: np.hstack([piece[name] for piece in pieces]) for name in labels}
        return mixing(parametrisation.family.priors.identify(draws, parametrisation.scales.ndim), labels)

    return judge


def _by_nuts(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> _Drawn:
    target = start.target
    judge = _judge(parametrisation, target.density)
    options = options.for_density(rough=parametrisation.family.priors.is_rough(parametrisation.scales.ndim))
    seed = int(rng.integers(2**62))
    if client is None:
        chains = nuts.sample(target, target.mode, judge, options, seed)
    else:
        likelihood = start.likelihood
        tilt = target.mode, target.whitening, target.step
        build = partial(_rebuilt, likelihood.problem, likelihood.neighbours, likelihood.geometry, tilt)
        chains = nuts.sample_on(client, build, target.mode, judge, options, seed)
    divergences = int(chains.statistics["diverging"].sum())
    diagnostics = Diagnostics(divergences=divergences, interrupted=chains.interrupted, gradients=chains.gradients)
    return _Drawn(chains.points, {"sample_stats": chains.statistics}, diagnostics)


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


def _rival(parametrisation: Parametrisation, start: Start, parameters: Mapping[str, np.ndarray]) -> str | None:
    """Describe another mode that fits nearly as well, if the draws leave it out."""
    density = start.target.density
    rivals = start.target.mode.rivals
    together = {name: np.concatenate([*parameters[name], x]) for name, x in density.parameters(rivals).items()}
    identified = parametrisation.family.priors.identify(together, parametrisation.scales.ndim)
    return unvisited(identified, parametrisation.labels(density.names), len(rivals))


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
        points, groups, diagnostics = _by_laplace(parametrisation, start, options, rng)
    else:
        points, groups, diagnostics = _by_nuts(parametrisation, start, options, rng, client)

    labels = parametrisation.labels(start.target.density.names)
    parameters = start.target.density.parameters(points)
    posterior = parametrisation.dataset(parameters)
    rival = _rival(parametrisation, start, parameters)
    diagnostics = replace(diagnostics, chains=len(points), draws=points.shape[1], rival=rival)
    if options.method == "nuts":
        mixed = mixing({str(name): draws.to_numpy() for name, draws in posterior.items()}, labels)
        diagnostics = replace(diagnostics, **mixed._asdict())

    try:
        if parametrisation.family.priors.estimated(parametrisation.scales.ndim):
            prior = Density(parametrisation.prior_model()).prior_draws(_PRIOR_DRAWS, rng)
            groups["prior"] = parametrisation.dataset(prior)
        if not start.likelihood.exact:
            tilts = start.target.tilt(points).ravel()
            draws = draws_of(posterior)
            error = approximation.measured_error(start.likelihood, start.reference, start.terms, draws, tilts, labels)
            diagnostics = replace(diagnostics, **error)
    except KeyboardInterrupt:
        diagnostics = replace(diagnostics, interrupted=True)
    return {"posterior": posterior, **groups}, diagnostics
