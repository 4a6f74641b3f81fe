"""Choosing between the exact and the Vecchia likelihood, and measuring what the latter costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgeo import machine
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import InputError
from bayesgeo.inference.axes import Axes, dense_ones, inverse
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Labels, varying_entries
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.likelihood import Likelihood, exact_likelihood, likelihood_of
from bayesgeo.likelihood.plan import block_sites
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import thread_map

NEIGHBOURS = (30, 45, 70, 110)
CORRECTABLE_SHIFT = 0.5

_NEIGHBOURS_ON_A_LINE = 15
_WORTH_APPROXIMATING = 1.5
"""Vecchia is used only where the exact likelihood would cost so many times more."""

_CHECKED_DRAWS = 200
_FEWEST_CHECKED_DRAWS = 30


def _check_memory(problem: Problem, neighbours: int) -> None:
    """Refuse a fit whose blocks, with those of its reference, would not fit in the memory that it may use."""
    values, columns = problem.observations.design.shape
    samples = len(problem.observations.places)
    per_sample = values / samples
    needed = 0.0
    for count in (neighbours, 2 * neighbours):
        own = block_sites(count, per_sample)
        sites = min(own + count, samples)
        kept_between_passes = 8 * values * sites * (per_sample + 2 * (columns + 1) / own)
        index_arrays = 12 * sites**2 * len(problem.sites) / own
        needed += kept_between_passes + index_arrays
    available = machine.memory_limit()
    if needed > available:
        raise InputError(
            f"{values:,} values on {neighbours} neighbours would need about {needed / 1e9:,.0f} GB, and this machine "
            f"has {available / 1e9:,.0f}. Give fewer neighbours, or fit fewer variables or a part of the survey."
        )


def candidates(problem: Problem, options: Options, geometry: Geometry | None = None) -> Iterator[Likelihood]:
    """Likelihoods to try, from the cheapest to the most accurate. They end with the first that is costly."""
    if options.solver == "exact":
        limits.check_one_system(problem.order, 'solver="exact"', 'Use solver="auto", whose cost grows linearly.')
        yield exact_likelihood(problem)
        return
    ladder = (_NEIGHBOURS_ON_A_LINE, *NEIGHBOURS) if problem.ndim == 1 else NEIGHBOURS
    may_be_exact = options.solver == "auto" and not options.neighbours
    for neighbours in [options.neighbours] if options.neighbours else ladder:
        _check_memory(problem, neighbours)
        likelihood = likelihood_of(problem, neighbours, geometry)
        if may_be_exact and limits.exact_cost(problem) < _WORTH_APPROXIMATING * likelihood.solver.cost:
            yield exact_likelihood(problem)
            return
        yield likelihood
        if likelihood.solver.cost > limits.COSTLY:
            return


@dataclass(frozen=True, eq=False)
class Corrected:
    """An approximate density, tilted to have the reference's slope at the mode.

    Near the mode the two differ by little more than a plane, so one gradient of the reference
    removes most of the error. The plane levels off far away, which keeps the density proper.

    Attributes
    ----------
    whitening
        The inverse of the mode's axes.
    step
        The reference's extra slope along those axes, which is also a Newton step toward its mode.
    reach
        The distance along each axis, in sds, over which the plane levels off.
    """

    density: Density
    mode: Mode
    whitening: Axes
    step: np.ndarray
    reach: float

    @classmethod
    def of(cls, density: Density, reference: Density, mode: Mode) -> "Corrected":
        step = (reference(mode.point)[1] - density(mode.point)[1]) @ mode.axes
        return cls(density, mode, inverse(mode.axes), step, 6 * max(np.abs(step).max(), 1.0))

    def fitted_to(self, points: np.ndarray, log_ratios: np.ndarray) -> "Corrected":
        """With the plane that best fits the reference's log ratio at some draws.

        That suits a posterior which reaches far beyond its mode, where the slope at the mode is no guide.
        """
        furthest = np.abs((points - self.mode.point) @ self.whitening.T).max()
        wider = replace(self, reach=max(self.reach, 2 * furthest))
        features = wider.reach * wider.levelled(points)
        step, *_ = np.linalg.lstsq(features - features.mean(axis=0), log_ratios - log_ratios.mean())
        return replace(wider, step=step)

    def levelled(self, points: np.ndarray) -> np.ndarray:
        """Points along the mode's axes, brought within -1 and 1."""
        return np.tanh((points - self.mode.point) @ self.whitening.T / self.reach)

    def tilt(self, points: np.ndarray) -> np.ndarray:
        """What is added to the log-density."""
        return self.reach * self.levelled(points) @ self.step

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.density(point)
        level = self.levelled(point)
        tilt = self.reach * level @ self.step
        slope = (self.step * (1 - level**2)) @ self.whitening
        return value + tilt, gradient + slope

    def largest_shift(self, labels: Labels) -> float:
        """How far the tilt moves any parameter, in posterior standard deviations."""
        along = dense_ones(self.mode.axes)
        of_single_values = np.abs(self.step[~along.any(axis=0)]).max(initial=0)
        if not len(along):
            return float(of_single_values)
        nudges = 1e-4 * along @ self.mode.axes.T
        either_side = self.density.parameters(self.mode.point + np.stack([nudges, -nudges]))
        _, values = varying_entries(either_side, labels, 2)
        slopes = values[0] - values[1]
        sds = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        return float((np.abs(along @ self.step @ slopes) / sds).max(initial=of_single_values))


def affordable_checks(reference: Likelihood) -> int:
    """The number of draws at which to evaluate a reference."""
    return int(np.clip(200 * limits.COSTLY / reference.solver.cost, _FEWEST_CHECKED_DRAWS, _CHECKED_DRAWS))


def log_ratios(likelihood: Likelihood, reference: Likelihood, terms: Terms, draws: Sequence[Draw]) -> np.ndarray:
    """The log of the reference over the likelihood, at each draw."""

    def log_ratio(draw: Draw) -> float:
        better = reference.solve(terms, draw, precision=False).log_density
        return better - likelihood.solve(terms, draw, precision=False).log_density

    return np.array(thread_map(log_ratio, draws))


def measured_error(
    likelihood: Likelihood,
    reference: Likelihood,
    terms: Terms,
    draws: Sequence[Draw],
    tilts: np.ndarray,
    labels: Labels,
) -> dict[str, Any]:
    """Compare the two likelihoods over the posterior, and return those fields of `Diagnostics`.

    Weighting the draws by the likelihood ratio would give the reference's posterior. To first
    order, that moves a parameter's mean by its covariance with the log ratio.
    """
    stride = -(-len(draws) // affordable_checks(reference))
    draws = draws[::stride]
    ratios = log_ratios(likelihood, reference, terms, draws) - tilts[::stride]
    by_name = {name: np.array([draw[name] for draw in draws]) for name in labels}
    names, table = varying_entries(by_name, labels, 1)
    if not names or not np.isfinite(ratios).all():
        return {"reference": reference.name, "shift": np.inf, "shift_of": "some parameter", "log_ratio_sd": np.inf}

    shifts = np.abs((ratios - ratios.mean()) @ table) / len(ratios) / table.std(axis=0)
    return {
        "reference": reference.name,
        "shift": float(shifts.max()),
        "shift_of": names[shifts.argmax()],
        "log_ratio_sd": float(ratios.std()),
    }


def error_of_one_draw(likelihood: Likelihood, reference: Likelihood, terms: Terms, draw: Draw) -> dict[str, Any]:
    """With no posterior to move, compare the leave-one-out predictions before they are corrected."""
    if likelihood.exact:
        return {}
    used, _ = likelihood.solve(terms, draw).leave_one_out()
    better, variance = reference.solve(terms, draw).leave_one_out()
    shift = float(np.sqrt(np.nanmean((used - better) ** 2 / variance)))
    return {"reference": reference.name, "shift": shift, "shift_of": "leave-one-out predictions"}
