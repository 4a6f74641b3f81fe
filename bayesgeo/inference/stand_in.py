"""NUTS on the diagonal stand-in for the likelihood, where that suits the survey and is measured to be accurate.

A rough stand-in finds the mode, and a short pilot run the posterior. The pilot's draws give the basis and the
correction of the stand-in that is then sampled, and the coordinates in which that is done.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.errors import kept_warnings
from bayesgeo.inference import chains, nuts, stand_in_error
from bayesgeo.inference.axes import inverse
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import LARGEST_STRETCH, varying_entries
from bayesgeo.inference.forecast import Forecast, check_memory
from bayesgeo.inference.mode import Gradient, Mode, climb, mode_around, mode_of
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood import diagonal, limits
from bayesgeo.likelihood.complete_table import CompleteTable
from bayesgeo.likelihood.diagonal import Diagonal
from bayesgeo.likelihood.kronecker import Kronecker
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.likelihood.nodes import Nodes
from bayesgeo.likelihood.table_exact import ExactValue
from bayesgeo.problem.problem import Problem

FEWEST_SITES = 80
_MOST_SITES = 2500
_MOST_GAPS = 0.4
"""The share of a table's cells that may be empty."""

_PRICE_OF_GAPS = 1.5
"""With gaps among the parameters, a draw takes about so many times the gradients."""

_RESTARTS = 3
_RESTART_SPREAD = 0.7
_PILOT = Options(tune=60, draws=60, target_accept=0.8, progress=False)
_LEFT_OUT = (0.003, 0.0003)
"""What the correction may leave out, in a first attempt and in a second."""

_WANTED_SHIFT = 0.2
_WANTED_STRETCH = 0.1
_PROBES = 8
_MOST_GUIDING_DRAWS = 400
_WIDENING = 1.25
_TILT_REACH = 6.0
"""The tilt levels off so many sds from the centre."""

_PRICE_OF_CORRECTION = 4.0
"""The corrected stand-in takes about so many times as long as the rough one."""


class Sampled(NamedTuple):
    """Chains, their density, other modes that are nearly as high, and the `error`'s fields of `Diagnostics`."""

    chains: nuts.Chains
    density: Density
    rivals: np.ndarray
    error: dict[str, Any]

    @property
    def is_final(self) -> bool:
        """Whether there is no call for another attempt."""
        if self.chains.interrupted:
            return True
        # Gradients give only a rough figure for the sds, and a large survey is slow to sample again.
        is_from_values = self.error.get("log_ratio_sd") is not None
        wanted_stretch = _WANTED_STRETCH if is_from_values else LARGEST_STRETCH
        return bool(self.error["shift"] <= _WANTED_SHIFT and self.error["stretch"] <= wanted_stretch)


def may_suit(problem: Problem, options: Options) -> bool:
    """Whether the request, the model and the number of sites allow the stand-in."""
    is_our_choice = options.method == "nuts" and options.solver == "auto" and not options.neighbours
    family = problem.family
    has_a_model_for_it = family.is_isotropic and bool(family.spatial and family.priors.estimated(problem.ndim))
    has_a_model_for_it &= problem.observations.is_plain
    return is_our_choice and has_a_model_for_it and FEWEST_SITES <= len(problem.sites) <= _MOST_SITES


def table_for(likelihood: Likelihood, parametrisation: Parametrisation) -> CompleteTable | None:
    """The survey as a complete table, if it forms one on which the stand-in would be quicker than this likelihood."""
    problem = likelihood.problem
    sites = len(problem.sites)
    variables = len(problem.observations.variables)
    gaps = 1 - len(problem.observations) / (sites * variables)
    cost = diagonal.cost(sites, variables) * (_PRICE_OF_GAPS if gaps else 1)
    if gaps > _MOST_GAPS or cost >= likelihood.solver.cost:
        return None
    # That likelihood is exact, and as quick.
    if likelihood.range_lattice(parametrisation.terms) is not None:
        return None
    return CompleteTable.of(problem)


@dataclass(frozen=True, eq=False)
class _Tilt:
    """A plane that is added to the log-density. It levels off far from the `centre`, which keeps that proper."""

    slope: np.ndarray
    centre: np.ndarray
    reach: np.ndarray

    def added_to(self, density: Gradient, point: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = density(point)
        level = np.tanh((point - self.centre) / self.reach)
        return height + self.slope @ (self.reach * level), gradient + self.slope * (1 - level**2)


def _tilted(density: Density, tilt: _Tilt | None) -> Gradient:
    return density if tilt is None else partial(tilt.added_to, density)


def _rebuilt(nodes: Nodes, solver: Diagonal, tilt: _Tilt | None) -> Gradient:
    """A fit's density, on a worker. Its warnings were issued already."""
    with kept_warnings():
        model = Parametrisation.of(solver.table.problem).table_model(solver.table, nodes, solver)
        return _tilted(Density(model), tilt)


def _pilot(density: Density, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """The draws of a short run, as (draw, entry)."""
    pilot = nuts.sample(density, mode, None, _PILOT, int(rng.integers(2**62)))
    if pilot.interrupted:
        raise KeyboardInterrupt
    return pilot.pooled


@dataclass(frozen=True, eq=False)
class StandIn:
    """A complete table, with the density that its rough stand-in gives."""

    parametrisation: Parametrisation
    table: CompleteTable
    nodes: Nodes
    rough: Density

    @classmethod
    def of(cls, parametrisation: Parametrisation, table: CompleteTable) -> "StandIn":
        """The rough stand-in at the centre of the priors."""
        nodes = Nodes.of(table)
        prior = parametrisation.prior
        check_memory(len(prior.centre), len(parametrisation.variables), len(table.unknown_site))
        solver = Diagonal.rough(table, nodes, parametrisation.terms, prior.parameters(prior.centre))
        return cls(parametrisation, table, nodes, Density(parametrisation.table_model(table, nodes, solver)))

    @property
    def _is_large(self) -> bool:
        """Whether the exact likelihood is too costly to be evaluated at many draws."""
        return self.table.values.size > limits.GLOBAL_VALUES

    def _refined(self, points: np.ndarray, left_out: float) -> Diagonal:
        """The corrected stand-in for a posterior that is somewhat wider than these draws show."""
        centre = points.mean(axis=0)
        some = points[:: math.ceil(len(points) / _MOST_GUIDING_DRAWS)]
        draws = [self.rough.parameters(point) for point in centre + _WIDENING * (some - centre)]
        return Diagonal.refined(self.table, self.nodes, self.parametrisation.terms, draws, left_out)

    def _find_the_posterior(self, rng: np.random.Generator) -> tuple[Mode, np.ndarray] | None:
        """Return coordinates for NUTS and a pilot's draws, or None if the stand-in has no density."""
        first = climb(self.rough, self.rough.centre)
        if not np.isfinite(first.height):
            return None
        draw = self.rough.parameters(first.point)
        density = self.rough.with_solver(Diagonal.rough(self.table, self.nodes, self.parametrisation.terms, draw))
        elsewhere = density.centre + _RESTART_SPREAD * rng.normal(size=(_RESTARTS, len(density.centre)))
        ends = [climb(density, start) for start in (first.point, *elsewhere)]
        if not np.isfinite(ends[0].height):
            return None
        mode = mode_of(density, ends, per_value=density.per_value)
        # With gaps among the parameters, the best mode itself may lie outside the posterior's bulk.
        is_another = np.abs(inverse(mode.axes) @ (mode.rivals - mode.point).T).max(axis=0) > 1
        rivals = mode.rivals[is_another]

        points = _pilot(density, mode, rng)
        mode = mode_around(density, points, mode.axes)
        if self._is_large:
            # The rough stand-in's error grows with the survey, so a second pilot runs on a corrected one.
            solver = self._refined(points, _LEFT_OUT[0])
            points = _pilot(self.rough.with_solver(solver), mode, rng)
            mode = mode_around(self.rough.with_solver(solver.uncorrected()), points, mode.axes)
        return replace(mode, rivals=rivals), points

    def _true(self, solver: Diagonal, rng: np.random.Generator) -> Density:
        """The exact density's value or, on a large survey, an unbiased estimate of its gradient."""
        terms = self.parametrisation.terms
        if self._is_large:
            return self.rough.with_solver(Kronecker(solver, terms, _PROBES, int(rng.integers(2**62))))
        return self.rough.with_solver(ExactValue(self.table, terms))

    def _tilt(self, solver: Diagonal, points: np.ndarray, rng: np.random.Generator) -> _Tilt | None:
        """On a large survey, the plane that gives the stand-in the true density's mean slope over some draws."""
        if not self._is_large:
            return None
        _, slopes = stand_in_error.missing_slopes(self.rough.with_solver(solver), self._true(solver, rng), points)
        return _Tilt(np.nan_to_num(slopes.mean(axis=0)), points.mean(axis=0), _TILT_REACH * points.std(axis=0))

    def _error(self, target: Gradient, true: Density, points: np.ndarray) -> dict[str, Any]:
        """The fields of `Diagnostics` that say how far the true density would move these draws."""
        parametrisation = self.parametrisation
        identified = parametrisation.family.priors.identify(self.rough.parameters(points), self.table.problem.ndim)
        names, entries = varying_entries(identified, parametrisation.labels(self.rough.names), 1)
        if not names:
            return {"shift": np.inf, "shift_of": "some parameter", "stretch": np.inf, "stretch_of": "some parameter"}
        measure = stand_in_error.from_gradients if self._is_large else stand_in_error.from_values
        error = measure(target, true, points, entries)
        return {
            "shift": float(np.abs(error.shifts).max()),
            "shift_of": names[np.abs(error.shifts).argmax()],
            "stretch": float(np.abs(error.stretches).max()),
            "stretch_of": names[np.abs(error.stretches).argmax()],
            "log_ratio_sd": error.log_ratio_sd,
        }

    def sample(self, options: Options, rng: np.random.Generator, client: Any, forecast: Forecast) -> Sampled | None:
        """Sample, and once more on a finer stand-in if the first errs. Return None if there is no density."""
        with forecast.preparing():
            forecast.time(self.rough, diagonal.cost(*self.table.values.shape), _PRICE_OF_CORRECTION)
            found = self._find_the_posterior(rng)
        if found is None:
            return None
        mode, points = found
        for left_out in _LEFT_OUT:
            solver = self._refined(points, left_out)
            density = self.rough.with_solver(solver)
            tilt = self._tilt(solver, points, rng)
            target = _tilted(density, tilt)
            build = partial(_rebuilt, self.nodes, solver, tilt)
            drawn = chains.run(self.parametrisation, density, target, build, mode, options, rng, client)
            points = drawn.pooled
            try:
                error = self._error(target, self._true(solver, rng), points)
            except KeyboardInterrupt:
                return Sampled(replace(drawn, interrupted=True), density, mode.rivals, {})
            sampled = Sampled(drawn, density, mode.rivals, error)
            if sampled.is_final:
                break
        return sampled
