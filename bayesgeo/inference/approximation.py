"""Choosing between the exact and the Vecchia likelihood, and measuring what the latter costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import psutil

from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.errors import InputError
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Labels, varying_entries
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options
from bayesgeo.likelihood.likelihood import Likelihood, likelihood_of
from bayesgeo.likelihood.limits import check_one_system, exact_cost, is_small
from bayesgeo.likelihood.plan import block_sites
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import thread_map

NEIGHBOURS = (30, 45, 70, 110)
_NEIGHBOURS_ON_A_LINE = 15
CORRECTABLE_SHIFT = 0.5
_CHECKED_DRAWS = 200
_COSTLY = 5e9
"""The price of a gradient that takes about 0.1 s. Past it, more neighbours are not tried unless the user asks."""


def _check_memory(problem: Problem, neighbours: int) -> None:
    """Refuse a fit whose blocks, with those of its reference, would not fit in this machine's memory."""
    values, columns = problem.observations.design.shape
    per_sample, needed = values / len(problem.observations.places), 0.0
    for count in (neighbours, 2 * neighbours):
        own = block_sites(count, per_sample)
        sites = min(own + count, len(problem.observations.places))
        needed += 8 * values * sites * (per_sample + 2 * (columns + 1) / own) + 12 * sites**2 * len(problem.sites) / own
    if needed > (available := psutil.virtual_memory().total):
        raise InputError(
            f"{values:,} values on {neighbours} neighbours would need about {needed / 1e9:,.0f} GB, and this machine "
            f"has {available / 1e9:,.0f}. Give fewer neighbours, or fit fewer variables or a part of the survey."
        )


def candidates(problem: Problem, options: Options, offsets: Offsets | None = None) -> Iterator[Likelihood]:
    """Solvers to try, from the cheapest to the most accurate."""
    if options.solver == "exact":
        check_one_system(problem.order, 'solver="exact"', 'Use solver="auto", whose cost grows linearly.')
        yield likelihood_of(problem, None)
        return
    ladder = (_NEIGHBOURS_ON_A_LINE, *NEIGHBOURS) if problem.ndim == 1 else NEIGHBOURS
    for neighbours in [options.neighbours] if options.neighbours else ladder:
        _check_memory(problem, neighbours)
        likelihood = likelihood_of(problem, neighbours, offsets)
        if options.solver == "auto" and not options.neighbours and exact_cost(problem) < 1.5 * likelihood.solver.cost:
            yield likelihood_of(problem, None)
            return
        yield likelihood
        if likelihood.solver.cost > _COSTLY:
            return


def reference_for(likelihood: Likelihood) -> Likelihood:
    """The exact likelihood where one evaluation is affordable, or else twice the neighbours."""
    if likelihood.neighbours is None:
        return likelihood
    return likelihood_of(
        likelihood.problem, None if is_small(likelihood.problem) else 2 * likelihood.neighbours, likelihood.offsets
    )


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
    """

    density: Density
    mode: Mode
    whitening: np.ndarray
    step: np.ndarray

    @classmethod
    def of(cls, density: Density, reference: Density, mode: Mode) -> "Corrected":
        step = (reference(mode.point)[1] - density(mode.point)[1]) @ mode.axes
        return cls(density, mode, np.linalg.inv(mode.axes), step)

    @cached_property
    def _reach(self) -> float:
        return 6 * max(np.abs(self.step).max(), 1.0)

    def _levelled(self, points: np.ndarray) -> np.ndarray:
        return np.tanh((points - self.mode.point) @ self.whitening.T / self._reach)

    def tilt(self, points: np.ndarray) -> np.ndarray:
        """What is added to the log-density."""
        return self._reach * self._levelled(points) @ self.step

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), level = self.density(point), self._levelled(point)
        return value + self._reach * level @ self.step, gradient + (self.step * (1 - level**2)) @ self.whitening

    def largest_shift(self, labels: Labels) -> float:
        """How far the tilt moves any parameter, in posterior standard deviations."""
        nudges = 1e-4 * self.mode.axes.T
        _, values = varying_entries(self.density.parameters(self.mode.point + np.stack([nudges, -nudges])), labels, 2)
        slopes = values[0] - values[1]
        return float((np.abs(self.step @ slopes) / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)).max())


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

    def log_ratio(draw: Draw) -> float:
        better, used = (s.solve(terms, draw, precision=False).log_density for s in (reference, likelihood))
        return better - used

    stride = -(-len(draws) // int(np.clip(400 * _COSTLY / reference.solver.cost, 30, _CHECKED_DRAWS)))
    draws = draws[::stride]
    ratios = np.array(thread_map(log_ratio, draws)) - tilts[::stride]
    names, table = varying_entries({name: np.array([d[name] for d in draws]) for name in labels}, labels, 1)
    found: dict[str, Any] = {"reference": _name(reference)}
    if not names or not np.isfinite(ratios).all():
        return found | {"shift": np.inf, "shift_of": "some parameter", "log_ratio_sd": np.inf}
    shifts = np.abs((ratios - ratios.mean()) @ table) / len(ratios) / table.std(axis=0)
    return found | {
        "shift": float(shifts.max()),
        "shift_of": names[shifts.argmax()],
        "log_ratio_sd": float(ratios.std()),
    }


def error_of_one_draw(likelihood: Likelihood, terms: Terms, draw: Draw) -> dict[str, Any]:
    """With no posterior to move, compare the leave-one-out predictions."""
    if likelihood.exact:
        return {}
    reference = reference_for(likelihood)
    (used, _), (better, variance) = (each.solve(terms, draw).leave_one_out() for each in (likelihood, reference))
    shift = float(np.sqrt(np.nanmean((used - better) ** 2 / variance)))
    return {"reference": _name(reference), "shift": shift, "shift_of": "leave-one-out predictions"}


def _name(reference: Likelihood) -> str:
    return "the exact likelihood" if reference.exact else f"{reference.neighbours} neighbours"
