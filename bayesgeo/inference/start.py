"""All that is settled before sampling: the mode, the likelihood, its geometry and its correction."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.inference import approximation, scan
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.axes import inverse
from bayesgeo.inference.density import Density
from bayesgeo.inference.forecast import Forecast
from bayesgeo.inference.mode import Climb, climb, curvature_at, mode_of
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import Likelihood, likelihood_of, reference_for
from bayesgeo.likelihood.limits import can_fall_back, is_small
from bayesgeo.likelihood.singular import check_conditioning
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import one_blas_thread

_RESTARTS = 3
_RESTART_SPREAD = 0.7
_SHIFT_GAIN = 3.0
"""Neighbours at a shifted peak double the cost, so they are kept only if they raise the log-likelihood by this."""

_MOST_PLANS = 4
_DRAWS_PER_SLOPE = 3
_SEARCHED_PARTS = 2
_HOPELESS_GAP = 20.0
_WANTED_SHIFT_OF_ONE_DRAW = 0.1


@dataclass(frozen=True, eq=False)
class Start:
    """The density to sample, its likelihood, and the likelihood that this is checked against."""

    target: Corrected
    likelihood: Likelihood
    reference: Likelihood
    terms: Terms

    def tilted_to(self, points: np.ndarray) -> "Start":
        """With the tilt fitted over these draws, if the likelihood is approximate and enough of them are affordable."""
        count = min(approximation.affordable_checks(self.reference), len(points))
        if self.likelihood.exact or count < _DRAWS_PER_SLOPE * points.shape[1]:
            return self
        points = points[np.arange(count) * len(points) // count]
        draws = [self.target.density.parameters(point) for point in points]
        ratios = approximation.log_ratios(self.likelihood, self.reference, self.terms, draws)
        return replace(self, target=self.target.fitted_to(points, ratios)) if np.isfinite(ratios).all() else self


def _needed_geometry(likelihood: Likelihood, terms: Terms, draw: Draw) -> Geometry:
    """The geometry of a draw, less any shifted peaks at which neighbours add little."""
    problem = likelihood.problem
    geometry = Geometry.of(problem.family, draw, problem.ndim)
    if not geometry.shifted:
        return geometry

    def height(each: Geometry) -> float:
        return likelihood_of(problem, likelihood.neighbours, each).solve(terms, draw, precision=False).log_density

    unshifted = geometry.without_shifts()
    return unshifted if height(geometry) < height(unshifted) + _SHIFT_GAIN else geometry


def _expected_geometry(parametrisation: Parametrisation, problem: Problem) -> Geometry:
    """The metrics at the centre of the priors. Delays and shifts are left for the search to find."""
    is_anisotropic = any(anisotropy.settings(structure, problem.map_axes) for structure in problem.family.spatial)
    if not (is_anisotropic or problem.family.has_time):
        return Geometry.plain(problem.ndim)
    prior = parametrisation.prior
    return Geometry.of(problem.family, prior.parameters(prior.centre), problem.ndim).without_offsets()


def _search(
    parametrisation: Parametrisation,
    likelihood: Likelihood,
    density: Density,
    rng: np.random.Generator,
    parts: int | None = None,
) -> list[Climb]:
    """Climb from each guess at the vectors, and then with other ranges and sills from the best guess.

    `density` may be that of only so many `parts`.
    """
    problem = likelihood.problem

    def suited_to(point: np.ndarray) -> Density:
        """The density, on a plan that looks for neighbours wherever this point's delays and shifts lead."""
        if likelihood.exact:
            return density
        geometry = Geometry.of(problem.family, density.parameters(point), problem.ndim)
        if not geometry.offsets:
            return density
        own = likelihood_of(problem, likelihood.neighbours, geometry)
        return density.with_data_of(parametrisation.model(own.thinned(parts) if parts else own))

    def climb_from(guess: scan.Guess, spread: float) -> Climb:
        start = density.centre + spread * rng.normal(size=len(density.centre))
        is_guessed = np.zeros(len(start), bool)
        is_range = np.zeros(len(start), bool)
        for name, latent in guess.items():
            where = density.slices[f"{name}_latent"]
            start[where] = np.ravel(latent)
            is_range[where] = name.endswith("_range")
            is_guessed[where] = not name.endswith(("_range", "_velocity"))
        suited = suited_to(start)
        starts = [start]
        if is_range.any():
            # A short range can run away before the correlations have grown. So also let those grow first.
            starts.append(climb(suited, start, 1.0 - (is_guessed | is_range)).point)
        if is_guessed.any():
            # Until the correlations suit a guess, its narrow peak may be a pit. So hold it still at first.
            starts = [climb(suited, each, 1.0 - is_guessed).point for each in starts]
        ends = [climb(suited, each, np.where(is_guessed, 0.05, 1.0)) for each in starts]
        return max(ends, key=lambda end: end.height)

    guesses = scan.guesses(parametrisation.family, problem.observations, parametrisation.scales)
    ends = [climb_from(guess, 0.0) for guess in guesses]
    best = guesses[int(np.argmax([end.height for end in ends]))]
    return ends + [climb_from(best, _RESTART_SPREAD) for _ in range(_RESTARTS)]


def _search_in_stages(
    parametrisation: Parametrisation, likelihood: Likelihood, density: Density, rng: np.random.Generator
) -> list[Climb]:
    """On a large survey, search in a few parts of it, and climb the whole only from each distinct end."""
    if len(likelihood.parts) < 2 * _SEARCHED_PARTS:
        return _search(parametrisation, likelihood, density, rng)
    of_some_parts = Density(parametrisation.model(likelihood.thinned(_SEARCHED_PARTS)))
    # Those parts may lack a variable or a category, and so leave the drift open.
    if not np.isfinite(of_some_parts(of_some_parts.centre)[0]):
        return _search(parametrisation, likelihood, density, rng)

    ends = _search(parametrisation, likelihood, of_some_parts, rng, _SEARCHED_PARTS)
    ends.sort(key=lambda end: -end.height)
    axes = curvature_at(of_some_parts, ends[0].point, rough=False, per_value=density.per_value).axes
    whitening = inverse(axes)
    distinct: list[np.ndarray] = []
    for end in ends:
        is_new = all(np.abs(whitening @ (end.point - other)).max() > 1 for other in distinct)
        if is_new and end.height > ends[0].height - _HOPELESS_GAP:
            distinct.append(end.point)
    strides = axes * np.sqrt(_SEARCHED_PARTS / len(likelihood.parts))
    return [climb(density, point, strides) for point in distinct]


class _Ladder:
    """The likelihood in use, its density, and the more accurate likelihoods that may take its place."""

    def __init__(self, parametrisation: Parametrisation, problem: Problem, options: Options) -> None:
        self._parametrisation = parametrisation
        self._options = options
        self._rungs = approximation.candidates(problem, options, _expected_geometry(parametrisation, problem))
        self.likelihood = next(self._rungs)
        self.density = Density(parametrisation.model(self.likelihood))

    def density_of(self, likelihood: Likelihood) -> Density:
        if likelihood is self.likelihood:
            return self.density
        return self.density.with_data_of(self._parametrisation.model(likelihood))

    def step_up(self) -> bool:
        """Move to the next likelihood, and say whether there was one."""
        better = next(self._rungs, None)
        if better is not None:
            self.density = self.density_of(better)
            self.likelihood = better
        return better is not None

    def plan_again(self, geometry: Geometry) -> None:
        """Start from the lowest rung, under another geometry."""
        self._rungs = approximation.candidates(self.likelihood.problem, self._options, geometry)
        self.step_up()


def _with_a_plan_that_suits(ladder: _Ladder, terms: Terms, ends: list[Climb]) -> list[Climb]:
    """Which sites are neighbours depends on the parameters, so plan and climb in turn until the two agree."""
    highest = best = max(ends, key=lambda end: end.height)
    for plans in range(_MOST_PLANS):
        if ladder.likelihood.exact:
            break
        geometry = _needed_geometry(ladder.likelihood, terms, ladder.density.parameters(best.point))
        lacks_offsets = bool(geometry.offsets) and plans == 0
        if geometry.has_metrics_like(ladder.likelihood.geometry) and not lacks_offsets:
            break
        ladder.plan_again(geometry)
        best = climb(ladder.density, best.point, 0.1)
    if best is highest:
        return ends
    # The other ends keep their distance below the best.
    return [best, *(end._replace(height=best.height + (end.height - highest.height)) for end in ends)]


def prepare(
    parametrisation: Parametrisation,
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    forecast: Forecast | None = None,
) -> Start:
    """Find the mode, and the cheapest likelihood whose error there is small enough to correct."""
    ladder = _Ladder(parametrisation, problem, options)
    centre = ladder.density.parameters(ladder.density.centre)
    terms = parametrisation.terms
    labels = parametrisation.labels(ladder.density.names)
    check_conditioning(ladder.likelihood, terms, centre)
    if forecast:
        forecast.time(ladder.density, ladder.likelihood.solver.cost)

    ends = _search_in_stages(parametrisation, ladder.likelihood, ladder.density, rng)
    ends = _with_a_plan_that_suits(ladder, terms, ends)
    # Laplace's method needs the whole curvature, whatever that costs.
    per_value = None if options.method == "laplace" else ladder.density.per_value
    mode = mode_of(ladder.density, ends, rough=problem.family.priors.is_rough(problem.ndim), per_value=per_value)
    reference = reference_for(ladder.likelihood)
    while True:
        check_conditioning(reference, terms, ladder.density.parameters(mode.point))
        closer = ladder.density_of(reference)
        target = Corrected.of(ladder.density, closer, mode)
        if target.largest_shift(labels) <= approximation.CORRECTABLE_SHIFT:
            break
        if not ladder.step_up():
            # The slope at this mode is no guide so far away, so the tilt is taken at the reference's own.
            mode = mode.moved_to(climb(closer, mode.point, mode.axes))
            target = Corrected.of(ladder.density, closer, mode)
            break
        mode = mode.moved_to(climb(ladder.density, mode.point, mode.axes))
        if ladder.likelihood.exact or not reference.exact:
            reference = reference_for(ladder.likelihood)
    return Start(target, ladder.likelihood, reference, terms)


def fixed_posterior(parametrisation: Parametrisation) -> xr.Dataset:
    """The single draw of a model with nothing to estimate."""
    return parametrisation.dataset(parametrisation.prior.parameters(np.empty((1, 1, 0))))


class Settled(NamedTuple):
    """The likelihood for one draw, its reference, and what `approximation.error_of_one_draw` says of the two."""

    likelihood: Likelihood
    reference: Likelihood
    error: dict[str, Any]


def likelihood_for(problem: Problem, terms: Terms, draw: Draw, options: Options) -> Settled:
    """The cheapest likelihood that is accurate under parameters which are known already."""
    if options.solver == "auto" and not options.neighbours and is_small(problem):
        options = replace(options, solver="exact")
    reference = None
    for likelihood in approximation.candidates(problem, options, Geometry.of(problem.family, draw, problem.ndim)):
        check_conditioning(likelihood, terms, draw)
        if reference is None or likelihood.exact or not reference.exact:
            reference = reference_for(likelihood)
        error = approximation.error_of_one_draw(likelihood, reference, terms, draw)
        if error.get("shift", 0.0) <= _WANTED_SHIFT_OF_ONE_DRAW:
            break
        # For one draw, the whole matrix costs less than the ladder's higher rungs and their references.
        if options.solver == "auto" and not options.neighbours and can_fall_back(problem):
            return likelihood_for(problem, terms, draw, replace(options, solver="exact"))
    assert reference
    return Settled(likelihood, reference, error)


def settled_likelihood(parametrisation: Parametrisation, problem: Problem, options: Options) -> Likelihood:
    """The likelihood that a fit would use."""
    if parametrisation.is_fixed:
        (draw,) = draws_of(fixed_posterior(parametrisation))
        return likelihood_for(problem, Terms(problem.family, draw, problem.ndim), draw, options).likelihood
    with one_blas_thread():
        return prepare(parametrisation, problem, options, np.random.default_rng(0)).likelihood
