"""The normal approximation at the mode, checked and improved by importance sampling (Yao et al. 2018).

However large a survey is, some parameters rest on their priors, such as a range longer than the survey, or a nugget
near zero. Their posterior is skewed. So the proposals come in rounds, each fitted to the weighted points before it,
and every point is weighted against the mixture of all the rounds (Cornuet et al. 2012).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bayesgeo.errors import InputError
from bayesgeo.inference.diagnostics import can_resample
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.inference.proposals import Proposal, effective_number, log_mixture
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import Start
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map

_FEWEST_DRAWS = 200
_MOST_DRAWS = 1000
_POINTWISE_NUMBERS = 30_000_000
"""The leave-one-out terms take a number for each draw and value."""

_BUDGET = 400 * limits.COSTLY
"""The price of all the proposals together, unless that would buy too few."""

_PROPOSALS_PER_DRAW = 4
_PROPOSALS_AT_ANY_PRICE = 400
"""A skewed posterior leaves about half of them effective, and the check wants 100."""

_ROUNDS = 8
_SMALLEST_ROUND = 40
"""With fewer points, the shape of the weights' tail cannot be estimated."""

_CHEAP_GRADIENT = limits.COSTLY / 100
"""Below this price, leaving out the gradient saves less than it takes to compile the prior's density."""

_WIDEST_LOG_RATIO = 300
"""A proposal that is this much less likely than the best keeps that weight, which would otherwise underflow."""

type Height = Callable[[np.ndarray], float]
"""A log-density without its gradient."""


class Draws(NamedTuple):
    """Draws of the unconstrained vector, and how well the importance sampling went.

    Attributes
    ----------
    points
        The draws, as (draw, entry).
    pareto_k
        The shape of the tail of the weights.
    effective
        The effective number of proposals.
    proposals
        The number of proposals.
    """

    points: np.ndarray
    pareto_k: float
    effective: float
    proposals: int


class _Evaluated(NamedTuple):
    """Points at which the posterior has a density, and its logarithm there."""

    points: np.ndarray
    heights: np.ndarray


def sizes(values: int, cost: float, draws: int | None) -> tuple[int, int]:
    """The numbers of draws and of proposals. A large survey gets fewer, since each costs more."""
    draws = draws or int(np.clip(_POINTWISE_NUMBERS // values, _FEWEST_DRAWS, _MOST_DRAWS))
    affordable = max(int(_BUDGET / cost), _PROPOSALS_AT_ANY_PRICE, draws)
    return draws, min(affordable, _PROPOSALS_PER_DRAW * draws)


def weighing_likelihood(start: Start) -> Likelihood:
    """The likelihood that weighs the proposals: the reference, if that only has twice the neighbours.

    The tilt mends the approximation near the mode alone. Far along a skewed tail it can raise a peak that neither
    likelihood has, and the proposals would follow it there.
    """
    is_censored = len(start.likelihood.problem.observations.censored) > 0
    return start.likelihood if start.reference.exact or is_censored else start.reference


def height_of(parametrisation: Parametrisation, start: Start) -> Height:
    """The log-density under the `weighing_likelihood`. Without a gradient, blocks give it in a third of the time."""
    likelihood = weighing_likelihood(start)
    target = start.target
    is_tilted = likelihood is start.likelihood
    gains_little = not likelihood.parts or likelihood.solver.cost < _CHEAP_GRADIENT
    # Censored values have coordinates that the prior's model lacks.
    if parametrisation.censored or (is_tilted and gains_little):
        return lambda point: target(point)[0]
    prior = parametrisation.prior

    def height(point: np.ndarray) -> float:
        log_prior, _ = prior(point)
        if not np.isfinite(log_prior):
            return -np.inf
        solution = likelihood.solve(start.terms, target.density.parameters(point), precision=False)
        tilt = target.tilt(point) if is_tilted else 0.0
        return float(log_prior + solution.log_density + tilt)

    # The graphs are compiled on first use, which must not happen in several threads at once.
    height(target.mode.point)
    return height


def normal_at(density: Gradient, mode: Mode) -> Proposal:
    """The normal approximation, centred after one more Newton step, which a tilted density needs."""
    _, gradient = density(mode.point)
    assert isinstance(mode.axes, np.ndarray)
    return Proposal(mode.point + mode.axes @ (gradient @ mode.axes), mode.axes)


def draw(
    height: Height, normal: Proposal, draws: int, proposals: int, rng: np.random.Generator, progress: bool
) -> Draws:
    """Resample proposals by their weights. If those cannot be trusted, the draws are the `normal`'s, unweighted."""
    per_round = max(2 * math.ceil(proposals / _ROUNDS / 2), _SMALLEST_ROUND)
    total = _ROUNDS * per_round
    used = [normal]
    rounds: list[_Evaluated] = []
    with progress_bar("Weighting", total, progress) as bar:

        def counted_height(point: np.ndarray) -> float:
            bar.advance()
            return height(point)

        for _ in range(_ROUNDS):
            rounds.append(_evaluated(counted_height, used[-1].sample(per_round, rng)))
            points, heights = map(np.concatenate, zip(*rounds, strict=True))
            if not len(points):
                raise InputError(
                    "The normal approximation gives only impossible parameters, so the posterior is far from normal. "
                    'Use method="nuts".'
                )
            weights, pareto_k = _smoothed_weights(heights - log_mixture(used, points))
            used.append(normal.moved_toward(points, weights))

    effective = effective_number(weights)
    if can_resample(pareto_k, effective, total):
        return Draws(points[_systematic_sample(weights, draws, rng)], pareto_k, effective, total)

    points = rounds[0].points
    if per_round < draws:
        more = _evaluated(height, normal.sample(draws - per_round, rng))
        points = np.vstack([points, more.points])
    return Draws(points[np.arange(draws) % len(points)], pareto_k, effective, total)


def _evaluated(height: Height, points: np.ndarray) -> _Evaluated:
    heights = np.array(thread_map(height, points))
    is_valid = np.isfinite(heights)
    return _Evaluated(points[is_valid], heights[is_valid])


def _smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed importance weights, and the shape of their tail. A shape that cannot be found is infinite."""
    with np.errstate(all="ignore"):
        # ArviZ takes the negative of the log weight.
        shortfalls = np.minimum(log_ratios.max() - log_ratios, _WIDEST_LOG_RATIO)
        tie_breaker = 1e-9 * np.sin(np.arange(len(log_ratios)))
        log_weights, pareto_k = array_stats.psislw(shortfalls + tie_breaker)
    return np.exp(log_weights), float(np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf))


def _systematic_sample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many indices, each about as often as its weight says, shuffled."""
    levels = (np.arange(count) + rng.random()) / count * weights.sum()
    indices = np.searchsorted(np.cumsum(weights), levels).clip(max=len(weights) - 1)
    return rng.permutation(indices)
