"""Choosing between the exact and the Vecchia likelihood, and measuring what the latter costs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import InputError
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Labels, varying_entries
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options
from bayesgeo.kriging.survey import Solver, Survey
from bayesgeo.kriging.tiles import GLOBAL_VALUES
from bayesgeo.solvers.plan import block_cost
from bayesgeo.threads import thread_map

NEIGHBOURS = (30, 45, 70, 110)
MAX_EXACT_VALUES = 10_000
_CHECKED_DRAWS = 200


def candidates(survey: Survey, options: Options) -> Iterator[Solver]:
    """Solvers to try, from the cheapest to the most accurate."""
    size = len(survey.observations)
    if options.solver == "exact":
        if size > MAX_EXACT_VALUES:
            raise InputError(
                f'solver="exact" would need about {size**2 * 80 / 1e9:,.0f} GB for {size:,} values, and its '
                f'limit is {MAX_EXACT_VALUES:,}. Use solver="auto", whose cost grows linearly.'
            )
        yield survey.solver(None)
        return
    for neighbours in [options.neighbours] if options.neighbours else NEIGHBOURS:
        solver = survey.solver(neighbours)
        if (
            options.solver == "auto"
            and not options.neighbours
            and block_cost(size, size) < 1.5 * solver.plan.cost
        ):
            yield survey.solver(None)
            return
        yield solver


def reference_for(solver: Solver) -> Solver:
    """The exact likelihood where one evaluation is affordable, or else twice the neighbours."""
    if solver.plan.neighbours is None:
        return solver
    affordable = len(solver.survey.observations) <= GLOBAL_VALUES
    return solver.survey.solver(None if affordable else 2 * solver.plan.neighbours)


def shift_at_mode(density: Density, reference: Density, mode: Mode, labels: Labels) -> float:
    """How far one Newton step on the reference moves any parameter, in posterior deviations.

    This costs one gradient of the reference, and so can be known before sampling.
    """
    step = (reference(mode.point)[1] - density(mode.point)[1]) @ mode.axes
    nudges = 1e-4 * mode.axes.T
    _, values = varying_entries(
        density.parameters(mode.point + np.stack([nudges, -nudges])), labels, 2
    )
    slopes = values[0] - values[1]
    return float((np.abs(step @ slopes) / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)).max())


def measured_error(
    solver: Solver, reference: Solver, terms: Terms, draws: Sequence[Draw], labels: Labels
) -> dict[str, Any]:
    """Compare the two likelihoods over the posterior, and return those fields of `Diagnostics`.

    Weighting the draws by the likelihood ratio would give the reference's posterior. To first
    order, that moves a parameter's mean by its covariance with the log ratio.
    """

    def log_ratio(draw: Draw) -> float:
        better, used = (
            s.solve(terms, draw, precision=False).log_density for s in (reference, solver)
        )
        return better - used

    draws = draws[:: -(-len(draws) // _CHECKED_DRAWS)]
    ratios = np.array(thread_map(log_ratio, draws))
    names, table = varying_entries(
        {name: np.array([d[name] for d in draws]) for name in labels}, labels, 1
    )
    neighbours = reference.plan.neighbours
    found: dict[str, Any] = {
        "reference": f"{neighbours} neighbours" if neighbours else "the exact likelihood"
    }
    if not names or not np.isfinite(ratios).all():
        return found | {"shift": np.inf, "shift_of": "some parameter", "log_ratio_sd": np.inf}
    shifts = np.abs((ratios - ratios.mean()) @ table) / len(ratios) / table.std(axis=0)
    return found | {
        "shift": float(shifts.max()),
        "shift_of": names[shifts.argmax()],
        "log_ratio_sd": float(ratios.std()),
    }
