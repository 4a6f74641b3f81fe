"""All that is settled before sampling: the mode, the solver and its correction."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import Draw, Offsets, Terms, draws_of
from bayesgeo.inference import approximation, scan
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.density import Density
from bayesgeo.inference.mode import climb, mode_of, principal_axes
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import Likelihood, likelihood_of
from bayesgeo.likelihood.limits import is_small
from bayesgeo.likelihood.singular import check_conditioning
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import one_blas_thread

_RESTARTS = 3
_ECHO_GAIN = 3.0
_SEARCHED_PARTS = 2


@dataclass(frozen=True, eq=False)
class Start:
    """The density to sample, its solver, and the solver that this is checked against."""

    target: Corrected
    likelihood: Likelihood
    reference: Likelihood
    terms: Terms


def _needed_offsets(likelihood: Likelihood, terms: Terms, draw: Draw) -> Offsets:
    """Neighbours at an echo double the cost, so they are kept only if the data fit better with them."""
    offsets = Offsets.of(terms.family, [draw])
    if not offsets.echoes:
        return offsets
    choices = offsets, offsets._replace(echoes=())
    likelihoods = (likelihood_of(likelihood.problem, likelihood.neighbours, each) for each in choices)
    full, plain = (each.solve(terms, draw, precision=False).log_density for each in likelihoods)
    return choices[full < plain + _ECHO_GAIN]


def _search(
    parametrisation: Parametrisation,
    likelihood: Likelihood,
    density: Density,
    rng: np.random.Generator,
    parts: int | None = None,
) -> list[tuple[float, np.ndarray]]:
    """Climb from each guess at the vectors, and then with other ranges and sills from the best guess.

    `density` may be that of only so many `parts`.
    """

    def climb_from(guess: scan.Guess, spread: float) -> tuple[float, np.ndarray]:
        start, guessed = (
            density.centre + spread * rng.normal(size=len(density.centre)),
            np.zeros(len(density.centre), bool),
        )
        for name, latent in guess.items():
            where = density.slices[f"{name}_latent"]
            start[where], guessed[where] = np.ravel(latent), not name.endswith("_range")
        suited = density
        if not likelihood.exact and any(offsets := Offsets.of(parametrisation.family, [density.parameters(start)])):
            own = likelihood_of(likelihood.problem, likelihood.neighbours, offsets)
            suited = density.with_data_of(parametrisation.model(own.thinned(parts) if parts else own))
        if guessed.any():
            # Until the correlations suit a guess, its narrow peak may be a pit. So hold it still at first.
            start = climb(suited, start, 1.0 - guessed)[1]
        return climb(suited, start, np.where(guessed, 0.05, 1.0))

    guesses = scan.guesses(parametrisation.family, likelihood.problem.observations, parametrisation.scales)
    ends = [climb_from(guess, 0.0) for guess in guesses]
    best = guesses[int(np.argmax([height for height, _ in ends]))]
    return ends + [climb_from(best, 0.7) for _ in range(_RESTARTS)]


def _search_in_stages(
    parametrisation: Parametrisation, likelihood: Likelihood, density: Density, rng: np.random.Generator
) -> list[tuple[float, np.ndarray]]:
    """On a large survey, search in a few parts of it, and climb the whole only from each distinct end."""
    if len(likelihood.parts) < 2 * _SEARCHED_PARTS:
        return _search(parametrisation, likelihood, density, rng)
    some = Density(parametrisation.model(likelihood.thinned(_SEARCHED_PARTS)))
    # Those parts may lack a variable or a category, and so leave the drift open.
    if not np.isfinite(some(some.centre)[0]):
        return _search(parametrisation, likelihood, density, rng)
    ends = sorted(_search(parametrisation, likelihood, some, rng, _SEARCHED_PARTS), key=lambda end: -end[0])
    axes, distinct = principal_axes(some, ends[0][1], rough=False), list[np.ndarray]()
    for height, end in ends:
        if height > ends[0][0] - 20 and all(np.abs(np.linalg.solve(axes, end - x)).max() > 1 for x in distinct):
            distinct.append(end)
    return [climb(density, end, axes * np.sqrt(_SEARCHED_PARTS / len(likelihood.parts))) for end in distinct]


def prepare(parametrisation: Parametrisation, problem: Problem, options: Options, rng: np.random.Generator) -> Start:
    """Find the mode, and the cheapest solver whose error there is small enough to correct."""
    family, likelihoods = parametrisation.family, approximation.candidates(problem, options)
    likelihood = next(likelihoods)
    density = Density(parametrisation.model(likelihood))
    centre = density.parameters(density.centre)
    terms, labels = Terms(family, centre, problem.ndim), parametrisation.labels(density.names)
    check_conditioning(likelihood, terms, centre)
    ends = _search_in_stages(parametrisation, likelihood, density, rng)
    highest, best = max(ends, key=lambda end: end[0])
    if not likelihood.exact and any(offsets := _needed_offsets(likelihood, terms, density.parameters(best))):
        # Which sites are neighbours depends on delays and shifts, so the plan is made again now.
        likelihoods = approximation.candidates(problem, options, offsets)
        likelihood = next(likelihoods)
        density = density.with_data_of(parametrisation.model(likelihood))
        height, best = climb(density, best, 0.1)
        ends = [(height, best), *((height + (own - highest), end) for own, end in ends)]
    mode = mode_of(density, ends, rough=family.priors.is_rough(problem.ndim))
    reference = None
    while True:
        reference = (
            reference
            if reference and reference.exact and not likelihood.exact
            else approximation.reference_for(likelihood)
        )
        check_conditioning(reference, terms, density.parameters(mode.point))
        closer = density if reference is likelihood else density.with_data_of(parametrisation.model(reference))
        target = Corrected.of(density, closer, mode)
        if target.largest_shift(labels) <= approximation.CORRECTABLE_SHIFT:
            return Start(target, likelihood, reference, terms)
        if not (better := next(likelihoods, None)):
            # The slope at this mode is no guide so far away, so the tilt is taken at the reference's own.
            mode = replace(mode, point=climb(closer, mode.point, mode.axes)[1])
            return Start(Corrected.of(density, closer, mode), likelihood, reference, terms)
        likelihood, density = better, density.with_data_of(parametrisation.model(better))
        mode = replace(mode, point=climb(density, mode.point)[1])


def fixed_posterior(parametrisation: Parametrisation) -> xr.Dataset:
    """The single draw of a model with nothing to estimate."""
    return parametrisation.dataset(Density(parametrisation.prior_model()).parameters(np.empty((1, 1, 0))))


def likelihood_for(posterior: xr.Dataset, problem: Problem, options: Options) -> tuple[Likelihood, Terms]:
    """The solver for a posterior of one draw."""
    (draw,) = draws_of(posterior)
    terms = Terms(problem.family, draw, problem.ndim)
    if options.solver == "auto" and not options.neighbours and is_small(problem):
        options = replace(options, solver="exact")
    likelihood = next(approximation.candidates(problem, options, Offsets.of(terms.family, [draw])))
    check_conditioning(likelihood, terms, draw)
    return likelihood, terms


def settled_likelihood(parametrisation: Parametrisation, problem: Problem, options: Options) -> Likelihood:
    """The solver that a fit would use."""
    if parametrisation.is_fixed:
        return likelihood_for(fixed_posterior(parametrisation), problem, options)[0]
    with one_blas_thread():
        return prepare(parametrisation, problem, options, np.random.default_rng(0)).likelihood
