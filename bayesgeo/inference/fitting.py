"""From the mode to posterior draws, by NUTS or by Laplace's method, with their diagnostics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import Offsets, draws_of
from bayesgeo.errors import kept_warnings
from bayesgeo.inference import approximation, laplace, nuts
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Diagnostics, Mixing, mixing, unvisited
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import Start
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.problem.problem import Problem

_PRIOR_DRAWS = 500

type Groups = dict[str, xr.Dataset]


def _rebuilt(problem: Problem, neighbours: int | None, offsets: Offsets, tilt: Sequence[Any]) -> Corrected:
    """A fit's density, on a worker. Its warnings were issued already."""
    with kept_warnings():
        return Corrected(Density(Parametrisation.of(problem).model(likelihood_of(problem, neighbours, offsets))), *tilt)


def _by_nuts(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> tuple[np.ndarray, Groups, Diagnostics]:
    target, likelihood, family, ndim = (
        start.target,
        start.likelihood,
        parametrisation.family,
        parametrisation.scales.ndim,
    )
    labels, known = parametrisation.labels(target.density.names), list[dict[str, np.ndarray]]()

    def judge(points: np.ndarray) -> Mixing:
        # Each check extends the last one's draws.
        known.append(target.density.parameters(points[:, sum(next(iter(x.values())).shape[1] for x in known) :]))
        return mixing(
            family.priors.identify({name: np.hstack([x[name] for x in known]) for name in labels}, ndim), labels
        )

    arguments = target.mode, judge, options.for_density(rough=family.priors.is_rough(ndim)), int(rng.integers(2**62))
    if client is None:
        chains = nuts.sample(target, *arguments)
    else:
        tilt = target.mode, target.whitening, target.step
        build = partial(_rebuilt, likelihood.problem, likelihood.neighbours, likelihood.offsets, tilt)
        chains = nuts.sample_on(client, build, *arguments)
    divergences = int(chains.statistics["diverging"].sum())
    diagnostics = Diagnostics(divergences=divergences, interrupted=chains.interrupted, gradients=chains.gradients)
    return chains.points, {"sample_stats": chains.statistics}, diagnostics


def _by_laplace(start: Start, options: Options, rng: np.random.Generator) -> tuple[np.ndarray, Groups, Diagnostics]:
    """A large survey gets fewer draws, since each costs more and the posterior is nearer to normal."""
    draws = options.draws or int(
        np.clip(3e7 // len(start.likelihood.problem.observations), laplace.FEWEST_PROPOSALS, 1000)
    )
    proposals = int(min(1e12 / start.likelihood.solver.cost, 4 * draws))
    points, k, effective, proposals = laplace.draw(
        start.target, start.target.mode, draws, proposals, rng, options.progress
    )
    return points[None], {}, Diagnostics(method="laplace", pareto_k=k, effective=effective, proposals=proposals)


def draw_posterior(
    parametrisation: Parametrisation, start: Start, options: Options, rng: np.random.Generator, client: Any
) -> tuple[Groups, Diagnostics]:
    density, family, ndim = start.target.density, parametrisation.family, parametrisation.scales.ndim
    if options.method == "map":
        posterior = parametrisation.dataset(
            density.parameters(laplace.centre(start.target, start.target.mode)[None, None])
        )
        error = approximation.error_of_one_draw(start.likelihood, start.terms, draws_of(posterior)[0])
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
    rival = unvisited(family.priors.identify(visited, ndim), labels, len(rivals))
    diagnostics = replace(diagnostics, chains=len(points), draws=points.shape[1], rival=rival)
    if options.method == "nuts":
        mixed = mixing({str(name): x.to_numpy() for name, x in posterior.items()}, labels)
        diagnostics = replace(diagnostics, **mixed._asdict())
    try:
        if family.priors.estimated(ndim):
            prior = Density(parametrisation.prior_model()).prior_draws(_PRIOR_DRAWS, rng)
            groups["prior"] = parametrisation.dataset(prior)
        if not start.likelihood.exact:
            draws, tilts = draws_of(posterior), start.target.tilt(points).ravel()
            error = approximation.measured_error(start.likelihood, start.reference, start.terms, draws, tilts, labels)
            diagnostics = replace(diagnostics, **error)
    except KeyboardInterrupt:
        diagnostics = replace(diagnostics, interrupted=True)
    return {"posterior": posterior, **groups}, diagnostics
